import type { Cancel, Clock, Ports } from '../../ports.ts';
import type { CommonOptions, Tuning } from '../settings.ts';
import { stallMsOf } from './stall-monitor.ts';
import type { Status } from './status.ts';

// Says once what a call or a `start()` is waiting for, when it has waited unusually long.

const CHECK_MS = 1000;

/** A call other than a transaction. */
export interface NamedWait {
  readonly name: string;
  /** What it waits for, unless the status knows better. */
  explanation: string;
}

export interface LongWaitsOwner {
  status(): Status;
  /** How many transactions have waited since `ms` or longer, other than in `tx.retry()`. */
  callsWaitingSince(ms: number): number;
  /** Absent if nobody would hear it. */
  warn: ((details: object, message: string) => void) | undefined;
}

export const EXPLANATIONS = {
  store: 'The store is still being opened or read. It may be large, or the disk may hang.',
  recoverFromCommit: "A recovery listener's recoverFromCommit has not finished.",
  catchingUp: 'The replica is still opening its ports and store, or fetching what it missed.',
  recoveryFinished:
    "A recovery listener's recoveryFinished has not finished. Transactions called before start() wait for it.",
  storage: 'The disk has not answered.',
  commit: "A commit listener's onCommit has not finished, or the checkpoint is still being written.",
};

export function warnerOf({ logger }: CommonOptions, { console }: Ports): LongWaitsOwner['warn'] {
  if (logger) return (details, message) => logger.warn(details, message);
  return console && ((_, message) => console.warn(`paxos-stm: ${message}`));
}

const NOT_STARTED = 'The replica has not been started. Call start().';
const BUSY =
  'No fault is known. Transactions may be very large, too many at once, or in conflict over the same fields.';

/** Warns when calls have waited unusually long: once, however many they are and however long it lasts. */
export class LongWaits {
  readonly #clock: Clock;
  readonly #limitMs: number;
  readonly #owner: LongWaitsOwner;
  readonly #sinceMs = new Map<NamedWait, number>();
  #cancel: Cancel | undefined;
  #wasOverdue = false;
  #quietUntilMs = Number.NEGATIVE_INFINITY;

  constructor(clock: Clock, tuning: Tuning, owner: LongWaitsOwner) {
    this.#clock = clock;
    this.#limitMs = 3 * stallMsOf(tuning);
    this.#owner = owner;
  }

  /** Looks at the waiting calls now and then, until the replica ends. No call has a timer of its own. */
  watch(): void {
    if (this.#cancel || !this.#owner.warn) return;
    this.#cancel = this.#clock.after(CHECK_MS, () => this.#check(), { isBackground: true });
  }

  async during<T>(wait: NamedWait, work: () => Promise<T>): Promise<T> {
    this.#sinceMs.set(wait, this.#clock.now());
    this.watch();
    try {
      return await work();
    } finally {
      this.#sinceMs.delete(wait);
    }
  }

  close(): void {
    this.#cancel?.();
  }

  #check(): void {
    const status = this.#owner.status();
    if (status.phase === 'stopped' || status.phase === 'failed') return;
    this.#cancel = undefined;
    this.watch();

    const nowMs = this.#clock.now();
    const calls = this.#owner.callsWaitingSince(nowMs - this.#limitMs);
    const [named] = [...this.#sinceMs].find(([, sinceMs]) => sinceMs <= nowMs - this.#limitMs) ?? [];
    const isOverdue = calls > 0 || named !== undefined;
    // Only the second look counts, since after a pause of the process the answers may be just arriving.
    const hasLasted = isOverdue && this.#wasOverdue;
    this.#wasOverdue = isOverdue;
    if (!hasLasted) return;
    const isNews = nowMs >= this.#quietUntilMs;
    this.#quietUntilMs = nowMs + this.#limitMs;
    if (isNews) this.#warn(status, named, calls);
  }

  #warn({ id, phase, cause, reason, waitingFor }: Status, named: NamedWait | undefined, calls: number): void {
    const transactions = calls === 1 ? 'A transaction has' : `${calls} transactions have`;
    const who = named ? `${named.name} has` : transactions;
    const why = phase === 'created' ? NOT_STARTED : (reason ?? named?.explanation ?? BUSY);
    const message = `${who} waited for more than ${Math.floor(this.#limitMs / 1000)} s. ${why}`;
    this.#owner.warn?.({ id, phase, cause, waitingFor, calls }, message);
  }
}
