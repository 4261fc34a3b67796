import type { Field } from '../../../machines/certifier/write-history.ts';
import { isReference } from '../format/values.ts';

/**
 * The key for an object's size, and for which keys it has in what order.
 * An object's id is a field too: every access reads it, and changes that move everything write it.
 */
export const SHAPE = Symbol('shape');

/**
 * Every write to an element of an array writes this key too, and a change that moves elements reads it. After a
 * move, the indexes that a body reads are no longer those under which others wrote the same elements.
 */
export const ANY_ELEMENT = Symbol('any element');

const TWO_TO_32 = 2 ** 32;
const SCANNED_FIELDS = 24;

/**
 * Every change to a shared Date writes this field. `new Date(held)` runs none of our code, so once a replica has
 * given out a Date, each of its bodies may have read one, and reads this field. No object has the id 0.
 */
export const ANY_DATE: Field = fingerprint(0, 2, 0);

/** Part of the stored format: replicas of different versions must agree on it. */
export function fieldOf(id: number, key: unknown): Field {
  if (typeof key === 'string') return fieldOfText(id, 1, key);
  if (key === SHAPE) return fingerprint(id, 2, 0);
  if (typeof key === 'number' && (key | 0) === key) return fingerprint(id, 3, key);
  if (key === ANY_ELEMENT) return fingerprint(id, 2, 1);
  if (isReference(key)) return fingerprint(id, (key.id / TWO_TO_32) | (1 << 30), key.id | 0);
  return fieldOfText(id, 4, typeof key === 'bigint' ? `${key.toString(16)}n` : String(key));
}

function fieldOfText(id: number, seed: number, text: string): Field {
  let high = seed;
  let low = text.length;
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    high = Math.imul(high ^ code, 0x9e3779b1) ^ (low >>> 15);
    low = Math.imul(low ^ code, 0x85ebca77) ^ (high >>> 13);
  }
  return fingerprint(id, high, low);
}

function fingerprint(id: number, keyHigh: number, keyLow: number): Field {
  const first = scramble(scramble(id | 0) ^ keyLow);
  const high = scramble(first ^ scramble((id / TWO_TO_32) ^ id) ^ keyHigh);
  const low = scramble(first + high);
  return (high >>> 11) * TWO_TO_32 + (low >>> 0);
}

export function scramble(bits: number): number {
  const once = Math.imul(bits ^ (bits >>> 16), 0x7feb352d);
  const twice = Math.imul(once ^ (once >>> 15), 0x846ca68b);
  return twice ^ (twice >>> 16);
}

export function distinct(fields: readonly Field[]): Field[] {
  const kept: Field[] = [];
  if (fields.length <= SCANNED_FIELDS) {
    for (const field of fields) if (!kept.includes(field)) kept.push(field);
  } else {
    for (const field of Float64Array.from(fields).sort()) if (field !== kept.at(-1)) kept.push(field);
  }
  return kept;
}

/** Engines keep integers of up to 30 bits unboxed, which makes them much faster keys. */
export const smallKeyOf = (field: Field): number => field & 0x3fffffff;

/** A set that may confuse two fields once in a billion times, so it only ever decides who waits. */
export class FieldFilter {
  readonly #keys = new Set<number>();

  get isEmpty(): boolean {
    return this.#keys.size === 0;
  }

  addAll(fields: readonly Field[]): void {
    for (const field of fields) this.#keys.add(smallKeyOf(field));
  }

  deleteAll(fields: readonly Field[]): void {
    for (const field of fields) this.#keys.delete(smallKeyOf(field));
  }

  /** Never misses a field that was added, unless something has been deleted. */
  hasAny(fields: readonly Field[]): boolean {
    if (this.isEmpty) return false;
    for (const field of fields) if (this.#keys.has(smallKeyOf(field))) return true;
    return false;
  }
}
