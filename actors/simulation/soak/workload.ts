import {
  ClusterMismatchError,
  messageOf,
  NotRunningError,
  OutcomeUnknownError,
  RemovedError,
  StorageError,
  UpgradePendingError,
} from '../../errors.ts';
import { RollbackError } from '../../memory/api/errors.ts';
import type { TransactionContext } from '../../memory/transactions/context.ts';
import type { Stm } from '../../replica/api/stm.ts';
import type { Random } from '../random.ts';
import { isAppend, type Outcome, type Step } from './history.ts';
import { appendToList, readList } from './lists.ts';

/** After this many appends the oldest list in use gives way to a new one, so that reads stay short. */
const APPENDS_PER_LIST = 40;

/** What a call that was never sent rejects with when a fault stops its replica. */
const REASONS_TO_STOP = [
  NotRunningError,
  StorageError,
  ClusterMismatchError,
  RemovedError,
  UpgradePendingError,
];

/** Whether a call that rejected with `error` was given up, or stopped by a fault, before it was sent. */
export const isExcusedByFault = (error: unknown, signal: AbortSignal | undefined): boolean =>
  (!!signal?.aborted && error === signal.reason) || REASONS_TO_STOP.some((reason) => error instanceof reason);

/** One transaction to run. Plain data, so that it can be sent to another process. */
export interface Request {
  steps: Step[];
  isFresh: boolean;
  rollsBack: boolean;
  /** When its signal is to fire, if it has one. */
  timeoutMs: number | null;
}

export interface Response {
  outcome: Outcome;
  steps: Step[];
  /** Set if the call ended in a way that no fault excuses. */
  complaint?: string;
}

const readOf = (key: number): Step => ({ type: 'read', key, items: [] });
const patient = (steps: Step[]): Request => ({ steps, isFresh: false, rollsBack: false, timeoutMs: null });

/** Draws transactions that read and append to a few lists at a time. */
export class Workload {
  /** The list that is first in use. */
  readonly firstKey: number;
  readonly #random: Random;
  readonly #width: number;
  #items = 0;

  /** The fewer lists are in use at once, the more transactions conflict. */
  constructor(random: Random, width: number) {
    this.#random = random;
    this.#width = width;
    this.firstKey = random.below(10);
  }

  next(): Request {
    const random = this.#random;
    const isReadOnly = random.chance(0.25);
    const steps = Array.from({ length: 1 + random.below(3) }, () =>
      isReadOnly || random.chance(0.4) ? readOf(this.#drawKey()) : this.#drawAppend(),
    );
    return {
      steps,
      isFresh: random.chance(isReadOnly ? 0.6 : 0.05),
      rollsBack: random.chance(0.04),
      timeoutMs: random.chance(0.15) ? random.pick([0, 2, 10, 300]) : null,
    };
  }

  /** An append that has no excuse not to commit. */
  plainAppend(): Request {
    return patient([this.#drawAppend()]);
  }

  readOfEverything(): Request {
    const length = this.#oldestKey + this.#width - this.firstKey;
    return {
      ...patient(Array.from({ length }, (_, index) => readOf(this.firstKey + index))),
      isFresh: true,
    };
  }

  get #oldestKey(): number {
    return this.firstKey + Math.floor(this.#items / APPENDS_PER_LIST);
  }

  #drawKey(): number {
    return this.#oldestKey + this.#random.below(this.#width);
  }

  #drawAppend(): Step {
    return { type: 'append', key: this.#drawKey(), item: ++this.#items };
  }
}

/** Runs a request, and says what the caller may conclude. Never rejects. */
export async function perform(
  stm: Stm,
  request: Request,
  signal: AbortSignal | undefined,
): Promise<Response> {
  let callbacks = 0;
  const body = (tx: TransactionContext): Step[] => {
    tx.onCommit(() => callbacks++);
    const steps = request.steps.map((step) => {
      if (!isAppend(step)) return { ...step, items: readList(tx.registry, step.key) };
      appendToList(tx.registry, step.key, step.item);
      return step;
    });
    return request.rollsBack ? tx.rollback() : steps;
  };
  try {
    const steps = await stm.atomic(body, { fresh: request.isFresh, signal });
    if (callbacks === 1) return { outcome: 'committed', steps };
    return { outcome: 'committed', steps, complaint: `An onCommit callback ran ${callbacks} times.` };
  } catch (error) {
    const { steps } = request;
    if (error instanceof OutcomeUnknownError) return { outcome: 'unknown', steps };
    const isExcused =
      isExcusedByFault(error, signal) || (request.rollsBack && error instanceof RollbackError);
    if (isExcused && callbacks === 0) return { outcome: 'failed', steps };
    return { outcome: 'unknown', steps, complaint: `A call rejected with: ${messageOf(error)}` };
  }
}
