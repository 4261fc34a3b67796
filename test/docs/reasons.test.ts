// The operations page quotes every sentence that `status().reason` can hold, and none that it cannot.
import { readdirSync, readFileSync } from 'node:fs';
import jsTokens from 'js-tokens';
import { expect, test } from 'vitest';

const ROOT = new URL('../../', import.meta.url);
const STATUS = 'actors/replica/status/';
/** Their sentences go to the log only. */
const LOGGERS = ['long-waits.ts', 'status-feed.ts'];
const SOURCES = [
  ...readdirSync(new URL(STATUS, ROOT))
    .filter((name) => !LOGGERS.includes(name))
    .map((name) => STATUS + name),
  'actors/replica/storage/closing.ts',
  'machines/recovery/founding.ts',
];

const read = (path) => readFileSync(new URL(path, ROOT), 'utf8');

/** The strings in `source`, with "…" for what a template fills in. */
function stringsIn(source) {
  const [strings, open] = [[], []];
  for (const { type, value } of jsTokens(source)) {
    if (type === 'StringLiteral' || type === 'NoSubstitutionTemplate') strings.push(value.slice(1, -1));
    else if (type === 'TemplateHead') open.push([value.slice(1, -2)]);
    else if (type === 'TemplateMiddle') open.at(-1).push(value.slice(1, -2));
    else if (type === 'TemplateTail') strings.push([...open.pop(), value.slice(1, -1)].join('…'));
  }
  return strings;
}

const sentences = SOURCES.flatMap((path) => stringsIn(read(path))).filter((text) =>
  /[A-Z][a-z]* /.test(text),
);
const [, section] = read('docs/operations.md').split('## What to do for each reason');
const quotes = (section.match(/^\| "[^|]+/gm) ?? []).flatMap((cell) =>
  Array.from(cell.matchAll(/"(.+?)"/g), ([, quote]) => quote),
);

test('every reason has advice', () => {
  expect(sentences).toContain('Founding a new cluster.');
  expect(sentences.filter((sentence) => !quotes.some((quote) => sentence.includes(quote)))).toEqual([]);
});

test('every piece of advice is for exactly one reason', () => {
  const matchesOf = (quote) => sentences.filter((sentence) => sentence.includes(quote)).length;
  expect(quotes.filter((quote) => matchesOf(quote) !== 1)).toEqual([]);
});
