import type { Slot } from './vocabulary.ts';

/**
 * A 53-bit fingerprint of one field, key, index or shape of one object. Two fields with one
 * fingerprint can cause a needless abort, never a wrong commit.
 */
export type Field = number;

const FIELDS_PER_GENERATION = 32_768;

/** The slot that last wrote each recently written field. Replicated state, pruned alike everywhere. */
export class WriteHistory {
  #recent = new Map<Field, Slot>();
  #older = new Map<Field, Slot>();
  #olderThrough: Slot = 0;
  #forgottenThrough: Slot = 0;

  /** The latest slot that may have written `field`. */
  lastWriteOf(field: Field): Slot {
    return this.#recent.get(field) ?? this.#older.get(field) ?? this.#forgottenThrough;
  }

  record(fields: readonly Field[], slot: Slot): void {
    for (const field of fields) this.#recent.set(field, slot);
  }

  finishSlot(slot: Slot): void {
    if (this.#recent.size < FIELDS_PER_GENERATION) return;
    this.#forgottenThrough = this.#olderThrough;
    this.#older = this.#recent;
    this.#olderThrough = slot;
    this.#recent = new Map();
  }

  save(): Float64Array {
    const numbers = new Float64Array(2 + 2 * (this.#older.size + this.#recent.size));
    numbers.set([this.#forgottenThrough, this.#olderThrough]);
    let offset = 2;
    const append = (slot: Slot, field: Field): void => {
      numbers[offset++] = field;
      numbers[offset++] = slot;
    };
    this.#older.forEach(append);
    this.#recent.forEach(append);
    return numbers;
  }

  load(numbers: Float64Array): void {
    this.#forgottenThrough = numbers[0] ?? 0;
    this.#olderThrough = numbers[1] ?? 0;
    this.#older = new Map();
    this.#recent = new Map();
    for (let offset = 2; offset < numbers.length; offset += 2) {
      const slot = numbers[offset + 1] ?? 0;
      (slot <= this.#olderThrough ? this.#older : this.#recent).set(numbers[offset] ?? 0, slot);
    }
  }
}
