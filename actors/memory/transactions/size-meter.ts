import type { LimitExceededError } from '../api/errors.ts';
import { CHANGE_HEAD_BYTES, LEAST_CREATION_BYTES } from '../format/batch.ts';
import { REFERENCE_BYTES } from '../format/values.ts';
import type { Cell } from '../heap/cell.ts';
import { MAX_TRANSACTION_BYTES, MAX_WRITES, tooManyWrites, transactionTooLarge } from '../limits.ts';
import type { ChangeList } from './change-list.ts';
import { NewObjects } from './new-objects.ts';

/** A body may still shrink a new object, or undo a nested body, so those may pass the limit for a while. */
const MAX_TENTATIVE_BYTES = 2 * MAX_TRANSACTION_BYTES;
/** Counting the new objects afresh is slow, so it waits for at least this much growth. */
const RECOUNT_GAP_BYTES = MAX_TRANSACTION_BYTES / 8;

type Stores = readonly { readonly cell: Cell }[];

/**
 * Follows the size of a transaction while its body runs. It never counts more than the encoding would take,
 * so the last word is the encoding's.
 */
export class SizeMeter {
  readonly #changes: ChangeList;
  /** Includes objects that have been dropped again since the last recount. */
  #newObjects: NewObjects | undefined;
  /** The local objects that the outermost body has put into shared ones, which are created whatever follows. */
  #certainCreations = 0;
  #recountAtBytes = MAX_TENTATIVE_BYTES;

  constructor(changes: ChangeList) {
    this.#changes = changes;
  }

  /** Whether `refusal` has anything to look into. */
  get isNearLimit(): boolean {
    return (
      this.#changes.writeCount > MAX_WRITES ||
      this.#certainBytes > MAX_TRANSACTION_BYTES ||
      this.#tentativeBytes > this.#recountAtBytes
    );
  }

  noteStore(cell: Cell): void {
    this.#newObjects ??= new NewObjects(MAX_TENTATIVE_BYTES + RECOUNT_GAP_BYTES);
    const countBefore = this.#newObjects.count;
    this.#newObjects.add(cell);
    if (this.#newObjects.count > countBefore && !this.#changes.isNested) this.#certainCreations++;
  }

  noteLocalChange(cell: Cell, removed: readonly unknown[], added: readonly unknown[]): void {
    if (this.#newObjects?.has(cell)) this.#newObjects.replace(removed, added);
  }

  /** Returns the error to end the body with, if it has passed a limit. */
  refusal(stores: Stores): LimitExceededError | undefined {
    if (this.#changes.writeCount > MAX_WRITES) return tooManyWrites();
    if (this.#certainBytes > MAX_TRANSACTION_BYTES) return transactionTooLarge();
    this.#recount(stores, MAX_TENTATIVE_BYTES + RECOUNT_GAP_BYTES);
    if (this.#tentativeBytes > MAX_TENTATIVE_BYTES) return transactionTooLarge();
    this.#recountAtBytes = Math.max(MAX_TENTATIVE_BYTES, this.#tentativeBytes + RECOUNT_GAP_BYTES);
    return undefined;
  }

  /** Comes after the body, which may have filled a stored plain object where no handle saw it. */
  checkNewObjects(stores: Stores): void {
    const room = MAX_TRANSACTION_BYTES - this.#changes.leastBytes;
    const { leastBytes } = this.#recount(stores, room);
    this.#newObjects = undefined;
    if (leastBytes > room) throw transactionTooLarge();
  }

  get #certainBytes(): number {
    return this.#changes.outerBytes + LEAST_CREATION_BYTES * this.#certainCreations;
  }

  /** Many small changes and objects cost far more memory than a few large ones, so their heads count twice. */
  get #tentativeBytes(): number {
    const changeBytes = this.#changes.leastBytes + CHANGE_HEAD_BYTES * this.#changes.length;
    if (!this.#newObjects) return changeBytes;
    const { leastBytes, count } = this.#newObjects;
    return changeBytes + leastBytes + (LEAST_CREATION_BYTES + REFERENCE_BYTES) * count;
  }

  #recount(stores: Stores, maxBytes: number): NewObjects {
    this.#newObjects = new NewObjects(maxBytes);
    for (const { cell } of stores) this.#newObjects.add(cell);
    return this.#newObjects;
  }
}
