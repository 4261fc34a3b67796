import type { Content } from '../contents/content.ts';
import type { Kind, ObjectType } from '../heap/types.ts';

// A weight estimates the bytes that something takes in 64-bit V8, with its handle in use. Replicas decide
// by weights, so these depend on content alone and are part of the format. test/bench/weights.ts checks them.

const EMPTY_OBJECT: Record<Kind, number> = {
  record: 312,
  map: 312,
  set: 312,
  array: 336,
  date: 440,
  binary: 488,
};
/** The room that V8 leaves when it first extends a small collection. */
const SPARE_ROOM = 96;
const ELEMENT = 12;
const ENTRY = 16;
/** A table with more entries has an index, and keys that other objects do not share. */
const UNINDEXED_ENTRIES = 16;
const INDEXED_ENTRY = 80;
/** Beyond this size a collection needs room for a copy of itself, while it grows or is being saved. */
const LONG_COLLECTION = 65_536;
const COPIED_ENTRY = 12;
const STRING_HEADER = 16;
/** Halfway between a boxed and an unboxed number, so that changing a number never grows the state. */
const NUMBER = 8;

/** No single change adds more than this to `frameWeight`, apart from `MOST_PER_VALUE` for each value. */
export const MOST_PER_CHANGE = 2048;
export const MOST_PER_VALUE = INDEXED_ENTRY + STRING_HEADER + COPIED_ENTRY;

const NEEDS_TWO_BYTES = /[\u0100-\uffff]/;

const charactersWeight = (text: string): number =>
  8 * Math.ceil((NEEDS_TWO_BYTES.test(text) ? 2 * text.length : text.length) / 8);

/** What a value takes besides its place in an object. An object that it refers to has its own weight. */
export function valueWeight(value: unknown): number {
  if (typeof value === 'number') return NUMBER;
  if (typeof value === 'string') return STRING_HEADER + charactersWeight(value);
  if (typeof value === 'bigint') return STRING_HEADER + 8 * Math.ceil(value.toString(16).length / 16);
  return 0;
}

/** Objects share the strings of short field names. */
export function keyWeight(key: unknown, kind: Kind): number {
  if (kind !== 'record' || typeof key !== 'string') return valueWeight(key);
  return key.length > 32 ? valueWeight(key) : key.length;
}

/** What an object with `size` entries or elements takes apart from its keys and values. */
export function frameWeight({ kind, elementBytes }: ObjectType, size: number): number {
  const empty = EMPTY_OBJECT[kind];
  if (size === 0 || kind === 'date' || kind === 'binary') return empty + size * elementBytes;
  const common = empty + COPIED_ENTRY * Math.max(0, size - LONG_COLLECTION);
  if (kind === 'array') return common + SPARE_ROOM + size * ELEMENT;
  if (size <= UNINDEXED_ENTRIES) return common + (kind === 'record' ? 0 : SPARE_ROOM) + size * ENTRY;
  return common + SPARE_ROOM + size * (INDEXED_ENTRY + (kind === 'record' ? STRING_HEADER : 0));
}

/** `values` are elements, or keys and values in turn. */
export function valuesWeight(values: readonly unknown[], kind: Kind): number {
  let weight = 0;
  for (let index = 0; index < values.length; index++) {
    weight += index % 2 ? valueWeight(values[index]) : keyWeight(values[index], kind);
  }
  return weight;
}

export const holdsOnlyNumbers = ({ kind }: ObjectType): boolean => kind === 'date' || kind === 'binary';

export function contentWeight(type: ObjectType, content: Content): number {
  const frame = frameWeight(type, content.size);
  return holdsOnlyNumbers(type) ? frame : frame + valuesWeight(content.toArray(), type.kind);
}
