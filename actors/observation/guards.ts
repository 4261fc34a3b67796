import { and, not, or } from 'xstate';

/** XState's combinators return functions that keep their operands, and are told apart by their `check`. */
const WORDS = new Map<unknown, string>(
  Object.entries({ and: and([]), or: or([]), not: not('') }).map(([word, guard]) => [
    Object(guard).check,
    word,
  ]),
);

/** A guard as it is written in the machine, such as `timeIsUp and majoritySupports`. */
export function guardInWords(guard: unknown): string {
  if (typeof guard === 'string') return guard;
  const { check, guards } = Object(guard);
  const word = WORDS.get(check);
  if (!word || !Array.isArray(guards)) return '…';
  const operands = guards.map(guardInWords).map((text) => (/ (and|or) /.test(text) ? `(${text})` : text));
  return word === 'not' ? `not ${operands[0]}` : operands.join(` ${word} `);
}
