// How a replica handles contention
//
// A call's body runs at once, on committed state, and its transaction is sent. It loses if something that it
// read is written before it is certified. Running it again at once would often lose again, so a call that has
// lost is deferred (`DeferredCalls`). So is a call that is certain to lose, because it read something that an
// uncertified transaction of this replica writes.
//
// Deferred calls run when the next batch is sealed, oldest first. They run back to back, each on the writes of
// those before it, and are sent together as a chain. If one member of a chain loses, those after it lose too.
// In this way any number of calls on one field commit in a single slot. A new call that writes what a deferred
// one read is deferred as well, so that it cannot overtake it.
//
// Between replicas, the log shows everyone which transactions lost. Each loss gives its replica a claim on the
// fields that the loser read (`ContentionClaims`), and the other replicas defer their writes to those fields
// until the claimant says that it has had its turn, or the claim expires. A slow replica or a large transaction
// therefore cannot lose for ever.
//
// All of this only decides when a body runs. Whether a transaction commits is decided by certification alone.
import type { Chain } from '../../../machines/certifier/certification.ts';
import { MalformedDataError, OutcomeUnknownError } from '../../errors.ts';
import { undo } from '../contents/content.ts';
import type { BatchOutcome, MemoryHost, SealedBatch } from '../contract.ts';
import { type DecodedTransaction, decodeBatch } from '../format/batch.ts';
import { distinct } from '../heap/fields.ts';
import type { Heap } from '../heap/heap.ts';
import { Attempt } from '../transactions/attempt.ts';
import type { Call } from '../transactions/call.ts';
import { Context } from '../transactions/context.ts';
import { type Barrier, Barriers } from './barriers.ts';
import { ContentionClaims } from './contention-claims.ts';
import { DeferredCalls } from './deferred-calls.ts';
import { PendingCalls } from './pending-calls.ts';
import { RefusedCalls } from './refused-calls.ts';
import { OpenChain, UnsentTransactions } from './unsent-transactions.ts';
import { Wakeups } from './wakeups.ts';

const LONGEST_PAUSE_MS = 1000;
const UNREADABLE_BATCH =
  'The replicas could not read the batch with this transaction, so nothing in it was written.';

/** Whether the call may not end without a commit yet, because this replica could be behind. */
const needsBarrier = (call: Call, attempt: Attempt): boolean =>
  (call.wantsFresh || attempt.wantsFresh) && !call.isFresh;

/** Decides when each call's body runs, and what becomes of the attempt. */
export class CallScheduler {
  readonly wakeups = new Wakeups();
  readonly claims: ContentionClaims;
  readonly refused: RefusedCalls;
  isOpen = false;
  closedBy: Error | undefined;
  /** Something has ended that deferred calls may have waited for. */
  needsReview = false;
  readonly #host: MemoryHost;
  readonly #heap: Heap;
  readonly #isStrict: boolean;
  readonly #deferred: DeferredCalls;
  readonly #pending: PendingCalls;
  readonly #unsent = new UnsentTransactions();
  readonly #barriers = new Barriers();
  #beforeOpen: Call[] = [];
  #refusal: Error | undefined;
  #isPublishDeferred = false;
  #hasWithdrawals = false;
  #chainGoesFirst = false;

