import type { Field } from '../../../machines/certifier/write-history.ts';
import { ABSENT } from '../contents/content.ts';
import { FIELD_BYTES, leastBytesOfChange, SET, type SetChange, SPLICE } from '../format/batch.ts';
import { leastBytesOf } from '../format/values.ts';
import { Cell } from '../heap/cell.ts';
import { smallKeyOf } from '../heap/fields.ts';
import { netChanges, type RecordedChange } from './net-changes.ts';

/** Reducing fewer changes or bytes than these would cost more than it saves. */
const FEW_CHANGES = 8;
const FEW_BYTES = 1024;

/** How the list stood when a nested body began. */
interface Savepoint {
  readonly length: number;
  readonly leastBytes: number;
  readonly writeCount: number;
}

/** The splices and clears of one object. No write to a place that they affect may be merged across them. */
interface Moves {
  lastIndex: number;
  /** The elements before this one are not affected. */
  lowestStart: number;
}

/**
 * The changes of one attempt to shared objects. A write to a field replaces the one before it at once, where it
 * can. `reduceToNet` takes out the other changes that later ones have made needless.
 */
export class ChangeList {
  all: RecordedChange[] = [];
  /** They take at least this much, with the fields that they set. */
  leastBytes = 0;
  /** What all changes took when they were made. It never falls. */
  grossBytes = 0;
  /** Counts the overwritten writes too. */
  writeCount = 0;
  /** Outermost first. */
  #savepoints: Savepoint[] | undefined;
  /** Indexes into `all`. An entry may be stale or another field's, so it is only a hint. */
  #lastSetOf: Map<number, number> | undefined;
  /** By object id. */
  #movesOf: Map<number, Moves> | undefined;
  /** Some field has two changes, or there is a splice or clear. */
  #mayShrink = false;
  #mayHaveDroppedObjects = false;

  get length(): number {
    return this.all.length;
  }

  /** A body whose writes cancel out is still certified, as any other that wrote. */
  get hasWrites(): boolean {
    return this.writeCount > 0;
  }

  get isWorthReducing(): boolean {
    return this.length > FEW_CHANGES || this.leastBytes > FEW_BYTES;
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
    if (this.#hasMovedSince(index, change)) return undefined;
    // Deleting a key and adding it again moves it to the end.
    return earlier.value === ABSENT || change.value === ABSENT ? undefined : earlier;
  }

  overwrite(earlier: SetChange, value: unknown): void {
    const previous = earlier.value;
    if (previous instanceof Cell && !previous.isShared) this.#mayHaveDroppedObjects = true;
    earlier.value = value;
    this.writeCount++;
    this.leastBytes += leastBytesOf(value) - leastBytesOf(previous);
  }

  addSet(change: RecordedChange & SetChange, field: Field): void {
    this.#lastSetOf ??= new Map();
    const hint = this.#lastSetOf.get(smallKeyOf(field));
    // A field is listed once among the reads and once among the writes.
    if (hint === undefined) this.leastBytes += 2 * FIELD_BYTES;
    else this.#mayShrink ||= setsSameField(this.all[hint], change);
    this.#lastSetOf.set(smallKeyOf(field), this.all.push(change) - 1);
    this.#count(change);
  }

  addMove(change: Exclude<RecordedChange, SetChange>): void {
    const lastIndex = this.all.push(change) - 1;
    this.#movesOf ??= new Map();
    const start = change.op === SPLICE ? change.start : Number.NEGATIVE_INFINITY;
    const lowestStart = Math.min(start, this.#movesOf.get(change.id)?.lowestStart ?? start);
    this.#movesOf.set(change.id, { lastIndex, lowestStart });
    this.#mayShrink = true;
    this.#count(change);
  }

  /** Reduces the changes of the innermost running body. Every change in the list must have been made. */
  reduceToNet(): void {
    if (!this.#mayShrink) return;
    const from = this.#savepoints?.at(-1)?.length ?? 0;
    const gross = this.all.slice(from);
    const net = netChanges(gross, from === 0);
    const savedBytes = leastBytesOfAll(gross) - leastBytesOfAll(net);
    this.all = this.all.slice(0, from).concat(net);
    this.leastBytes -= savedBytes;
    this.#mayHaveDroppedObjects ||= countLocalObjects(net) < countLocalObjects(gross);
  }

  /** Leaves out the objects that no change refers to any more. Created, they would be garbage that nothing frees. */
  storesInEffect<Stores extends readonly { readonly cell: Cell }[]>(
    stores: Stores,
  ): Stores | Stores[number][] {
    if (!this.#mayHaveDroppedObjects || stores.length === 0) return stores;
    const referred = new Set<Cell>();
    forEachLocalObject(this.all, (cell) => referred.add(cell));
    return stores.filter(({ cell }) => referred.has(cell));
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

  #hasMovedSince(index: number, { id, key }: SetChange): boolean {
    const moves = this.#movesOf?.get(id);
    return (
      moves !== undefined && index < moves.lastIndex && !(typeof key === 'number' && key < moves.lowestStart)
    );
  }

  #count(change: RecordedChange): void {
    const bytes = leastBytesOfChange(change);
    this.writeCount++;
    this.leastBytes += bytes;
    this.grossBytes += bytes;
  }
}

function forEachLocalObject(changes: readonly RecordedChange[], visit: (cell: Cell) => unknown): void {
  const consider = (value: unknown): unknown => value instanceof Cell && !value.isShared && visit(value);
  for (const change of changes) {
    if (change.op === SET) [change.key, change.value].forEach(consider);
    else if (change.op === SPLICE) change.values.forEach(consider);
  }
}

/** An object counts once for each place that refers to it. */
function countLocalObjects(changes: readonly RecordedChange[]): number {
  let count = 0;
  forEachLocalObject(changes, () => count++);
  return count;
}

const setsSameField = (earlier: RecordedChange | undefined, { id, key }: SetChange): boolean =>
  earlier?.op === SET && earlier.id === id && (earlier.key === key || Object.is(earlier.key, key));

const leastBytesOfAll = (changes: readonly RecordedChange[]): number =>
  changes.reduce((sum, change) => sum + leastBytesOfChange(change), 0);
