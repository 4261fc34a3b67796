import type { Chain } from '../../machines/certifier/certification.ts';
import { FIRST_FORMAT, type Format } from '../../machines/format-versions.ts';
import type { Session, Slot } from '../../machines/vocabulary.ts';
import { AsyncBodyError, InvalidArgumentError, LabelTakenError, WrongReplicaError } from './api/errors.ts';
import { BackgroundCollection } from './collection/background-collection.ts';
import { ABSENT } from './contents/content.ts';
import type {
  MemoryHost,
  ReplicatedMemory,
  SealedBatch,
  SnapshotLoader,
  SnapshotReader,
  StateSize,
} from './contract.ts';
import { describeTransaction, type Preview, previewOf, type TransactionDescription } from './describe.ts';
import type { DecodedTransaction } from './format/batch.ts';
import { HeapReader } from './format/snapshot.ts';
import { HeapLoader } from './format/snapshot-loader.ts';
import { teachConsole } from './handles/inspect.ts';
import { applyTransaction } from './heap/apply.ts';
import { Heap } from './heap/heap.ts';
import { CallScheduler } from './scheduling/call-scheduler.ts';
import type { PendingCalls } from './scheduling/pending-calls.ts';
import { Watcher } from './scheduling/watcher.ts';
import { hashOf } from './state-hash.ts';
import { running } from './transactions/attempt.ts';
import { type AtomicOptions, Call } from './transactions/call.ts';
import {
  type Body,
  checkFunction,
  type Synchronous,
  type TransactionContext,
} from './transactions/context.ts';
import { join } from './transactions/nesting.ts';

export type { DecodedTransaction };

teachConsole();

type WaitOptions = Pick<AtomicOptions, 'signal'>;

/** The shared objects of one replica, and the transactions that run on them. */
export class Memory implements ReplicatedMemory<DecodedTransaction> {
  readonly #host: MemoryHost;
  readonly #heap: Heap;
  readonly #scheduler: CallScheduler;
  readonly #background: BackgroundCollection;
  #lastSequence = 0;

  constructor(host: MemoryHost) {
    this.#host = host;
    this.#heap = new Heap(host.clock);
    this.#background = new BackgroundCollection(this.#heap);
    this.#scheduler = new CallScheduler(host, this.#heap);
  }

  /**
   * Runs `body` as one transaction, again after each conflict, and resolves with its result once it is
   * committed and applied here. Inside another body, it joins that transaction.
   */
  atomic<T>(body: Body<T>, options?: AtomicOptions): Promise<T> {
    return this.#call<T>(body, options);
  }

  /** Gets the value under `label`, or stores what `create` returns, once across the cluster. */
  shared<T>(label: string, create: () => Synchronous<T>, options?: WaitOptions): Promise<T> {
    const isHere = this.#scheduler.isOpen && this.#heap.root.content.get(label) !== ABSENT;
    const getOrCreate = ({ registry }: TransactionContext): unknown => {
      checkFunction(create, 'The second argument of stm.shared');
      if (!registry.has(label)) registry.set(label, running.attempt?.checkSynchronous(create()));
      return registry.get(label);
    };
    return this.#call(getOrCreate, { signal: options?.signal, fresh: !isHere });
  }

  /** Stores `value` under a label that must be free, and resolves with the shared object. */
  addToRegistry<T>(label: string, value: T, options?: WaitOptions): Promise<T> {
    const add = ({ registry }: TransactionContext): unknown => {
      if (registry.has(label)) throw new LabelTakenError(label);
      return registry.set(label, value).get(label);
    };
    return this.#call(add, { signal: options?.signal, fresh: this.#heap.root.content.get(label) !== ABSENT });
  }

  /** Resolves with the shared object under `label`, or `undefined`. Needs a majority. */
  getFromRegistry<T = unknown>(label: string, options?: WaitOptions): Promise<T | undefined> {
    return this.#call(({ registry }) => registry.get(label), { signal: options?.signal, fresh: true });
  }

  /** Frees `label`, and resolves with what it held, or `undefined`. */
  removeFromRegistry<T = unknown>(label: string, options?: WaitOptions): Promise<T | undefined> {
    const remove = ({ registry }: TransactionContext): unknown => {
      const value = registry.get(label);
      registry.delete(label);
      return value;
    };
    return this.#call(remove, { signal: options?.signal, fresh: true });
  }

