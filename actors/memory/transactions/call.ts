import type { Field } from '../../../machines/certifier/write-history.ts';
import type { Slot } from '../../../machines/vocabulary.ts';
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
  /** Sees every commit that finished anywhere before the call. Needs a majority. */
  fresh?: boolean;
}

const NO_FIELDS: readonly Field[] = [];

/** One call of `atomic`, through all its attempts. */
export class Call {
  readonly body: (tx: TransactionContext) => unknown;
  readonly sequence: number;
  readonly signal: AbortSignal | undefined;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  /** 'sealed' is the only stage at which it may commit without this replica's doing. */
  stage: 'waiting' | 'unsent' | 'sealed' | 'committed' = 'waiting';
  isAnswered = false;
  /** Its index among the pending calls, while it is one. */
  place = -1;
  /** When it first had to wait, or last woke from `tx.retry()`. */
  waitingSinceMs = 0;
  isFresh = false;
  losses = 0;
  /** The slot of the claim that its latest loss belongs to. */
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
