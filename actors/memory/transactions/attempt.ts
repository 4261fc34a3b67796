import type { Field } from '../../../machines/certifier/write-history.ts';
import {
  AsyncBodyError,
  type LimitExceededError,
  NoTransactionError,
  WrongReplicaError,
} from '../api/errors.ts';
import { type UndoLog, undo } from '../contents/content.ts';
import { Instance } from '../contents/instance.ts';
import { FIELD_BYTES } from '../format/batch.ts';
import { revertNativeChange } from '../handles/native-state.ts';
import { adopt, isObject } from '../heap/adoption.ts';
import type { Cell } from '../heap/cell.ts';
import { unstoredDefaults } from '../heap/class-defaults.ts';
import { ANY_DATE, distinct, fieldOf } from '../heap/fields.ts';
import type { Heap } from '../heap/heap.ts';
import { nameOf } from '../heap/refusals.ts';
import { MAX_TRANSACTION_BYTES, transactionTooLarge } from '../limits.ts';
import { ChangeList } from './change-list.ts';
import { SizeMeter } from './size-meter.ts';
import { StoredOriginals } from './stored-originals.ts';

type Ending = 'commit' | 'retry' | 'fail';

/** State kept beside the shared objects during a body, and written to them when it ends. */
export interface Draft {
  flush(): void;
}

/** A local object that a change puts into a shared one, under `key`. */
export interface Store {
  readonly cell: Cell;
  readonly target: Cell;
  readonly key: unknown;
}

/** A call to `atomic` from inside a body. It is answered with the outer call. */
export interface NestedCall {
  readonly promise: Promise<unknown>;
  result: unknown;
  resolve(): void;
  reject(error: unknown): void;
}

/** The attempt whose body is running. Bodies are synchronous, so a process has at most one. */
export const running: { attempt: Attempt | undefined } = { attempt: undefined };

const UNWIND = new Error('This ends a transaction body for tx.commit, tx.retry or tx.rollback. Let it pass.');
/** Repeats are weeded out at this length, so that a long loop cannot fill the memory with reads. */
const UNSIFTED_READS = 2 ** 22;

let lastNumber = 0;

