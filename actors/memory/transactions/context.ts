import { InvalidArgumentError, RollbackError, TransactionEndedError } from '../api/errors.ts';
import { handleOf } from '../handles/handle.ts';
import { type Attempt, running } from './attempt.ts';

/** The library's own label, under which it keeps the names of the migrations that have run. */
export const MIGRATIONS_LABEL = 'paxos-stm:migrations';

/** The labels from which every shared object is reached. Its methods are those of a Map. */
export interface Registry {
  get<T = unknown>(label: string): T | undefined;
  set(label: string, value: unknown): this;
  has(label: string): boolean;
  delete(label: string): boolean;
  keys(): IterableIterator<string>;
}

/**
 * What a transaction body is given. It is valid until the body ends. TypeScript narrows after a call to
 * `commit`, `rollback` or `retry` only if the parameter is annotated: `(tx: TransactionContext) => ...`.
 */
export interface TransactionContext {
  readonly registry: Registry;
  /** Ends the body here and commits. The call resolves with `result`. */
  commit(result?: unknown): never;
  /**
   * Discards all writes. The call rejects with a `RollbackError`. The body decides this on the replica's own
   * copy, which may lag. Pass `fresh: true` when a wrong refusal matters.
   */
  rollback(reason?: unknown): never;
  /** Discards all writes, and runs the body again once something it read changes, or after a pause. */
  retry(): never;
  /** Runs `callback` once, on this replica, after the commit. */
  onCommit(callback: () => unknown): void;
}

/** Makes an async body a type error. */
export type Synchronous<T> = T extends PromiseLike<unknown> ? never : T;

export type Body<T> = (tx: TransactionContext) => Synchronous<T>;

export function checkFunction(value: unknown, what: string): void {
  if (typeof value !== 'function') throw new InvalidArgumentError(`${what} must be a function.`);
}

function checkLabel(label: string): string {
  if (typeof label === 'string') return label;
  throw new InvalidArgumentError(
    `A registry label must be a string, but this one is of type ${typeof label}.`,
  );
}

function checkRunning(attempt: Attempt): Attempt {
  if (running.attempt !== attempt) throw new TransactionEndedError('This tx');
  return attempt;
}

export class Context implements TransactionContext {
  readonly #attempt: Attempt;

  constructor(attempt: Attempt) {
    this.#attempt = attempt;
  }

  get registry(): Registry {
    return new RegistryAccess(checkRunning(this.#attempt));
  }

  commit(result?: unknown): never {
    return checkRunning(this.#attempt).end('commit', result);
  }

  rollback(reason?: unknown): never {
    return checkRunning(this.#attempt).end('fail', new RollbackError(reason));
  }

  retry(): never {
    return checkRunning(this.#attempt).end('retry');
  }

  onCommit(callback: () => unknown): void {
    const attempt = checkRunning(this.#attempt);
    attempt.checkNotEnded();
    checkFunction(callback, 'The argument of tx.onCommit');
    attempt.callbacks ??= [];
    attempt.callbacks.push(callback);
  }
}

class RegistryAccess implements Registry {
  readonly #attempt: Attempt;

  constructor(attempt: Attempt) {
    this.#attempt = attempt;
  }

  get #map(): Map<string, unknown> {
    return handleOf(checkRunning(this.#attempt).heap.root) as Map<string, unknown>;
  }

  get<T>(label: string): T | undefined {
    return this.#map.get(checkLabel(label)) as T | undefined;
  }

  set(label: string, value: unknown): this {
    this.#map.set(checkLabel(label), value);
    return this;
  }

  has(label: string): boolean {
    return this.#map.has(checkLabel(label));
  }

  delete(label: string): boolean {
    return this.#map.delete(checkLabel(label));
  }

  keys(): IterableIterator<string> {
    return usersLabels(this.#map.keys());
  }
}

function usersLabels(labels: IterableIterator<string>): IterableIterator<string> {
  const next = (): IteratorResult<string> => {
    const step = labels.next();
    return step.value === MIGRATIONS_LABEL ? labels.next() : step;
  };
  return Object.create(labels, { next: { value: next } });
}
