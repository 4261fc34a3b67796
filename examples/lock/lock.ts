import { type Stm, TransactionObject } from 'paxos-stm';

@TransactionObject
class Lease {
  /** Rises with each grant, so that a resource can tell the present holder from an earlier one. */
  fence = 0;
  expiresAtMs = 0;
}

/**
 * A lock that its holder loses after a while, so that a crash cannot block the others for ever. A holder
 * that was merely slow may not know of its loss, so what the lock protects must check the fencing number.
 * Clocks that disagree therefore cost time, but never safety.
 */
export class Lock {
  readonly #stm: Stm;
  readonly #lease: Lease;

  private constructor(stm: Stm, lease: Lease) {
    this.#stm = stm;
    this.#lease = lease;
  }

  static async open(stm: Stm, label: string): Promise<Lock> {
    return new Lock(stm, await stm.shared(label, () => new Lease()));
  }

  /** Waits for the lock, and resolves with a fencing number above all earlier ones. */
  acquire(leaseMs: number): Promise<number> {
    return this.#stm.atomic((tx) => {
      // A retry wakes at once on a release, and by itself at least once a second to look at the clock.
      if (Date.now() < this.#lease.expiresAtMs) tx.retry();
      this.#lease.expiresAtMs = Date.now() + leaseMs;
      return ++this.#lease.fence;
    });
  }

  /** Resolves with false if the lock has passed to someone else, who keeps it. */
  release(fence: number): Promise<boolean> {
    return this.#stm.atomic(
      () => {
        if (this.#lease.fence !== fence) return false;
        this.#lease.expiresAtMs = 0;
        return true;
      },
      // A replica that has yet to hear of the grant would refuse, and leave the lock held.
      { fresh: true },
    );
  }
}