  /**
   * Calls `listener` with the value of `select`: now, and after commits that write what `select` read.
   * Returns a function that ends this.
   */
  watch<T>(select: Body<T>, listener: (value: T) => unknown): () => void {
    checkFunction(select, 'The first argument of stm.watch');
    checkFunction(listener, 'The second argument of stm.watch');
    const { closedBy, isOpen, wakeups } = this.#scheduler;
    if (closedBy) throw closedBy;
    if (running.attempt) {
      throw new InvalidArgumentError('A body may run many times. Call stm.watch in tx.onCommit.');
    }
    const watcher = new Watcher<T>({ host: this.#host, heap: this.#heap, wakeups }, select, listener);
    if (isOpen) watcher.wake();
    else wakeups.addDue(watcher);
    return () => watcher.stop();
  }

  /** Equal on replicas whose registries reach equal values. Its cost is linear in the state. */
  stateHash(): string {
    return hashOf(this.#heap.root);
  }

  /** The objects that are not yet freed though the registry does not reach them. Its cost is linear in the state. */
  countGarbage(): number {
    return this.#heap.countGarbage();
  }

  /** Names what a transaction reads and writes, as far as the present state can tell. */
  describe(transaction: DecodedTransaction): TransactionDescription {
    return describeTransaction(this.#heap, transaction);
  }

  /** The top of the registry, with at most `limit` values. */
  preview(limit: number): Preview {
    return previewOf(this.#heap, limit);
  }

  get pendingCalls(): Pick<PendingCalls, 'commitTimes' | 'countWaitingSince'> {
    return this.#scheduler.pendingCalls;
  }

  hasUnsent(): boolean {
    return this.#scheduler.hasUnsent;
  }

  seal(limitBytes: number): SealedBatch {
    return this.#scheduler.seal(limitBytes);
  }

  decode(bytes: Uint8Array): readonly Chain<DecodedTransaction>[] {
    return this.#scheduler.decode(bytes);
  }

  apply(transaction: DecodedTransaction): boolean {
    const outcome = applyTransaction(this.#heap, transaction);
    if (outcome === 'noRoom') {
      this.#background.noteRefusal();
      if (!this.#scheduler.closedBy) this.#scheduler.refused.noteNoRoom(transaction);
    }
    if (outcome !== 'applied') return false;
    this.#background.noteWrite();
    this.#scheduler.wakeups.noteWrites(transaction.writes);
    return true;
  }

  noteVerdicts(
    origin: Session,
    isOwn: boolean,
    chains: readonly Chain<DecodedTransaction>[],
    aborted: readonly number[],
    forgottenThrough: Slot,
  ): void {
    const scheduler = this.#scheduler;
    if (scheduler.closedBy) return;
    scheduler.refused.noteVerdicts(isOwn, chains, aborted);
    const from = { origin, isOwn, slot: this.#heap.slot + 1, forgottenThrough };
    if (scheduler.claims.noteVerdicts(from, chains, aborted)) scheduler.needsReview = true;
  }

  raiseFormat(format: Format): void {
    this.#heap.raiseFormat(format);
  }

  collect(): void {
    if (this.#heap.format > FIRST_FORMAT) this.#background.hurry();
  }

  setLimit(bytes: number): void {
    const heap = this.#heap;
    if (heap.format > FIRST_FORMAT) heap.limit = heap.limit.changedTo(bytes, heap.collector.liveWeight);
  }

  tick(): boolean {
    return this.#background.tick();
  }

  size(): StateSize {
    const { collector, limit } = this.#heap;
    return {
      bytes: collector.liveWeight,
      limitBytes: limit.bytes,
      collectedUnits: this.#background.hurriedUnits,
    };
  }

  finishSlot(slot: Slot): void {
    this.#heap.finishSlot(slot);
  }

  takeDigest(): number {
    return this.#heap.overwritten.take();
  }

  publish(): void {
    this.#scheduler.publish();
  }

  readSnapshot(): SnapshotReader {
    return new HeapReader(this.#heap);
  }

  loadSnapshot(format: Format): SnapshotLoader {
    return new HeapLoader(this.#heap, format, () => this.#scheduler.wakeups.noteAllWritten());
  }

  barrier(): Promise<void> {
    return new Promise((pass, fail) => {
      if (this.#scheduler.closedBy) fail(this.#scheduler.closedBy);
      else this.#scheduler.addBarrier({ pass, fail });
    });
  }

  open(): void {
    this.#scheduler.open();
  }

  refuseWrites(error: Error | undefined): void {
    this.#scheduler.refuseWrites(error);
  }

  close(reason: Error): void {
    this.#scheduler.close(reason);
  }

  #call<T>(body: (tx: TransactionContext) => unknown, options: AtomicOptions | undefined): Promise<T> {
    const outer = running.attempt;
    if (outer) {
      if (outer.heap !== this.#heap) throw new WrongReplicaError('This call');
      checkCall(body, options);
      return join(outer, body, options) as Promise<T>;
    }
    return new Promise<unknown>((resolve, reject) => {
      checkCall(body, options);
      if (this.#scheduler.closedBy) throw this.#scheduler.closedBy;
      const call = new Call(body, ++this.#lastSequence, options?.signal, resolve, reject);
      this.#scheduler.start(call, Boolean(options?.fresh));
    }) as Promise<T>;
  }
}

function checkCall(body: object, options: AtomicOptions | undefined): void {
  checkFunction(body, 'A transaction body');
  // Async functions and generators have this tag. Refusing them unrun keeps their side effects out too.
  if (Symbol.toStringTag in body) throw new AsyncBodyError();
  const signal = options?.signal;
  if (signal === undefined) return;
  if (typeof signal?.addEventListener !== 'function') {
    throw new InvalidArgumentError('signal must be an AbortSignal.');
  }
  if (signal.aborted) throw signal.reason;
}
