import type { Chain } from '../../machines/certifier/certification.ts';
import { FIRST_FORMAT, type Format } from '../../machines/format-versions.ts';
import type { Session, Slot } from '../../machines/vocabulary.ts';
import { AsyncBodyError, InvalidArgumentError, LabelTakenError, WrongReplicaError } from './api/errors.ts';
import { claimMigration, hasMigrated } from './api/migrations.ts';
import { UsageWarnings, type Warn } from './api/warnings.ts';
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
import { CopyCache } from './copies/copy-cache.ts';
import { type SharedStore, SnapshotStore, type StoreSource } from './copies/store.ts';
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
import {
  ATOMIC_OPTION_NAMES,
  type AtomicOptions,
  Call,
  REGISTRY_OPTION_NAMES,
  type RegistryOptions,
} from './transactions/call.ts';
import {
  type Body,
  checkFunction,
  type Synchronous,
  type TransactionContext,
} from './transactions/context.ts';
import { join } from './transactions/nesting.ts';

export type { DecodedTransaction };

teachConsole();

/** The replica's options that concern calls. */
export interface MemoryOptions {
  fresh?: boolean;
  strict?: boolean;
  warn?: Warn;
}

/** The shared objects of one replica, and the transactions that run on them. */
export class Memory implements ReplicatedMemory<DecodedTransaction> {
  readonly #host: MemoryHost;
  readonly #heap: Heap;
  readonly #scheduler: CallScheduler;
  readonly #background: BackgroundCollection;
  readonly #copies: CopyCache;
  readonly #warnings: UsageWarnings;
  readonly #isFreshByDefault: boolean;
  #lastSequence = 0;

  constructor(host: MemoryHost, { fresh = false, strict = false, warn }: MemoryOptions = {}) {
    this.#host = host;
    this.#heap = new Heap(host.clock);
    this.#background = new BackgroundCollection(this.#heap);
    this.#scheduler = new CallScheduler(host, this.#heap, strict);
    this.#copies = new CopyCache(this.#heap, (fields) => this.#scheduler.wakeups.noteWrites(fields));
    this.#warnings = new UsageWarnings(warn);
    this.#isFreshByDefault = fresh;
  }

  /**
   * Runs `body` as one transaction, again after each conflict, and resolves with its result once it is
   * committed and applied here. Inside another body, it joins that transaction.
   */
  atomic<T>(body: Body<T>, options?: AtomicOptions): Promise<T> {
    this.#warnings.checkOptions('stm.atomic', options, ATOMIC_OPTION_NAMES);
    return this.#call<T>(body, options, false);
  }

  /** Gets the value under `label`, or stores what `create` returns, once across the cluster. */
  shared<T>(label: string, create: () => Synchronous<T>, options?: RegistryOptions): Promise<T> {
    const isHere = this.#scheduler.isOpen && this.#heap.root.content.get(label) !== ABSENT;
    const getOrCreate = ({ registry }: TransactionContext): unknown => {
      checkFunction(create, 'The second argument of stm.shared');
      if (!registry.has(label)) registry.set(label, running.attempt?.checkSynchronous(create()));
      return registry.get(label);
    };
    return this.#call(getOrCreate, this.#registryOptions('stm.shared', options), !isHere);
  }

  /** Stores `value` under a label that must be free, and resolves with the shared object. */
  addToRegistry<T>(label: string, value: T, options?: RegistryOptions): Promise<T> {
    const add = ({ registry }: TransactionContext): unknown => {
      if (registry.has(label)) throw new LabelTakenError(label);
      return registry.set(label, value).get(label);
    };
    const seemsTaken = this.#heap.root.content.get(label) !== ABSENT;
    return this.#call(add, this.#registryOptions('stm.addToRegistry', options), seemsTaken);
  }

  /** Resolves with the shared object under `label`, or `undefined`. Needs a majority. */
  getFromRegistry<T = unknown>(label: string, options?: RegistryOptions): Promise<T | undefined> {
    const get = ({ registry }: TransactionContext): unknown => registry.get(label);
    return this.#call(get, this.#registryOptions('stm.getFromRegistry', options), true);
  }

  /** Frees `label`, and resolves with what it held, or `undefined`. */
  removeFromRegistry<T = unknown>(label: string, options?: RegistryOptions): Promise<T | undefined> {
    const remove = ({ registry }: TransactionContext): unknown => {
      const value = registry.get(label);
      registry.delete(label);
      return value;
    };
    return this.#call(remove, this.#registryOptions('stm.removeFromRegistry', options), true);
  }

  /** Commits `body` once in the cluster's life. Every other call with that `name` resolves with `undefined`. */
  migrate<T>(name: string, body: Body<T>, options?: RegistryOptions): Promise<T | undefined> {
    const once = (tx: TransactionContext): unknown => {
      checkCall(body, undefined);
      return claimMigration(tx, name) ? body(tx) : undefined;
    };
    return this.#call(once, this.#registryOptions('stm.migrate', options), !hasMigrated(this.#heap, name));
  }

  /** A snapshot of what `select` returns, kept up to date for a user interface. */
  store<T>(select: Body<T>): SharedStore<T> {
    checkFunction(select, 'The argument of stm.store');
    const source: StoreSource = {
      host: this.#host,
      heap: this.#heap,
      writeCount: () => this.#scheduler.wakeups.writeCount,
      // A view may well be mounted after the replica has stopped. It then shows the last state.
      watch: (selector, listener) => (this.#scheduler.closedBy ? () => {} : this.watch(selector, listener)),
    };
    return new SnapshotStore(source, select);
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
    this.#warnings.checkClassNames();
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
    return new HeapLoader(this.#heap, format, () => {
      this.#copies.noteAllChanged();
      this.#scheduler.wakeups.noteAllWritten();
    });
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

  #registryOptions(method: string, options: RegistryOptions | undefined): AtomicOptions {
    this.#warnings.checkOptions(method, options, REGISTRY_OPTION_NAMES);
    return { signal: options?.signal, fresh: options?.fresh };
  }

  /** With `catchesUpFirst`, the body does not run at all on a copy that may be behind. */
  #call<T>(body: Call['body'], options: AtomicOptions | undefined, catchesUpFirst: boolean): Promise<T> {
    const outer = running.attempt;
    if (outer) {
      if (outer.heap !== this.#heap) throw new WrongReplicaError('This call');
      checkCall(body, options);
      return join(outer, body, catchesUpFirst || Boolean(options?.fresh)) as Promise<T>;
    }
    return new Promise<unknown>((resolve, reject) => {
      this.#warnings.checkClassNames();
      checkCall(body, options);
      if (this.#scheduler.closedBy) throw this.#scheduler.closedBy;
      const call = new Call(body, ++this.#lastSequence, options?.signal, resolve, reject);
      call.wantsFresh = Boolean(options?.fresh ?? this.#isFreshByDefault);
      if (catchesUpFirst) this.#scheduler.startAfterBarrier(call);
      else this.#scheduler.start(call);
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
