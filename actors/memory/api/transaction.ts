import type { AtomicOptions } from '../transactions/call.ts';
import type { Body, Registry, Synchronous, TransactionContext } from '../transactions/context.ts';
import { TransactionEndedError } from './errors.ts';

/** A transaction as a class: put the body in `atomic()`, and start it with `execute(stm)`. */
export abstract class Transaction<T = void> {
  #tx: TransactionContext | undefined;

  /** The body. It runs again after each conflict. */
  protected abstract atomic(): Synchronous<T>;

  /** Runs the body as `stm.atomic` does. An instance can be executed many times. */
  execute(
    stm: { atomic<Result>(body: Body<Result>, options?: AtomicOptions): Promise<Result> },
    options?: AtomicOptions,
  ): Promise<T> {
    return stm.atomic<T>((tx) => {
      const outer = this.#tx;
      this.#tx = tx;
      try {
        return this.atomic();
      } finally {
        this.#tx = outer;
      }
    }, options);
  }

  protected get registry(): Registry {
    return this.#running.registry;
  }

  /** Ends the body here and commits. */
  protected commit(result?: T): never {
    return this.#running.commit(result);
  }

  /** Discards all writes, and runs the body again once something it read changes, or after a pause. */
  protected retry(): never {
    return this.#running.retry();
  }

  /**
   * Discards all writes. `execute` rejects with a `RollbackError`. The body decides this on the replica's own
   * copy, which may lag. Pass `fresh: true` when a wrong refusal matters.
   */
  protected rollback(reason?: unknown): never {
    return this.#running.rollback(reason);
  }

  /** Runs `callback` once, on this replica, after the commit. */
  protected onCommit(callback: () => unknown): void {
    this.#running.onCommit(callback);
  }

  get #running(): TransactionContext {
    if (!this.#tx) throw new TransactionEndedError('This Transaction');
    return this.#tx;
  }
}