/** One run of a body. It changes objects in place, and remembers how to put them back. */
export class Attempt {
  readonly number = ++lastNumber;
  readonly heap: Heap;
  readonly isReadOnly: boolean;
  reads: Field[] = [];
  readonly writes: Field[] = [];
  readonly changes = new ChangeList();
  readonly #originals = new StoredOriginals();
  readonly size = new SizeMeter(this.changes, this.#originals);
  stores: Store[] | undefined;
  readonly sharedLog: UndoLog = [];
  /** The local objects that it changed, and how to put each back. */
  localSaves: Map<Cell, () => void> | undefined;
  drafts: Map<object, Draft> | undefined;
  callbacks: (() => unknown)[] | undefined;
  nestedCalls: NestedCall[] | undefined;
  ending: Ending | undefined;
  /** The result, or the error of a failure. */
  value: unknown;
  /** It used a local object whose fate a pending transaction is about to decide. */
  metHeldObject = false;
  wantsFresh = false;
  /** The Maps, Sets and Dates that it was given. */
  #nativeHandles: Set<Cell> | undefined;
  #siftAt = UNSIFTED_READS;
  #refusal: LimitExceededError | undefined;

  constructor(heap: Heap, isReadOnly = false) {
    this.heap = heap;
    this.isReadOnly = isReadOnly;
    if (heap.hasDateHandles) this.reads.push(ANY_DATE);
  }

  /** Never throws: `ending` and `value` tell what happened. */
  run<Argument>(body: (argument: Argument) => unknown, argument: Argument): void {
    running.attempt = this;
    try {
      this.#runBody(body, argument);
      if (this.drafts && this.ending === 'commit') this.#flushAfterEnd();
    } finally {
      running.attempt = undefined;
    }
    if (this.#nativeHandles) this.#checkNativeHandles(this.#nativeHandles);
    try {
      if (this.stores) this.#noteDirectChanges();
      if (this.ending === 'commit') this.#keepNetEffect();
    } catch (error) {
      // A stored value may be a proxy, or have a method of its own, that throws.
      this.#failInsteadOfCommitting(error);
    }
  }

  /** Runs a nested body. If it throws, what it wrote is undone, in case the outer body carries on. */
  runNested<Argument>(body: (argument: Argument) => unknown, argument: Argument): unknown {
    this.checkNotEnded();
    this.#flushDrafts();
    const refusal = untracked(() => this.size.reviewBeforeNesting(this.stores ?? []));
    if (refusal) this.refuse(refusal);
    this.callbacks ??= [];
    this.nestedCalls ??= [];
    this.stores ??= [];
    const lists = [this.writes, this.stores, this.callbacks, this.nestedCalls];
    const lengths = lists.map((list) => list.length);
    const logLength = this.sharedLog.length;
    const outerSaves = this.localSaves ?? new Map<Cell, () => void>();
    const saves = new Map<Cell, () => void>();
    const depth = this.changes.beginNested();
    this.localSaves = saves;
    try {
      return this.checkSynchronous(body(argument));
    } catch (error) {
      if (this.ending) throw error;
      undo(this.sharedLog, logLength);
      this.changes.undoNested(depth);
      this.restoreLocals();
      for (const call of this.nestedCalls.slice(lengths.at(-1))) call.reject(error);
      for (const [index, list] of lists.entries()) list.length = lengths[index] ?? 0;
      this.drafts = undefined;
      throw error;
    } finally {
      for (const [cell, restore] of saves) if (!outerSaves.has(cell)) outerSaves.set(cell, restore);
      this.localSaves = outerSaves;
      this.changes.endNested(depth);
    }
  }

  /** Leaves the body. The first ending stands, whatever the body catches. */
  end(ending: Ending, value?: unknown): never {
    this.#endWith(ending, value);
    throw UNWIND;
  }

  checkNotEnded(): void {
    if (this.ending) throw this.#refusal ?? UNWIND;
  }

  /** Fails the attempt, even if the body catches the error. */
  refuse(error: LimitExceededError): never {
    this.#refusal = error;
    this.#endWith('fail', error);
    throw error;
  }

  /** Follows every change. */
  checkSize(): void {
    const error = this.size.needsReview && untracked(() => this.size.review(this.stores ?? []));
    if (error) this.refuse(error);
  }

  noteStore(store: Store): void {
    untracked(() => this.size.noteStore(store.cell));
    this.stores ??= [];
    this.stores.push(store);
  }

  /** A local object that the body has stored is part of the transaction, and grows with it. */
  noteLocalChange(cell: Cell, removed: readonly unknown[], added: readonly unknown[]): void {
    if (this.stores) untracked(() => this.size.noteLocalChange(cell, removed, added));
    this.checkSize();
  }

  noteNativeHandle(cell: Cell): void {
    this.#nativeHandles ??= new Set();
    this.#nativeHandles.add(cell);
  }

  read(cell: Cell, key: unknown): void {
    if (cell.seenIn !== this.number) this.meet(cell);
    if (cell.isShared) this.#addRead(fieldOf(cell.id, key));
  }

  /** Readies a cell for use as a key or a value, which does not depend on its content. */
  mention(cell: Cell): void {
    if (cell.owner === this.heap) this.heap.releaseIfFreed(cell);
    else if (cell.owner) throw new WrongReplicaError(`This ${cell.type.name}`);
    if (cell.isShared) return;
    cell.id ||= this.heap.newId();
    if (!cell.hold) return;
    this.metHeldObject = true;
    this.#addRead(cell.id);
  }

  meet(cell: Cell): void {
    this.mention(cell);
    cell.seenIn = this.number;
    this.#addRead(cell.id);
  }

  /** Precedes every change. Returns whether the cell is shared, so that the change must be recorded. */
  prepareToChange(cell: Cell): boolean {
    this.checkNotEnded();
    if (cell.seenIn !== this.number) this.meet(cell);
    if (this.isReadOnly && cell.owner) {
      throw new NoTransactionError(nameOf(cell), 'by the selector of a watch');
    }
    if (cell.isShared) return true;
    if (cell.owner) unstoredDefaults.get(cell)?.store();
    this.localSaves ??= new Map();
    if (this.localSaves.has(cell)) return false;
    if (cell.content.original) this.#originals.noteChangeByHandle(cell.content.original);
    this.localSaves.set(cell, cell.content.save());
    return false;
  }

  restoreLocals(): void {
    if (!this.localSaves) return;
    for (const restore of this.localSaves.values()) restore();
    this.localSaves.clear();
  }

  discard(): void {
    undo(this.sharedLog);
    this.restoreLocals();
  }

  #addRead(field: Field): void {
    if (field === this.reads.at(-1) || this.reads.push(field) < this.#siftAt) return;
    this.reads = distinct(this.reads);
    this.#siftAt = UNSIFTED_READS + 2 * this.reads.length;
    // Reads are sent only with a change, so a body that changes nothing has no limit.
    const areSent = this.changes.outerBytes > 0;
    if (areSent && FIELD_BYTES * this.reads.length > MAX_TRANSACTION_BYTES)
      this.refuse(transactionTooLarge());
  }

  #runBody<Argument>(body: (argument: Argument) => unknown, argument: Argument): void {
    try {
      this.#endWith('commit', this.checkSynchronous(body(argument)));
    } catch (error) {
      this.#endWith('fail', error);
    }
  }

  #endWith(ending: Ending, value: unknown): void {
    if (this.ending) return;
    this.ending = ending;
    this.value = value;
  }

