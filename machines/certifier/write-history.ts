import type { Slot } from '../vocabulary.ts';

/**
 * A 53-bit fingerprint of one field, key, index or shape of one object. Two fields with one
 * fingerprint can cause a needless abort, never a wrong commit.
 */
export type Field = number;

export const FIELDS_PER_GENERATION = 32_768;
const SMALLEST_CAPACITY = 64;

/**
 * The slot that last wrote each recently written field. Replicated state, pruned alike everywhere:
 * when a generation of fields is full, the one before it is forgotten.
 */
export class WriteHistory {
  readonly #fieldsPerGeneration: number;
  /** Pairs of field and slot, open-addressed; slot 0 is a free pair. A Map would box every field. */
  #pairs = new Float64Array(2 * SMALLEST_CAPACITY);
  #size = 0;
  /** How many fields were last written after `#olderThrough`. */
  #recentCount = 0;
  #olderThrough: Slot = 0;
  #forgottenThrough: Slot = 0;

  constructor(fieldsPerGeneration = FIELDS_PER_GENERATION) {
    this.#fieldsPerGeneration = fieldsPerGeneration;
  }

  /** How many fields it remembers. */
  get size(): number {
    return this.#size;
  }

  /** Any field that it does not remember counts as written in this slot. */
  get forgottenThrough(): Slot {
    return this.#forgottenThrough;
  }

  /** The latest slot that may have written `field`. */
  lastWriteOf(field: Field): Slot {
    return this.#pairs[this.#offsetOf(field) + 1] || this.#forgottenThrough;
  }

  record(fields: readonly Field[], slot: Slot): void {
    for (const field of fields) {
      if (4 * this.#size >= this.#pairs.length) this.#rebuild(this.#pairs, 2 * this.#pairs.length);
      this.#set(field, slot);
    }
  }

  finishSlot(slot: Slot): void {
    if (this.#recentCount < this.#fieldsPerGeneration) return;
    this.#forgottenThrough = this.#olderThrough;
    this.#olderThrough = slot;
    this.#rebuild(this.#pairs, lengthFor(this.#recentCount));
  }

  save(): Float64Array {
    const pairs = this.#pairs;
    const numbers = new Float64Array(2 + 2 * this.#size);
    numbers.set([this.#forgottenThrough, this.#olderThrough]);
    for (let [offset, end] = [0, 2]; offset < pairs.length; offset += 2) {
      if (!pairs[offset + 1]) continue;
      numbers[end++] = pairs[offset] ?? 0;
      numbers[end++] = pairs[offset + 1] ?? 0;
    }
    return numbers;
  }

  load(numbers: Float64Array): void {
    this.#forgottenThrough = numbers[0] ?? 0;
    this.#olderThrough = numbers[1] ?? 0;
    this.#rebuild(numbers.subarray(2), lengthFor(numbers.length / 2));
  }

  /** Where `field` is, or else the free pair where it belongs. */
  #offsetOf(field: Field): number {
    const pairs = this.#pairs;
    const mask = pairs.length - 2;
    const hash = Math.imul((field | 0) ^ (field / 2 ** 32), 0x9e3779b1);
    let offset = (hash ^ (hash >>> 15)) & mask;
    while (pairs[offset + 1] && pairs[offset] !== field) offset = (offset + 2) & mask;
    return offset;
  }

  #set(field: Field, slot: Slot): void {
    const offset = this.#offsetOf(field);
    const before = this.#pairs[offset + 1] ?? 0;
    if (before === 0) this.#size++;
    if (before <= this.#olderThrough && slot > this.#olderThrough) this.#recentCount++;
    this.#pairs[offset] = field;
    this.#pairs[offset + 1] = slot;
  }

  #rebuild(pairs: Float64Array, length: number): void {
    this.#pairs = new Float64Array(length);
    this.#size = 0;
    this.#recentCount = 0;
    for (let offset = 0; offset < pairs.length; offset += 2) {
      const slot = pairs[offset + 1] ?? 0;
      if (slot > this.#forgottenThrough) this.#set(pairs[offset] ?? 0, slot);
    }
  }
}

/** A power of two that leaves at least half of the pairs free. */
const lengthFor = (fields: number): number =>
  2 * Math.max(SMALLEST_CAPACITY, 2 ** Math.ceil(Math.log2(2 * fields + 1)));
