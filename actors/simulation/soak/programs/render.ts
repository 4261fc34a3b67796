import type { Kit } from './kit.ts';
import type { Scene } from './subject.ts';

/** Longer text and typed arrays are given by a checksum. */
const LONGEST_SPELLED_OUT = 100;

const TYPED_ARRAYS = [Uint8Array, Int32Array, Float64Array];

/**
 * Spells a value out, alike for a shared one and its plain twin, using only what a program could.
 * The nth object that it meets is `#n` when it meets it again.
 */
export function render(value: unknown, kit: Kit, met: unknown[] = []): string {
  if (typeof value !== 'object' || value === null) return renderPrimitive(value);
  if (met.includes(value)) return `#${met.indexOf(value)}`;
  met.push(value);
  const part = (item: unknown): string => render(item, kit, met);
  const pairs = (entries: [unknown, unknown][]): string =>
    entries.map(([key, item]) => `${part(key)}: ${part(item)}`).join(', ');

  // `map` keeps holes, and `join` leaves them empty.
  if (Array.isArray(value)) return `[${value.map(part).join(', ')}] of ${value.length}`;
  if (value instanceof Map) return `Map {${pairs([...value])}}`;
  if (value instanceof Set) return `Set {${[...value].map(part).join(', ')}}`;
  if (value instanceof Date) return `Date ${value.getTime()}`;
  if (value instanceof kit.Wrapper) return `ObjectWrapper ${part(value.get())}`;
  if (value instanceof kit.ArrayWrapper) return `ArrayWrapper ${part(value.release())}`;
  for (const Class of TYPED_ARRAYS) {
    if (value instanceof Class) return `${Class.name} ${renderNumbers(value.slice())}`;
  }
  return `${value instanceof kit.Account ? 'Account ' : ''}{${pairs(Object.entries(value))}}`;
}

/** The whole of each labelled object. */
export const renderLabels = ({ registry, kit }: Scene, labels: readonly string[]): string[] =>
  labels.map((label) => render(registry.get(label), kit));

function renderPrimitive(value: unknown): string {
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'string') return Object.is(value, -0) ? '-0' : String(value);
  if (value.length <= LONGEST_SPELLED_OUT) return JSON.stringify(value);
  return summaryOf(value.length, (index) => value.charCodeAt(index));
}

const renderNumbers = (numbers: Uint8Array | Int32Array | Float64Array): string =>
  numbers.length <= LONGEST_SPELLED_OUT
    ? `[${numbers.join()}]`
    : summaryOf(numbers.length, (index) => numbers[index] ?? 0);

function summaryOf(length: number, codeAt: (index: number) => number): string {
  let checksum = 0;
  for (let index = 0; index < length; index++) checksum = (Math.imul(checksum, 31) + codeAt(index)) | 0;
  return `(${length} long, checksum ${checksum})`;
}