  /** Returns the result of a body, unless it is a promise. */
  checkSynchronous(result: unknown): unknown {
    if (!isObject(result) || !isThenable(result)) return result;
    const nested = this.nestedCalls?.find(({ promise }) => promise === result);
    if (nested) return nested.result;
    // Whatever the body does after its first await fails too, and this error already explains that.
    if (result instanceof Promise) result.catch(() => {});
    throw new AsyncBodyError();
  }

  #checkNativeHandles(cells: Iterable<Cell>): void {
    for (const cell of cells) {
      const error = revertNativeChange(cell);
      if (error) this.#failInsteadOfCommitting(error);
    }
  }

  #failInsteadOfCommitting(error: unknown): void {
    if (this.ending === 'commit') [this.ending, this.value] = ['fail', error];
  }

  /** Treats what the body did directly to the plain values that it stored like its changes through handles. */
  #noteDirectChanges(): void {
    this.#originals.takeChanged((original, restore) => {
      const cell = adopt(original);
      // A constructor that stores `this` goes on to give it its starting state.
      if (!cell || (cell.content instanceof Instance && !cell.content.isKnownBare)) return;
      this.mention(cell);
      this.localSaves ??= new Map();
      this.localSaves.set(cell, restore);
    });
  }

  #keepNetEffect(): void {
    if (this.changes.isWorthReducing) this.changes.reduceToNet();
    this.stores &&= this.changes.storesInEffect(this.stores);
  }

  #flushDrafts(): void {
    for (const draft of this.drafts?.values() ?? []) draft.flush();
  }

  #flushAfterEnd(): void {
    const result = this.value;
    this.ending = undefined;
    this.#runBody(() => {
      this.#flushDrafts();
      return result;
    }, undefined);
  }
}

const isThenable = (value: object): boolean =>
  untracked(() => typeof Reflect.get(value, 'then') === 'function');

/** Looks at the user's objects without counting that among the body's reads. */
export function untracked<T>(look: () => T): T {
  const { attempt } = running;
  running.attempt = undefined;
  try {
    return look();
  } finally {
    running.attempt = attempt;
  }
}
