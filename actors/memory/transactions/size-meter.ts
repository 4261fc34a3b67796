import type { LimitExceededError } from '../api/errors.ts';
import { CHANGE_HEAD_BYTES, LEAST_CREATION_BYTES } from '../format/batch.ts';
import { REFERENCE_BYTES } from '../format/values.ts';
import type { Cell } from '../heap/cell.ts';
import {
  MAX_REPLACED_BYTES,
  MAX_TRANSACTION_BYTES,
  MAX_WRITES,
  tooManyWrites,
  tooMuchReplaced,
  transactionTooLarge,
} from '../limits.ts';
import type { ChangeList } from './change-list.ts';
import { NewObjects } from './new-objects.ts';
import type { StoredOriginals } from './stored-originals.ts';

/** A body may still shrink a new object, or undo a nested body, so those may pass the limit for a while. */
const MAX_TENTATIVE_BYTES = 2 * MAX_TRANSACTION_BYTES;
/** A review is slow, so the next one waits for this much growth, or for this many writes. */
const REVIEW_GAP_BYTES = MAX_TRANSACTION_BYTES / 8;
const REVIEW_GAP_WRITES = 2 ** 18;
/** About what the attempt holds in memory for a change, and for a new object, apart from their values. */
const HELD_BYTES_PER_CHANGE = 96;
const HELD_BYTES_PER_OBJECT = 384;

type Stores = readonly { readonly cell: Cell }[];

/**
 * Follows the size of a transaction while its body runs. Between reviews it only adds, so it still counts what
 * the body has replaced. A review takes that out, and then counts no more than the encoding would take.
 */
export class SizeMeter {
  readonly #changes: ChangeList;
  readonly #originals: StoredOriginals;
  #newObjects: NewObjects | undefined;
  /** The local objects that the outermost body has put directly into shared ones. */
  #outerCreations = 0;
  /** What the body has replaced is not sent, but stays in memory until the body ends. */
  #replacedBytes = 0;
  #reviewAtOuterBytes = MAX_TRANSACTION_BYTES;
  #reviewAtTentativeBytes = MAX_TENTATIVE_BYTES;
  #reviewAtWrites = REVIEW_GAP_WRITES;
  #reviewAtGrossBytes = REVIEW_GAP_BYTES;

  constructor(changes: ChangeList, originals: StoredOriginals) {
    this.#changes = changes;
    this.#originals = originals;
  }

  get needsReview(): boolean {
    return (
      this.#changes.writeCount > this.#reviewAtWrites ||
      (this.#outerBytes > this.#reviewAtOuterBytes && !this.#changes.isNested) ||
      this.#tentativeBytes > this.#reviewAtTentativeBytes
    );
  }

  noteStore(cell: Cell): void {
    this.#newObjects ??= new NewObjects(MAX_TENTATIVE_BYTES + REVIEW_GAP_BYTES, this.#originals);
    const countBefore = this.#newObjects.count;
    this.#newObjects.add(cell);
    if (this.#newObjects.count > countBefore && !this.#changes.isNested) this.#outerCreations++;
  }

  noteLocalChange(cell: Cell, removed: readonly unknown[], added: readonly unknown[]): void {
    if (this.#newObjects?.has(cell)) this.#newObjects.replace(removed, added);
  }

  /** Returns the error to end the body with, if it has passed a limit. */
  review(stores: Stores): LimitExceededError | undefined {
    const changes = this.#changes;
    if (changes.writeCount > MAX_WRITES) return tooManyWrites();
    const heldBefore = this.#heldBytes;
    changes.reduceToNet();
    const lasting = changes.storesInEffect(stores);
    // Counting again is slow. It is needed only if objects were dropped, or to be sure before a refusal.
    if (lasting.length < stores.length || this.#tentativeBytes > MAX_TENTATIVE_BYTES)
      this.#recount(lasting, MAX_TENTATIVE_BYTES + REVIEW_GAP_BYTES);
    this.#replacedBytes += Math.max(0, heldBefore - this.#heldBytes);
    if (!changes.isNested) {
      this.#outerCreations = new Set(lasting.map(({ cell }) => cell)).size;
      if (this.#outerBytes > MAX_TRANSACTION_BYTES) return transactionTooLarge();
      this.#reviewAtOuterBytes = Math.max(MAX_TRANSACTION_BYTES, this.#outerBytes + REVIEW_GAP_BYTES);
    }
    if (this.#tentativeBytes > MAX_TENTATIVE_BYTES) return transactionTooLarge();
    this.#reviewAtTentativeBytes = Math.max(MAX_TENTATIVE_BYTES, this.#tentativeBytes + REVIEW_GAP_BYTES);
    this.#reviewAtWrites = Math.min(MAX_WRITES, changes.writeCount + REVIEW_GAP_WRITES);
    return this.#replacedBytes > MAX_REPLACED_BYTES ? tooMuchReplaced() : undefined;
  }

  /** A nested body's reviews cannot reduce the changes before it, so those are reduced now if they have grown. */
  reviewBeforeNesting(stores: Stores): LimitExceededError | undefined {
    if (this.#grossBytes <= this.#reviewAtGrossBytes && !this.needsReview) return undefined;
    const error = this.review(stores);
    this.#reviewAtGrossBytes = this.#grossBytes + REVIEW_GAP_BYTES;
    return error;
  }

  /** Comes after the body. If that changed a local object, it may have filled it where no handle saw it. */
  checkNewObjects(stores: Stores, hasChangedLocals: boolean): void {
    const room = MAX_TRANSACTION_BYTES - this.#changes.leastBytes;
    if (hasChangedLocals || (this.#newObjects?.leastBytes ?? 0) > room) this.#recount(stores, room, false);
    const leastBytes = this.#newObjects?.leastBytes ?? 0;
    this.#newObjects = undefined;
    if (leastBytes > room) throw transactionTooLarge();
  }

  /** What no nested body can take back. */
  get #outerBytes(): number {
    return this.#changes.outerBytes + LEAST_CREATION_BYTES * this.#outerCreations;
  }

  /** Many small changes and objects cost far more memory than a few large ones, so their heads count twice. */
  get #tentativeBytes(): number {
    return this.#bytesWith(CHANGE_HEAD_BYTES, LEAST_CREATION_BYTES + REFERENCE_BYTES);
  }

  get #grossBytes(): number {
    return this.#changes.grossBytes + (this.#newObjects?.leastBytes ?? 0);
  }

  get #heldBytes(): number {
    return this.#bytesWith(HELD_BYTES_PER_CHANGE, HELD_BYTES_PER_OBJECT);
  }

  #bytesWith(extraPerChange: number, extraPerObject: number): number {
    const changeBytes = this.#changes.leastBytes + extraPerChange * this.#changes.length;
    if (!this.#newObjects) return changeBytes;
    return changeBytes + this.#newObjects.leastBytes + extraPerObject * this.#newObjects.count;
  }

  #recount(stores: Stores, maxBytes: number, isBodyRunning = true): void {
    this.#newObjects = new NewObjects(maxBytes, isBodyRunning ? this.#originals : undefined);
    for (const { cell } of stores) this.#newObjects.add(cell);
  }
}