  constructor(host: MemoryHost, heap: Heap, isStrict: boolean) {
    this.#isStrict = isStrict;
    this.#host = host;
    this.#heap = heap;
    this.claims = new ContentionClaims(host.clock, () => this.#reviewSoon());
    this.#deferred = new DeferredCalls(this.claims);
    this.refused = new RefusedCalls(heap, {
      retry: (call) => {
        this.#deferred.add(call);
        this.needsReview = true;
      },
      fail: (call, error) => this.#pending.fail(call, error),
    });
    this.#pending = new PendingCalls(host, (call) => this.#abandon(call, call.signal?.reason));
  }

  get pendingCalls(): PendingCalls {
    return this.#pending;
  }

  get hasUnsent(): boolean {
    return !this.closedBy && (this.#unsent.hasUnsent || this.#deferred.isDue || this.#barriers.hasUnsent);
  }

  start(call: Call): void {
    if (this.isOpen) this.#run(call);
    else if (this.#pending.keep(call)) this.#beforeOpen.push(call);
  }

  /**
   * Runs the body once this replica has all that was committed before now. If nothing has been written by
   * then, `answer` is called instead, since the attempt that it comes from saw the current state after all.
   */
  startAfterBarrier(call: Call, answer?: () => void): void {
    if (!this.#pending.keep(call)) return;
    const { writeCount } = this.wakeups;
    call.isFresh = true;
    this.addBarrier({
      pass: () => {
        if (answer && writeCount === this.wakeups.writeCount && !call.isAnswered) answer();
        else this.start(call);
      },
      fail: (error) => this.#pending.fail(call, error),
      isWithdrawn: () => call.isAnswered,
    });
  }

  open(): void {
    this.isOpen = true;
    for (const call of this.#beforeOpen.splice(0)) this.#run(call);
    this.publish();
  }

  addBarrier(barrier: Barrier): void {
    const hadUnsent = this.hasUnsent;
    this.#barriers.add(barrier);
    if (!hadUnsent) this.#host.wake();
  }

  refuseWrites(error: Error | undefined): void {
    this.#refusal = error;
    if (!error) return;
    for (const call of this.#pending.all()) {
      if (call.stage !== 'sealed' && call.writes.length > 0) this.#abandon(call, error);
    }
  }

  close(reason: Error): void {
    if (this.closedBy) return;
    this.closedBy = reason;
    for (const call of this.#pending.all()) {
      if (call.stage === 'committed') this.#pending.resolve(call);
      else this.#abandon(call, reason);
    }
    this.#barriers.close(reason);
    this.claims.clear();
    this.wakeups.clear();
  }

  seal(limitBytes: number): SealedBatch {
    const barriers = this.#barriers.seal();
    const room = Math.max(1, limitBytes);
    if (!this.#deferred.isEmpty) this.#recallBlockers();
    const { isDue } = this.#deferred;
    const draft = this.#unsent.take(isDue && this.#chainGoesFirst ? 0 : room);
    // If single transactions fill this batch, the deferred calls get the next one to themselves.
    this.#chainGoesFirst = isDue && draft.sizeBytes >= room;
    if (isDue && draft.sizeBytes < room) {
      const members = this.#runChain(room - draft.sizeBytes);
      if (members.length > 0) draft.addChain(this.#heap.slot, members);
    }
    if (this.claims.hasOwnClaim && !this.#refusal) {
      const through = this.#deferred.claimsServedThrough(this.#heap.slot);
      if (this.claims.releaseOwn(through)) draft.addChain(through, []);
    }
    // A body in the chain may have stopped the replica.
    const bytes = this.#unsent.encodeBatch(this.closedBy ? [] : draft.chains);
    const { calls } = draft;
    this.refused.noteSealed(calls);
    const settle = (outcome: BatchOutcome): void => {
      this.refused.noteSettled(calls);
      this.#unsent.forgetBatch(bytes);
      this.#settle(calls, barriers, outcome);
    };
    return { bytes, settle };
  }

  /** This replica's own transactions were decoded once already, before they were sent. */
  decode(bytes: Uint8Array): readonly Chain<DecodedTransaction>[] {
    return this.#unsent.decodedBatch(bytes) ?? decodeBatch(bytes, this.#heap.format);
  }

  publish(): void {
    this.refused.review();
    if (this.needsReview) this.#review();
    this.#pending.publish();
    this.#barriers.publish();
    if (this.isOpen) this.wakeups.wakeDue();
  }

  #publishSoon(): void {
    if (this.#isPublishDeferred) return;
    this.#isPublishDeferred = true;
    this.#host.clock.defer(() => {
      this.#isPublishDeferred = false;
      this.publish();
    });
  }

  #reviewSoon(): void {
    this.needsReview = true;
    if (!this.closedBy) this.#publishSoon();
  }

  #review(): void {
    this.needsReview = false;
    if (this.#hasWithdrawals) {
      // Without a majority nothing is sealed, and withdrawn calls would pile up.
      this.#hasWithdrawals = false;
      this.#unsent.dropAnswered();
      this.#barriers.dropWithdrawn();
      this.#beforeOpen = this.#beforeOpen.filter((call) => !call.isAnswered);
    }
    const hadUnsent = this.hasUnsent;
    this.#deferred.review();
    if (!hadUnsent && this.hasUnsent) this.#host.wake();
  }

  /** Defers the unsent calls that deferred ones wait for. They all go in one chain then, instead of in two slots. */
  #recallBlockers(): void {
    const blockers = this.#unsent.recall((call) => this.#deferred.waitsFor(call));
    for (const call of blockers) {
      this.#deferred.noteSettled(call);
      this.#deferred.add(call);
    }
    if (blockers.length > 0) this.#deferred.review();
  }

  #runChain(limitBytes: number): Call[] {
    const chain = new OpenChain();
    this.#deferred.release((call) => {
      if (chain.sizeBytes >= limitBytes) return false;
      this.#run(call, chain);
      return true;
    });
    undo(chain.log);
    for (const call of chain.calls) this.#deferred.noteSent(call);
    if (chain.sizeBytes >= limitBytes) this.#deferred.review();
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
    if (this.closedBy || call.signal?.aborted) {
      attempt.discard();
      this.#pending.fail(call, this.closedBy ?? call.signal?.reason);
    } else if (attempt.ending === 'commit' && attempt.changes.hasWrites) {
      this.#send(call, attempt, chain);
    } else {
      this.#answerLocally(call, attempt, chain);
    }
  }

  #send(call: Call, attempt: Attempt, chain: OpenChain | undefined): void {
    let isEncoded: boolean;
    try {
      isEncoded = this.#encodeUnlessBlocked(call, attempt);
    } catch (error) {
      attempt.discard();
      this.#unsent.forget(call, false);
      call.writes = [];
      // On current state the body may well write something else, or nothing.
      if (needsBarrier(call, attempt)) this.startAfterBarrier(call);
      else this.#pending.fail(call, error);
      return;
    }
    if (isEncoded && chain) {
      chain.add(call, attempt);
      return;
    }
    attempt.discard();
    if (isEncoded) {
      const hadUnsent = this.hasUnsent;
      this.#unsent.add(call);
      this.#deferred.noteSent(call);
      if (!hadUnsent) this.#host.wake();
    } else {
      this.#unsent.forget(call, false);
      if (!call.isAnswered) this.#deferred.add(call);
    }
  }

  #encodeUnlessBlocked(call: Call, attempt: Attempt): boolean {
    call.reads = distinct(attempt.reads);
    call.writes = distinct(attempt.writes);
    if (this.#refusal) throw this.#refusal;
    if (!this.#pending.keep(call) || attempt.metHeldObject || this.#deferred.mustWait(call)) return false;
    return this.#unsent.encode(call, attempt);
  }

  /** For an attempt that has nothing to send. No caller is answered from a write that is not yet committed. */
  #answerLocally(call: Call, attempt: Attempt, chain: OpenChain | undefined): void {
    if (attempt.ending !== 'retry' && needsBarrier(call, attempt)) {
      this.#confirm(call, attempt, chain);
      return;
    }
    const changedLocals =
      attempt.ending === 'commit' && attempt.localSaves?.size ? attempt.localSaves : undefined;
    const restsOnUncertified =
      (changedLocals && attempt.metHeldObject) || chain?.writes.hasAny(attempt.reads);
    if (attempt.ending === 'commit' && !restsOnUncertified) {
      if (changedLocals) this.wakeups.noteWrites(Array.from(changedLocals.keys(), ({ id }) => id));
      if (chain || (changedLocals && this.wakeups.hasDue)) this.#publishSoon();
      if (chain) this.#pending.noteCommitted(call);
      else this.#pending.succeed(call);
      return;
    }
    attempt.discard();
    call.writes = [];
    call.reads = distinct(attempt.reads);
    if (attempt.ending === 'fail' && !restsOnUncertified) this.#pending.fail(call, attempt.value);
    else if (!this.#pending.keep(call)) return;
    else if (restsOnUncertified) this.#deferred.add(call);
    else this.#sleep(call);
  }

  /** Certification proves that a commit saw current state. Any other ending of a fresh call needs a barrier. */
  #confirm(call: Call, attempt: Attempt, chain: OpenChain | undefined): void {
    const { ending, value } = attempt;
    const mayStand = !chain && !attempt.localSaves?.size && !attempt.metHeldObject;
    const answer = (): void =>
      ending === 'commit' ? this.#pending.succeed(call) : this.#pending.fail(call, value);
    attempt.discard();
    call.writes = [];
    this.startAfterBarrier(call, mayStand ? answer : undefined);
  }

  #sleep(call: Call): void {
    const wake = (): void => {
      call.stopSleeping?.();
      call.waitingSinceMs = this.#host.clock.now();
      this.#run(call);
    };
    const sleeper = { wake };
    const cancelTimer = this.#host.clock.after(Math.min(LONGEST_PAUSE_MS, 2 ** call.retries++), wake);
    this.wakeups.add(sleeper, call.reads);
    call.stopSleeping = () => {
      call.stopSleeping = undefined;
      cancelTimer();
      this.wakeups.remove(sleeper);
    };
  }

  #settle(calls: readonly Call[], barriers: readonly Barrier[], outcome: BatchOutcome): void {
    if (this.closedBy) return;
    const verdicts = typeof outcome === 'string' ? undefined : outcome;
    calls.forEach((call, index) => {
      const verdict = verdicts?.[index];
      const hasCommitted = verdict === 'committed';
      this.#deferred.noteSettled(call);
      if (hasCommitted && call.capture) this.wakeups.noteWrites(call.capture.changedIds());
      if (hasCommitted && this.#isStrict) call.originals = call.capture?.adopted;
      // Its batch was sealed after the call began, so it has served as a barrier.
      if (verdict) call.isFresh = true;
      this.#unsent.forget(call, hasCommitted);
      if (hasCommitted) {
        this.#pending.noteCommitted(call);
      } else if (outcome === 'unknown') {
        this.#pending.fail(call, new OutcomeUnknownError('this replica caught up from a checkpoint'));
      } else if (verdicts && !verdict) {
        this.#pending.fail(call, new MalformedDataError(UNREADABLE_BATCH));
      } else if (!call.isAnswered && !this.refused.take(call)) {
        if (verdict) call.losses++;
        call.lostAt = this.claims.lastOwnClaimAt;
        this.#deferred.add(call);
      }
    });
    this.needsReview ||= !this.#deferred.isEmpty;
    const hadUnsent = this.hasUnsent;
    this.#barriers.settle(barriers, verdicts !== undefined);
    if (!hadUnsent && this.hasUnsent) this.#host.wake();
    if (!verdicts) this.#publishSoon();
  }

  #abandon(call: Call, reason: unknown): void {
    if (call.stage === 'committed') return;
    if (call.stage === 'unsent') this.#deferred.noteSettled(call);
    if (call.stage === 'unsent' || this.closedBy) this.#unsent.forget(call, false);
    const why = this.closedBy ? 'the replica stopped' : 'its signal fired';
    this.#pending.fail(
      call,
      call.stage === 'sealed' ? new OutcomeUnknownError(why, { cause: reason }) : reason,
    );
    this.#hasWithdrawals = true;
    this.#reviewSoon();
  }
}
