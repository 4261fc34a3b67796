import type { Chain } from '../../../machines/certifier/certification.ts';
import type { Field } from '../../../machines/certifier/write-history.ts';
import type { Session, Slot } from '../../../machines/vocabulary.ts';
import type { Cancel, Clock } from '../../ports.ts';
import type { TransactionRecord } from '../format/batch.ts';
import { FieldFilter } from '../heap/fields.ts';

/**
 * A transaction that is older than the write history is aborted no matter what it read, so it needs a claim on
 * all fields. That pauses every write in the cluster, and is granted only after this many losses.
 */
const LOSSES_TO_CLAIM_ALL = 6;
/** Claims expire, because a claimant may have crashed. Each loss doubles the time, so a slow one gets enough. */
const FIRST_WAIT_MS = 40;
const LONGEST_WAIT_MS = 8000;
const MAX_CLAIMS = 256;

interface BatchPlace {
  readonly origin: Session;
  readonly isOwn: boolean;
  readonly slot: Slot;
  /** The last slot whose writes the history had forgotten when the batch was certified. */
  readonly forgottenThrough: Slot;
}

interface Claim extends BatchPlace {
  readonly reads: FieldFilter;
  readonly coversAll: boolean;
  readonly madeAtMs: number;
  readonly expiresAtMs: number;
}

/**
 * The claims that are in force, oldest first; call-scheduler.ts explains their purpose. A batch with losers
 * gives the replica that sent it one claim on all that they read. That replica ends its claims by sending an
 * empty chain, whose `start` is the slot of the last claim that it gives up.
 *
 * Every replica sees the claims in the order of the log, so two claimants never wait for each other.
 */
export class ContentionClaims {
  lastOwnClaimAt: Slot = 0;
  readonly #clock: Clock;
  readonly #onExpiry: () => void;
  #claims: Claim[] = [];
  #cancelTimer: Cancel | undefined;

  constructor(clock: Clock, onExpiry: () => void) {
    this.#clock = clock;
    this.#onExpiry = onExpiry;
  }

  get hasOwnClaim(): boolean {
    return this.#claims.some(({ isOwn }) => isOwn);
  }

  /** Returns whether a claim has ended. */
  noteVerdicts(
    from: BatchPlace,
    chains: readonly Chain<TransactionRecord>[],
    aborted: readonly number[],
  ): boolean {
    const last = chains.at(-1);
    const hasReleased =
      last?.transactions.length === 0 &&
      this.#drop(({ origin, slot }) => origin === from.origin && slot <= last.start);
    if (aborted.length > 0) this.#claim(from, chains, aborted);
    return hasReleased;
  }

  /** Whether a call must give way. Claims that are newer than one of this replica's own hold back none of its calls. */
  holdsBack({ writes, waitingSinceMs }: { writes: readonly Field[]; waitingSinceMs: number }): boolean {
    for (const claim of this.#claims) {
      if (claim.isOwn) break;
      // A replica that makes claim after claim must not hold a call back for ever.
      if (claim.madeAtMs > waitingSinceMs + LONGEST_WAIT_MS) break;
      if (claim.coversAll || claim.reads.hasAny(writes)) return true;
    }
    return false;
  }

  /** Ends this replica's claims up to the slot `through`. Returns whether it had any, so that the others must be told. */
  releaseOwn(through: Slot): boolean {
    return this.#drop(({ isOwn, slot }) => isOwn && slot <= through);
  }

  clear(): void {
    this.#drop(() => true);
  }

  #claim(from: BatchPlace, chains: readonly Chain<TransactionRecord>[], aborted: readonly number[]): void {
    const losers = new Set(aborted);
    const reads = new FieldFilter();
    let mostLosses = 0;
    let coversAll = false;
    let index = 0;
    for (const { start, transactions } of chains) {
      for (const transaction of transactions) {
        if (!losers.has(index++)) continue;
        const losses = transaction.losses + 1;
        mostLosses = Math.max(mostLosses, losses);
        coversAll ||= start < from.forgottenThrough && losses >= LOSSES_TO_CLAIM_ALL;
        reads.addAll(transaction.reads);
      }
    }
    if (reads.isEmpty || this.#claims.length >= MAX_CLAIMS) return;
    const waitMs = Math.min(LONGEST_WAIT_MS, FIRST_WAIT_MS * 2 ** (mostLosses - 1));
    if (from.isOwn) this.lastOwnClaimAt = from.slot;
    const madeAtMs = this.#clock.now();
    this.#claims.push({ ...from, reads, coversAll, madeAtMs, expiresAtMs: madeAtMs + waitMs });
    this.#setTimer();
  }

  #drop(isOver: (claim: Claim) => boolean): boolean {
    if (!this.#claims.some(isOver)) return false;
    this.#claims = this.#claims.filter((claim) => !isOver(claim));
    this.#setTimer();
    return true;
  }

  #setTimer(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    if (this.#claims.length === 0) return;
    const dueAtMs = Math.min(...this.#claims.map(({ expiresAtMs }) => expiresAtMs));
    this.#cancelTimer = this.#clock.after(Math.max(0, dueAtMs - this.#clock.now()), () => {
      this.#drop(({ expiresAtMs }) => expiresAtMs <= dueAtMs);
      this.#onExpiry();
    });
  }
}
