import { Histogram } from '../../replica/status/histogram.ts';
import type { MemoryHost } from '../contract.ts';
import { freezeOriginals, type Originals, withSharedObjects } from '../copies/strict.ts';
import { MAX_PENDING_CALLS, tooMuchPending } from '../limits.ts';
import type { Call } from '../transactions/call.ts';
import { runCallback } from '../transactions/callback.ts';

function retireOriginals(call: Call, originals: Originals): void {
  for (const answered of [call, ...(call.nestedCalls ?? [])]) {
    answered.result = withSharedObjects(answered.result, originals);
  }
  freezeOriginals(originals);
}

/** Keeps the calls that cannot be answered at once, listens to their signals, and answers them. */
export class PendingCalls {
  readonly commitTimes = new Histogram();
  readonly #host: MemoryHost;
  readonly #onSignal: (call: Call) => void;
  /** In no order. Each call has its index in `place`, so removing one takes constant time. */
  readonly #calls: Call[] = [];
  readonly #committed: Call[] = [];
  /** One listener per signal, because Node warns when a signal has more than ten. */
  readonly #bySignal = new Map<AbortSignal, { calls: Set<Call>; listener: () => void }>();

  constructor(host: MemoryHost, onSignal: (call: Call) => void) {
    this.#host = host;
    this.#onSignal = onSignal;
  }

  /** Oldest first. */
  all(): Call[] {
    return [...this.#calls].sort((a, b) => a.sequence - b.sequence);
  }

  /** Leaves out the calls that sleep in `tx.retry()`, as they mean to wait. */
  countWaitingSince(ms: number): number {
    return this.#calls.filter((call) => call.waitingSinceMs <= ms && !call.stopSleeping).length;
  }

  /** Counts a call that has to wait. If too many do, rejects it and returns false. */
  keep(call: Call): boolean {
    if (call.place >= 0) return true;
    if (this.#calls.length >= MAX_PENDING_CALLS) {
      this.fail(call, tooMuchPending());
      return false;
    }
    call.place = this.#calls.push(call) - 1;
    call.waitingSinceMs = this.#host.clock.now();
    if (call.signal) this.#listen(call, call.signal);
    return true;
  }

  /** Leaves the answer to `publish`, where the call's callbacks may run. */
  noteCommitted(call: Call): void {
    call.stage = 'committed';
    this.#committed.push(call);
  }

  publish(): void {
    if (this.#committed.length === 0) return;
    const nowMs = this.#host.clock.now();
    for (const call of this.#committed.splice(0)) {
      if (call.place >= 0 && call.writes.length > 0) this.commitTimes.add(nowMs - call.waitingSinceMs);
      this.succeed(call);
    }
  }

  succeed(call: Call): void {
    this.#forget(call);
    this.resolve(call);
    if (call.callbacks) for (const callback of call.callbacks) runCallback(this.#host, callback);
  }

  resolve(call: Call): void {
    const { originals, nestedCalls } = call;
    // An original may be a user's proxy, whose traps can throw. The transaction has committed all the same.
    if (originals) runCallback(this.#host, () => retireOriginals(call, originals));
    if (nestedCalls) for (const nested of nestedCalls) nested.resolve();
    call.resolve(call.result);
  }

  fail(call: Call, error: unknown): void {
    this.#forget(call);
    call.stopSleeping?.();
    if (call.nestedCalls) for (const nested of call.nestedCalls) nested.reject(error);
    call.reject(error);
  }

  #listen(call: Call, signal: AbortSignal): void {
    let entry = this.#bySignal.get(signal);
    if (!entry) {
      const calls = new Set<Call>();
      entry = { calls, listener: () => calls.forEach(this.#onSignal) };
      this.#bySignal.set(signal, entry);
      signal.addEventListener('abort', entry.listener);
    }
    entry.calls.add(call);
  }

  #forget(call: Call): void {
    call.isAnswered = true;
    if (call.place < 0) return;
    const last = this.#calls.pop();
    if (last && last !== call) {
      last.place = call.place;
      this.#calls[last.place] = last;
    }
    call.place = -1;
    if (!call.signal) return;
    const entry = this.#bySignal.get(call.signal);
    if (!entry?.calls.delete(call) || entry.calls.size > 0) return;
    call.signal.removeEventListener('abort', entry.listener);
    this.#bySignal.delete(call.signal);
  }
}
