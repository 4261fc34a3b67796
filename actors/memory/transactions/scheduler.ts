import { OutcomeUnknownError } from '../../errors.ts';
import type { BatchOutcome, MemoryHost, SealedBatch } from '../contract.ts';
import type { EncodedChain } from '../format/batch.ts';
import { MAX_PENDING_CALLS, tooMuchPending } from '../limits.ts';
import { undo } from '../objects/content.ts';
import { distinct, overlaps } from '../objects/fields.ts';
import type { Heap } from '../objects/heap.ts';
import { Attempt } from './attempt.ts';
import { type Call, PendingCalls } from './call.ts';
import { runCallback } from './callback.ts';
import { Context } from './context.ts';
import { Courtesy } from './courtesy.ts';
import { OpenChain, Outbox } from './outbox.ts';
import { Parking } from './parking.ts';
import { Wakeups } from './wakeups.ts';

const LONGEST_PAUSE_MS = 1000;

/** Runs once a position in the log has been passed that was taken after it was queued. */
interface Barrier {
  pass(): void;
  fail(error: Error): void;
}

/** Decides when each call's body runs, and what becomes of the attempt. */
export class Scheduler {
  readonly wakeups = new Wakeups();
  readonly courtesy: Courtesy;
  isOpen = false;
  closedBy: Error | undefined;
  readonly #host: MemoryHost;
  readonly #heap: Heap;
  readonly #parking: Parking;
  readonly #outbox = new Outbox();
  readonly #pending = new PendingCalls((call) =>
    this.#abandon(call, call.signal?.reason, 'its signal fired'),
  );
  #early: Call[] = [];
  #committed: Call[] = [];
  #barriers: Barrier[] = [];
  readonly #sealedBarriers = new Set<Barrier>();
  #passedBarriers: Barrier[] = [];
  #refusal: Error | undefined;
  #needsReview = false;
  #isPublishDeferred = false;
  #chainGoesFirst = false;

  constructor(host: MemoryHost, heap: Heap) {
    this.#host = host;
    this.#heap = heap;
    this.courtesy = new Courtesy(host.clock, () => this.#reviewSoon());
    this.#parking = new Parking(this.courtesy);
  }

  get hasUnsent(): boolean {
    return !this.closedBy && (this.#outbox.hasUnsent || this.#parking.isDue || this.#barriers.length > 0);
  }

  start(call: Call, isFresh: boolean): void {
    if (isFresh) this.#refresh(call);
    else if (this.isOpen) this.#run(call);
    else if (this.#keep(call)) this.#early.push(call);
  }

  open(): void {
    this.isOpen = true;
    for (const call of this.#early.splice(0)) this.#run(call);
    this.publish();
  }

  addBarrier(barrier: Barrier): void {
    const hadUnsent = this.hasUnsent;
    this.#barriers.push(barrier);
    if (!hadUnsent) this.#host.wake();
  }

  refuseWrites(error: Error | undefined): void {
    this.#refusal = error;
    if (!error) return;
    for (const call of this.#pending.all()) {
      if (call.stage === 'unsent' || (call.stage === 'waiting' && call.writes.length > 0))
        this.#abandon(call, error);
    }
  }

  close(reason: Error): void {
    if (this.closedBy) return;
    this.closedBy = reason;
    for (const call of this.#pending.all()) this.#abandon(call, reason, 'the replica stopped');
    for (const barrier of [...this.#barriers, ...this.#sealedBarriers, ...this.#passedBarriers])
      barrier.fail(reason);
    this.#barriers = this.#passedBarriers = [];
    this.#sealedBarriers.clear();
    this.courtesy.clear();
    this.wakeups.clear();
    if (this.#committed.length > 0) this.publishSoon();
  }

  noteClaimEnded(): void {
    this.#needsReview = true;
  }

  seal(limitBytes: number): SealedBatch {
    const barriers = this.#barriers.splice(0);
    for (const barrier of barriers) this.#sealedBarriers.add(barrier);
    const room = Math.max(1, limitBytes);
    const { calls, sizeBytes } = this.#outbox.take(this.#chainGoesFirst ? 0 : room);
    const chains = calls.map((call) => chainOf([call], call.start));
    // A backlog of single transactions must not keep the parked calls out.
    this.#chainGoesFirst = this.#parking.isDue && sizeBytes >= room;
    if (this.#parking.isDue && sizeBytes < room) {
      const members = this.#runChain(room - sizeBytes);
      if (members.length > 0) chains.push(chainOf(members, this.#heap.slot));
      for (const member of members) calls.push(member);
    }
    if (this.courtesy.hasOwnClaim && !this.#refusal) {
      const through = this.#parking.claimsServedThrough(this.#heap.slot);
      if (this.courtesy.releaseOwn(through)) chains.push(chainOf([], through));
    }
    return {
      bytes: this.#outbox.encodeBatch(chains),
      settle: (outcome) => this.#settle(calls, barriers, outcome),
    };
  }

  publish(): void {
    if (this.#needsReview) this.#review();
    if (this.#committed.length > 0) for (const call of this.#committed.splice(0)) this.#succeed(call);
    if (this.#passedBarriers.length > 0) for (const barrier of this.#passedBarriers.splice(0)) barrier.pass();
    if (this.isOpen) this.wakeups.wakeDue();
  }

  publishSoon(): void {
    if (this.#isPublishDeferred) return;
    this.#isPublishDeferred = true;
    this.#host.clock.defer(() => {
      this.#isPublishDeferred = false;
      this.publish();
    });
  }

  #reviewSoon(): void {
    if (this.closedBy) return;
    this.#needsReview = true;
    this.publishSoon();
  }

  #review(): void {
    this.#needsReview = false;
    const hadUnsent = this.hasUnsent;
    this.#parking.review();
    if (!hadUnsent && this.hasUnsent) this.#host.wake();
  }

  #runChain(limitBytes: number): Call[] {
    const chain = new OpenChain();
    this.#parking.release((call) => {
      if (chain.sizeBytes >= limitBytes) return false;
      this.#run(call, chain);
      return true;
    });
    undo(chain.log);
    for (const call of chain.calls) this.#parking.noteSent(call);
    if (chain.sizeBytes >= limitBytes) this.#parking.review();
    return chain.calls;
  }

  #run(call: Call, chain?: OpenChain): void {
    if (call.isAnswered) return;
    const attempt = new Attempt(this.#heap);
    attempt.run(call.body, new Context(attempt));
    call.result = attempt.value;
    call.callbacks = attempt.callbacks;
    call.nestedCalls = attempt.nestedCalls;
    // The body itself may have stopped the replica or fired the signal.
    if (call.isAnswered || this.closedBy || call.signal?.aborted) {
      attempt.discard();
      this.#fail(call, this.closedBy ?? call.signal?.reason);
    } else if (attempt.ending === 'commit' && attempt.changes.length > 0) {
      this.#send(call, attempt, chain);
    } else {
      this.#answerLocally(call, attempt, chain);
    }
  }

  #send(call: Call, attempt: Attempt, chain: OpenChain | undefined): void {
    call.reads = distinct(attempt.reads);
    call.writes = distinct(attempt.writes);
    let isEncoded = false;
    try {
      if (this.#refusal) throw this.#refusal;
      if (this.#keep(call) && !attempt.metHeldObject && !this.#parking.mustWait(call)) {
        isEncoded = this.#outbox.encode(call, attempt);
      }
    } catch (error) {
      this.#fail(call, error);
    }
    if (isEncoded && chain) {
      chain.add(call, attempt);
      return;
    }
    attempt.discard();
    if (isEncoded) {
      const hadUnsent = this.hasUnsent;
      this.#outbox.add(call);
      this.#parking.noteSent(call);
      if (!hadUnsent) this.#host.wake();
    } else {
      this.#outbox.forget(call, false);
      if (attempt.metHeldObject) call.reads = distinct(attempt.reads);
      if (!call.isAnswered) this.#parking.add(call);
    }
  }

  #answerLocally(call: Call, attempt: Attempt, chain: OpenChain | undefined): void {
    const changesLocals = attempt.ending === 'commit' && attempt.localSaves?.size;
    const restsOnUncertified =
      (changesLocals && attempt.metHeldObject) || (chain && overlaps(attempt.reads, chain.writes));
    const isTooStale = attempt.wantsFresh && !call.isFresh;
    if (attempt.ending === 'commit' && !restsOnUncertified && !isTooStale) {
      if (changesLocals) this.#noteLocalWrites(Array.from(attempt.localSaves?.keys() ?? [], ({ id }) => id));
      if (chain) this.#succeedSoon(call);
      else this.#succeed(call);
      return;
    }
    attempt.discard();
    call.writes = [];
    call.reads = distinct(attempt.reads);
    if (isTooStale) this.#refresh(call);
    else if (attempt.ending === 'fail' && !restsOnUncertified) this.#fail(call, attempt.value);
    else if (!this.#keep(call)) return;
    else if (restsOnUncertified) this.#parking.add(call);
    else this.#sleep(call);
  }

  #noteLocalWrites(ids: number[]): void {
    this.wakeups.noteWrites(ids);
    if (this.wakeups.hasDue) this.publishSoon();
  }

  #refresh(call: Call): void {
    if (!this.#keep(call)) return;
    call.isFresh = true;
    this.addBarrier({ pass: () => this.start(call, false), fail: (error) => this.#fail(call, error) });
  }

  #sleep(call: Call): void {
    const sleeper = {
      wake: () => {
        call.stopSleeping?.();
        this.#run(call);
      },
    };
    const cancelTimer = this.#host.clock.after(Math.min(LONGEST_PAUSE_MS, 2 ** call.retries++), sleeper.wake);
    this.wakeups.add(sleeper, call.reads);
    call.stopSleeping = () => {
      call.stopSleeping = undefined;
      cancelTimer();
      this.wakeups.remove(sleeper);
    };
  }

  #settle(calls: readonly Call[], barriers: readonly Barrier[], outcome: BatchOutcome): void {
    if (this.closedBy) return;
    const aborted = new Set(typeof outcome === 'string' ? [] : outcome);
    calls.forEach((call, index) => {
      const hasCommitted = typeof outcome !== 'string' && !aborted.has(index);
      this.#parking.noteSettled(call);
      if (hasCommitted && call.capture) this.wakeups.noteWrites(call.capture.changedIds());
      this.#outbox.forget(call, hasCommitted);
      if (hasCommitted) {
        call.stage = 'committed';
        this.#committed.push(call);
      } else if (outcome === 'unknown') {
        this.#fail(call, new OutcomeUnknownError('this replica caught up from a checkpoint'));
      } else if (!call.isAnswered) {
        if (outcome !== 'dropped') call.losses++;
        call.lostAt = this.#heap.slot + 1;
        this.#parking.add(call);
      }
    });
    this.#needsReview ||= !this.#parking.isEmpty;
    for (const barrier of barriers) {
      this.#sealedBarriers.delete(barrier);
      if (typeof outcome === 'string') this.addBarrier(barrier);
      else this.#passedBarriers.push(barrier);
    }
    if (typeof outcome === 'string') this.publishSoon();
  }

  /** Counts a call that has to wait, or rejects it if too many do. */
  #keep(call: Call): boolean {
    if (call.isCounted) return true;
    if (this.#pending.size < MAX_PENDING_CALLS) this.#pending.add(call);
    else this.#fail(call, tooMuchPending());
    return call.isCounted;
  }

  #abandon(call: Call, reason: unknown, why = ''): void {
    if (call.stage === 'committed') return;
    if (call.stage === 'unsent') this.#parking.noteSettled(call);
    if (call.stage === 'unsent' || this.closedBy) this.#outbox.forget(call, false);
    this.#fail(call, call.stage === 'sealed' ? new OutcomeUnknownError(why, { cause: reason }) : reason);
    this.#reviewSoon();
  }

  #succeedSoon(call: Call): void {
    call.stage = 'committed';
    this.#committed.push(call);
    this.publishSoon();
  }

  #succeed(call: Call): void {
    call.isAnswered = true;
    this.#pending.delete(call);
    if (call.nestedCalls) for (const nested of call.nestedCalls) nested.resolve();
    call.resolve(call.result);
    if (call.callbacks) for (const callback of call.callbacks) runCallback(this.#host, callback);
  }

  #fail(call: Call, error: unknown): void {
    call.isAnswered = true;
    call.stopSleeping?.();
    this.#pending.delete(call);
    if (call.nestedCalls) for (const nested of call.nestedCalls) nested.reject(error);
    call.reject(error);
  }
}

function chainOf(calls: readonly Call[], start: number): EncodedChain {
  return { start, transactions: calls.map(({ bytes }) => bytes ?? new Uint8Array(0)) };
}
