import type { Field } from '../../../machines/certifier/write-history.ts';
import { ABSENT } from '../contents/content.ts';
import { type Change, FIELD_BYTES, leastBytesOfChange, SET, type SetChange } from '../format/batch.ts';
import { leastBytesOf } from '../format/values.ts';
import { Cell } from '../heap/cell.ts';
import { smallKeyOf } from '../heap/fields.ts';

/** How the list stood when a nested body began. */
interface Savepoint {
  readonly length: number;
  readonly leastBytes: number;
  readonly writeCount: number;
}

/** The changes of one attempt to shared objects. A field that is overwritten many times has one change. */
export class ChangeList {
  readonly all: Change[] = [];
  /** They take at least this much, with the fields that they set. */
  leastBytes = 0;
  /** Counts the overwritten writes too. */
  writeCount = 0;
  /** Outermost first. */
  #savepoints: Savepoint[] | undefined;
  /** Indexes into `all`. An entry may be stale or another field's, so it is only a hint. */
  #lastSetOf: Map<number, number> | undefined;
  /** By object id, the index of its last splice or clear, which no write may be moved across. */
  #lastMoveOf: Map<number, number> | undefined;

  get length(): number {
    return this.all.length;
  }

  get isNested(): boolean {
    return Boolean(this.#savepoints?.length);
  }

  /** The part of `leastBytes` that no nested body can take back by throwing. */
  get outerBytes(): number {
    return this.#savepoints?.[0]?.leastBytes ?? this.leastBytes;
  }

  /** The earlier change that may take the value of `change` instead, with the same effect on every replica. */
  overwrittenBy(change: SetChange, field: Field): SetChange | undefined {
    const index = this.#lastSetOf?.get(smallKeyOf(field));
    if (index === undefined || index < (this.#savepoints?.at(-1)?.length ?? 0)) return undefined;
    const earlier = this.all[index];
    if (earlier?.op !== SET || earlier.id !== change.id || earlier.key !== change.key) return undefined;
    if (index < (this.#lastMoveOf?.get(change.id) ?? 0)) return undefined;
    // Deleting a key and adding it again moves it to the end.
    if (earlier.value === ABSENT || change.value === ABSENT) return undefined;
    // A new object is created all the same, and only the loss of a reference tells the collector of it.
    return earlier.value instanceof Cell && !earlier.value.isShared ? undefined : earlier;
  }

  overwrite(earlier: SetChange, value: unknown): void {
    const previous = earlier.value;
    earlier.value = value;
    this.writeCount++;
    this.leastBytes += leastBytesOf(value) - leastBytesOf(previous);
  }

  addSet(change: SetChange, field: Field): void {
    const index = this.all.push(change) - 1;
    this.#lastSetOf ??= new Map();
    const fieldsBefore = this.#lastSetOf.size;
    this.#lastSetOf.set(smallKeyOf(field), index);
    // A field is listed once among the reads and once among the writes.
    if (this.#lastSetOf.size > fieldsBefore) this.leastBytes += 2 * FIELD_BYTES;
    this.#count(change);
  }

  addMove(change: Exclude<Change, SetChange>): void {
    const index = this.all.push(change) - 1;
    this.#lastMoveOf ??= new Map();
    this.#lastMoveOf.set(change.id, index);
    this.#count(change);
  }

  /** Returns the depth to give to `undoNested` and `endNested`. */
  beginNested(): number {
    const { all, leastBytes, writeCount } = this;
    this.#savepoints ??= [];
    return this.#savepoints.push({ length: all.length, leastBytes, writeCount }) - 1;
  }

  undoNested(depth: number): void {
    const savepoint = this.#savepoints?.[depth];
    if (savepoint)
      ({ length: this.all.length, leastBytes: this.leastBytes, writeCount: this.writeCount } = savepoint);
  }

  endNested(depth: number): void {
    this.#savepoints?.splice(depth);
  }

  #count(change: Change): void {
    this.writeCount++;
    this.leastBytes += leastBytesOfChange(change);
  }
}
