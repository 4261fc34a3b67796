import { InvalidArgumentError } from '../api/errors.ts';
import type { MemoryHost } from '../contract.ts';
import type { Heap } from '../heap/heap.ts';
import { Attempt, running } from '../transactions/attempt.ts';
import { runCallback } from '../transactions/callback.ts';
import { Context, checkFunction, type TransactionContext } from '../transactions/context.ts';
import { takeSnapshot, valueIn } from './snapshot-of.ts';

/** A Svelte store, and the two functions that React's `useSyncExternalStore` takes. Neither needs `this`. */
export interface SharedStore<T> {
  /** Calls `listener` now, and whenever the snapshot is another one. Returns an unsubscribe. */
  readonly subscribe: (listener: (value: T) => unknown) => () => void;
  /** The current snapshot. It is the same object for as long as nothing in it changes. */
  readonly get: () => T;
}

/** What a store needs from its replica. */
export interface StoreSource {
  readonly host: MemoryHost;
  readonly heap: Heap;
  /** Differs after anything has been written. */
  writeCount(): number;
  watch(select: (tx: TransactionContext) => unknown, listener: () => void): () => void;
}

interface Subscriber<T> {
  readonly listener: (value: T) => unknown;
  told?: { readonly value: T };
}

/** Its subscribers share one watcher, and without any it costs nothing. */
export class SnapshotStore<T> implements SharedStore<T> {
  readonly #source: StoreSource;
  readonly #select: (tx: TransactionContext) => unknown;
  readonly #subscribers = new Set<Subscriber<T>>();
  #stopWatching: (() => void) | undefined;
  #latest: { readonly snapshot: unknown; readonly writeCount: number } | undefined;

  constructor(source: StoreSource, select: (tx: TransactionContext) => unknown) {
    this.#source = source;
    this.#select = select;
  }

  readonly get = (): T => {
    checkOutsideBody();
    if (this.#latest?.writeCount !== this.#source.writeCount()) {
      const attempt = new Attempt(this.#source.heap, true);
      attempt.run((tx) => this.#refresh(attempt, tx), new Context(attempt));
      if (attempt.ending !== 'commit') attempt.discard();
      if (attempt.ending === 'fail') throw attempt.value;
    }
    return valueIn(this.#latest?.snapshot) as T;
  };

  readonly subscribe = (listener: (value: T) => unknown): (() => void) => {
    checkFunction(listener, 'The argument of subscribe');
    checkOutsideBody();
    const subscriber: Subscriber<T> = { listener };
    // Svelte needs a value at once, even from a replica that has not started.
    const value = this.get();
    this.#stopWatching ??= this.#source.watch(
      (tx) => running.attempt && this.#refresh(running.attempt, tx),
      () => this.#tellAll(),
    );
    this.#subscribers.add(subscriber);
    this.#tell(subscriber, value);
    return () => {
      this.#subscribers.delete(subscriber);
      if (this.#subscribers.size > 0) return;
      this.#stopWatching?.();
      this.#stopWatching = undefined;
    };
  };

  /** Returns the snapshot, by which a watcher tells whether the change of some Date has mattered. */
  #refresh(attempt: Attempt, tx: TransactionContext): unknown {
    const selected = attempt.checkSynchronous(this.#select(tx));
    attempt.checkNotEnded();
    const snapshot = takeSnapshot(selected, this.#latest?.snapshot);
    this.#latest = { snapshot, writeCount: this.#source.writeCount() };
    return snapshot;
  }

  #tellAll(): void {
    for (const subscriber of this.#subscribers) this.#tell(subscriber, valueIn(this.#latest?.snapshot) as T);
  }

  #tell(subscriber: Subscriber<T>, value: T): void {
    if (subscriber.told && Object.is(subscriber.told.value, value)) return;
    subscriber.told = { value };
    runCallback(this.#source.host, () => subscriber.listener(value));
  }
}

function checkOutsideBody(): void {
  if (!running.attempt) return;
  throw new InvalidArgumentError(
    'A store cannot be used inside a body or a selector. Read the shared objects.',
  );
}
