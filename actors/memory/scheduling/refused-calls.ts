import type { Chain } from '../../../machines/certifier/certification.ts';
import { StateFullError } from '../api/errors.ts';
import { demandOf } from '../collection/demand.ts';
import type { Demand, SizeLimit } from '../collection/size-limit.ts';
import type { DecodedTransaction } from '../format/batch.ts';
import { targetsOf } from '../heap/apply.ts';
import type { Heap } from '../heap/heap.ts';
import type { Call } from '../transactions/call.ts';

interface Refusal {
  readonly demand: Demand;
  /** Once this many collections have ended, all that was garbage at the time of the refusal has been freed. */
  readonly finalAt: number;
}

export interface RefusalOutcomes {
  retry(call: Call): void;
  fail(call: Call, error: Error): void;
}

/** The calls that the state had no room for. Each waits for the garbage to be freed, and then runs again or fails. */
export class RefusedCalls {
  readonly #heap: Heap;
  readonly #outcomes: RefusalOutcomes;
  /** The calls of each sealed batch that has no verdicts yet, oldest first. */
  #unjudged: (readonly Call[])[] = [];
  /** The transactions without room in the batch that is being certified. */
  readonly #refused = new Set<DecodedTransaction>();
  readonly #unsettled = new WeakMap<Call, Refusal>();
  readonly #waiting = new Map<Call, Refusal>();
  #reviewed: { endedCount: number; limit: SizeLimit } | undefined;

  constructor(heap: Heap, outcomes: RefusalOutcomes) {
    this.#heap = heap;
    this.#outcomes = outcomes;
  }

  noteSealed(calls: readonly Call[]): void {
    this.#unjudged.push(calls);
  }

  noteNoRoom(transaction: DecodedTransaction): void {
    this.#refused.add(transaction);
  }

  noteVerdicts(
    isOwn: boolean,
    chains: readonly Chain<DecodedTransaction>[],
    aborted: readonly number[],
  ): void {
    const calls = isOwn ? this.#unjudged.shift() : undefined;
    if (this.#refused.size === 0) return;
    if (calls) this.#findRefusals(calls, chains, new Set(aborted));
    this.#refused.clear();
  }

  noteSettled(calls: readonly Call[]): void {
    if (this.#unjudged.length > 0) this.#unjudged = this.#unjudged.filter((batch) => batch !== calls);
  }

  /** Keeps an aborted call, and returns true, if it was aborted for lack of room. */
  take(call: Call): boolean {
    const refusal = this.#unsettled.get(call);
    if (!refusal) return false;
    this.#unsettled.delete(call);
    call.stage = 'waiting';
    this.#waiting.set(call, refusal);
    this.#reviewed = undefined;
    return true;
  }

  review(): void {
    if (this.#waiting.size === 0) return;
    const { limit, collector } = this.#heap;
    const { endedCount, liveWeight, isBusy } = collector;
    if (this.#reviewed?.endedCount === endedCount && this.#reviewed.limit === limit) return;
    this.#reviewed = { endedCount, limit };
    for (const [call, { demand, finalAt }] of this.#waiting) {
      const fits = limit.admits(demand, liveWeight);
      if (!fits && isBusy && endedCount < finalAt && !call.isAnswered) continue;
      this.#waiting.delete(call);
      if (call.isAnswered) continue;
      if (fits) this.#outcomes.retry(call);
      else this.#outcomes.fail(call, new StateFullError(liveWeight, limit.bytes, demand.bytes));
    }
  }

  /**
   * When a member of a chain is refused, those after it are aborted unexamined. They are weighed here, because
   * sending them again would refuse only one of them in each slot.
   */
  #findRefusals(
    calls: readonly Call[],
    chains: readonly Chain<DecodedTransaction>[],
    aborted: Set<number>,
  ): void {
    const heap = this.#heap;
    const { liveWeight, thoroughAt } = heap.collector;
    let index = -1;
    for (const { transactions } of chains) {
      let hasRefusal = false;
      for (const transaction of transactions) {
        const call = calls[++index];
        hasRefusal ||= this.#refused.has(transaction);
        if (!call || !hasRefusal || !aborted.has(index) || !targetsOf(heap, transaction)) continue;
        const demand = demandOf(heap, transaction);
        if (!heap.limit.admits(demand, liveWeight))
          this.#unsettled.set(call, { demand, finalAt: thoroughAt });
      }
    }
  }
}
