import type { MemoryHost } from '../contract.ts';
import { distinct } from '../heap/fields.ts';
import type { Heap } from '../heap/heap.ts';
import { Attempt } from '../transactions/attempt.ts';
import { runCallback } from '../transactions/callback.ts';
import { Context, type TransactionContext } from '../transactions/context.ts';
import type { Sleeper, Wakeups } from './wakeups.ts';

/** Runs a selector whenever something that it last read is written, and tells a listener. */
export class Watcher<T> implements Sleeper {
  readonly #place: { host: MemoryHost; heap: Heap; wakeups: Wakeups };
  readonly #select: (tx: TransactionContext) => T;
  readonly #listener: (value: T) => unknown;
  #isStopped = false;

  constructor(
    place: { host: MemoryHost; heap: Heap; wakeups: Wakeups },
    select: (tx: TransactionContext) => T,
    listener: (value: T) => unknown,
  ) {
    this.#place = place;
    this.#select = select;
    this.#listener = listener;
  }

  wake(): void {
    const { host, heap, wakeups } = this.#place;
    const attempt = new Attempt(heap, true);
    attempt.run(this.#select, new Context(attempt));
    if (attempt.ending !== 'commit') attempt.discard();
    if (this.#isStopped) return;
    wakeups.add(this, distinct(attempt.reads));
    if (attempt.ending === 'fail') host.report(attempt.value);
    if (attempt.ending !== 'commit') return;
    for (const nested of attempt.nestedCalls ?? []) nested.resolve();
    for (const callback of attempt.callbacks ?? []) runCallback(host, callback);
    runCallback(host, () => this.#listener(attempt.value as T));
  }

  stop(): void {
    this.#isStopped = true;
    this.#place.wakeups.remove(this);
  }
}
