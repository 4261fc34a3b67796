/** One `key = value` of a Java properties file. */
export interface Property {
  /** Where it starts, counted from 1. */
  line: number;
  key: string;
  value: string;
  /** The value with its escapes as written. */
  rawValue: string;
}

const PAIR = /^((?:\\.|[^\\\s=:])*)\s*[=:]?\s*((?:\\.|[^\\])*)/s;
const CONTROL_ESCAPES: Record<string, string> = { t: '\t', n: '\n', r: '\r', f: '\f' };

const unescaped = (text: string): string =>
  text.replace(/\\(?:u([\da-fA-F]{4})|(.))/gs, (_, code: string | undefined, character: string) =>
    code ? String.fromCharCode(Number.parseInt(code, 16)) : (CONTROL_ESCAPES[character] ?? character),
  );

function endsInEscape(text: string): boolean {
  let backslashes = 0;
  while (text.at(-1 - backslashes) === '\\') backslashes++;
  return backslashes % 2 === 1;
}

/** Keeps an escaped space at the end. Without it, its backslash would join the next line to this one. */
function trimmed(line: string): string {
  const bare = line.trim();
  return endsInEscape(bare) ? line.trimStart().slice(0, bare.length + 1) : bare;
}

/** Follows `java.util.Properties`, except that spaces at the end of a line, which nobody sees, count only if escaped. */
export function parseProperties(text: string): Property[] {
  const lines = text.split(/\r\n|\r|\n/).map(trimmed);
  const properties: Property[] = [];
  for (let index = 0; index < lines.length; index++) {
    const line = index + 1;
    let joined = lines[index] ?? '';
    if (joined === '' || /^[#!]/.test(joined)) continue;
    while (endsInEscape(joined)) joined = joined.slice(0, -1) + (lines[++index] ?? '');
    const [, key = '', rawValue = ''] = PAIR.exec(trimmed(joined)) ?? [];
    properties.push({ line, key: unescaped(key), value: unescaped(rawValue), rawValue });
  }
  return properties;
}

/** A habit from other formats that Java's syntax would turn into another value than was meant. */
export function pitfallIn({ rawValue }: Property): string | undefined {
  const bare = rawValue.replace(/\\(?:u[\da-fA-F]{4}|[\\:=#!"' ])/g, '_');
  if (bare.includes('\\'))
    return 'has a single backslash, which starts an escape. Write \\\\, or / in a path';
  if (/\s#/.test(bare)) return 'is followed by a comment. Put the comment on a line of its own';
  if (/^["'“‘„].*["'”’“]$/.test(bare)) return 'is in quotes, which would be part of the value. Remove them';
  return undefined;
}
