import type { Field } from '../../../machines/certifier/write-history.ts';
import type { Slot } from '../../../machines/vocabulary.ts';
import type { Originals } from '../copies/strict.ts';
import type { DecodedTransaction } from '../format/batch.ts';
import type { NestedCall } from './attempt.ts';
import type { Capture } from './capture.ts';
import type { TransactionContext } from './context.ts';

/** Options of `atomic`. */
export interface AtomicOptions {
  /**
   * Gives up waiting. The call rejects with `OutcomeUnknownError` if the transaction may still commit,
   * and otherwise with the signal's reason.
   */
  signal?: AbortSignal;
  /**
   * Sees every commit that finished anywhere before the call, also if the body only reads, throws or rolls
   * back. Needs a majority, and costs nothing if the body commits writes. By default the replica's option.
   */
  fresh?: boolean;
}

/** Options of `shared`, `migrate` and the other calls on the registry. */
export interface RegistryOptions {
  /** As for `atomic`. */
  signal?: AbortSignal;
  /** As for `atomic`. A call that would be wrong on a lagging copy is fresh in any case. */
  fresh?: boolean;
}

export const ATOMIC_OPTION_NAMES: readonly (keyof AtomicOptions)[] = ['fresh', 'signal'];
export const REGISTRY_OPTION_NAMES: readonly (keyof RegistryOptions)[] = ['fresh', 'signal'];

const NO_FIELDS: readonly Field[] = [];

/** One call of `atomic`, through all its attempts. */
export class Call {
  readonly body: (tx: TransactionContext) => unknown;
  readonly sequence: number;
  readonly signal: AbortSignal | undefined;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  /** Once it is 'sealed' in a batch it may commit, whatever this replica does. Before that it can be withdrawn. */
  stage: 'waiting' | 'unsent' | 'sealed' | 'committed' = 'waiting';
  isAnswered = false;
  /** Its index among the pending calls, while it is one. */
  place = -1;
  /** When it first had to wait, or last woke from `tx.retry()`. */
  waitingSinceMs = 0;
  wantsFresh = false;
  /** Its next attempt is certain to see all that was committed before the call. */
  isFresh = false;
  losses = 0;
  /** The slot of the contention claim that this replica made when the call last lost. */
  lostAt: Slot = 0;
  retries = 0;
  stopSleeping: (() => void) | undefined;

  // What its latest attempt left behind.
  start: Slot = 0;
  reads = NO_FIELDS;
  writes = NO_FIELDS;
  bytes: Uint8Array | undefined;
  /** What `bytes` decode to, if that was worth keeping. */
  decoded: DecodedTransaction | undefined;
  capture: Capture | undefined;
  result: unknown;
  callbacks: (() => unknown)[] | undefined;
  nestedCalls: NestedCall[] | undefined;
  /** On a strict replica, the plain values that its commit stored. */
  originals: Originals | undefined;

  constructor(
    body: Call['body'],
    sequence: number,
    signal: AbortSignal | undefined,
    resolve: Call['resolve'],
    reject: Call['reject'],
  ) {
    this.body = body;
    this.sequence = sequence;
    this.signal = signal;
    this.resolve = resolve;
    this.reject = reject;
  }
}
