// For each mutant, the test or seed to try before its whole check. An entry that is out of date costs only time.
import { readFileSync, writeFileSync } from 'node:fs';
import { MUTANTS } from './catalogue.ts';
import type { Part } from './checks.ts';

const FILE = new URL('first-tries.json', import.meta.url);

export const firstTries = new Map<string, Part>(Object.entries(JSON.parse(readFileSync(FILE, 'utf8'))));

/** Writes the file at once, so that a run which is interrupted keeps what it found. */
export function recordCatch(mutantName: string, part: Part): void {
  firstTries.set(mutantName, part);
  const entries = MUTANTS.map(({ name }) => [name, firstTries.get(name)]);
  writeFileSync(FILE, `${JSON.stringify(Object.fromEntries(entries), null, 2)}\n`);
}
