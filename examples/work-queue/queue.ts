import { type Stm, type TransactionContext, TransactionObject } from 'paxos-stm';

/** A queue of bounded length. Producers wait while it is full, and consumers while it is empty. */
@TransactionObject
export class WorkQueue<Job> {
  private readonly jobs: Job[] = [];
  private readonly capacity: number;
  private isClosed = false;

  constructor(capacity: number) {
    this.capacity = capacity;
  }

  put(tx: TransactionContext, job: Job): void {
    if (this.isClosed) throw new Error('The queue is closed.');
    // The transaction sleeps until a commit, on any replica, changes something that it has read.
    if (this.jobs.length >= this.capacity) tx.retry();
    this.jobs.push(job);
  }

  /** Returns `undefined` once the queue is closed and empty. */
  take(tx: TransactionContext): Job | undefined {
    if (this.jobs.length === 0 && !this.isClosed) tx.retry();
    return this.jobs.shift();
  }

  close(): void {
    this.isClosed = true;
  }
}

export const openQueue = <Job>(stm: Stm, label: string, capacity: number): Promise<WorkQueue<Job>> =>
  stm.shared(label, () => new WorkQueue<Job>(capacity));
