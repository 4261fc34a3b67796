import type { Slot } from '../../../machines/vocabulary.ts';
import type { Field } from '../../../machines/write-history.ts';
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
  /** It counts against the limit of pending calls. */
  isCounted = false;
  isFresh = false;
  losses = 0;
  /** The slot of its latest loss. */
  lostAt: Slot = 0;
  retries = 0;
  stopSleeping: (() => void) | undefined;

  // What its latest attempt left behind.
  start: Slot = 0;
  reads = NO_FIELDS;
  writes = NO_FIELDS;
  bytes: Uint8Array | undefined;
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

/** The calls that could not be answered at once, and the signals that may end them. */
export class PendingCalls {
  readonly #calls = new Set<Call>();
  /** One listener per signal, because Node warns when a signal has more than ten. */
  readonly #bySignal = new Map<AbortSignal, { calls: Set<Call>; listener: () => void }>();
  readonly #onSignal: (call: Call) => void;

  constructor(onSignal: (call: Call) => void) {
    this.#onSignal = onSignal;
  }

  get size(): number {
    return this.#calls.size;
  }

  all(): Call[] {
    return [...this.#calls];
  }

  add(call: Call): void {
    call.isCounted = true;
    this.#calls.add(call);
    if (!call.signal) return;
    let entry = this.#bySignal.get(call.signal);
    if (!entry) {
      const calls = new Set<Call>();
      entry = { calls, listener: () => calls.forEach(this.#onSignal) };
      this.#bySignal.set(call.signal, entry);
      call.signal.addEventListener('abort', entry.listener);
    }
    entry.calls.add(call);
  }

  delete(call: Call): void {
    if (!call.isCounted) return;
    this.#calls.delete(call);
    if (!call.signal) return;
    const entry = this.#bySignal.get(call.signal);
    if (!entry?.calls.delete(call) || entry.calls.size > 0) return;
    call.signal.removeEventListener('abort', entry.listener);
    this.#bySignal.delete(call.signal);
  }
}
