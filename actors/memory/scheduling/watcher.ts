import type { Field } from '../../../machines/certifier/write-history.ts';
import type { MemoryHost } from '../contract.ts';
import { ANY_DATE, distinct } from '../heap/fields.ts';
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
  #lastValue: unknown;
  /** Hears of changes to Dates that the selector may or may not have read. */
  readonly #onAnyDate: Sleeper = {
    wake: () => {
      if (!this.#place.wakeups.isDue(this)) this.#run(true);
    },
  };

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
    this.#run(false);
  }

  #run(onlyIfChanged: boolean): void {
    const { host, heap } = this.#place;
    const attempt = new Attempt(heap, true);
    attempt.run(this.#select, new Context(attempt));
    if (attempt.ending !== 'commit') attempt.discard();
    if (this.#isStopped) return;
    this.#sleepOn(distinct(attempt.reads));
    const isRepeat = onlyIfChanged && Object.is(attempt.value, this.#lastValue);
    this.#lastValue = attempt.value;
    if (isRepeat) return;
    if (attempt.ending === 'fail') host.report(attempt.value);
    if (attempt.ending !== 'commit') return;
    for (const nested of attempt.nestedCalls ?? []) nested.resolve();
    for (const callback of attempt.callbacks ?? []) runCallback(host, callback);
    runCallback(host, () => this.#listener(attempt.value as T));
  }

  #sleepOn(fields: readonly Field[]): void {
    const { wakeups } = this.#place;
    this.#stopSleeping();
    wakeups.add(
      this,
      fields.filter((field) => field !== ANY_DATE),
    );
    if (fields.includes(ANY_DATE)) wakeups.add(this.#onAnyDate, [ANY_DATE]);
  }

  stop(): void {
    this.#isStopped = true;
    this.#stopSleeping();
  }

  #stopSleeping(): void {
    this.#place.wakeups.remove(this.#onAnyDate);
    this.#place.wakeups.remove(this);
  }
}
