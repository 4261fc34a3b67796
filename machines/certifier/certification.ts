import type { Slot } from '../vocabulary.ts';
import type { Field, WriteHistory } from './write-history.ts';

/** All that certification knows of a transaction. */
export interface Footprint {
  readonly reads: readonly Field[];
  readonly writes: readonly Field[];
}

/**
 * Transactions that ran back to back on the state after slot `start`, each seeing the writes of those
 * before it. Most chains hold one transaction; long ones form on contended fields.
 */
export interface Chain<T extends Footprint = Footprint> {
  readonly start: Slot;
  readonly transactions: readonly T[];
}

/** `index` counts a batch's transactions across its chains. */
export type Abort = { index: number } & (
  | { cause: 'conflict'; field: Field; writtenAt: Slot }
  | { cause: 'predecessor'; field: Field }
  | { cause: 'inapplicable' }
);

/**
 * Gives each transaction of a batch its verdict, in order, and applies those that commit.
 * `apply` may decline, changing nothing, when a transaction names an object that has been freed.
 */
export function certify<T extends Footprint>(
  chains: readonly Chain<T>[],
  slot: Slot,
  history: WriteHistory,
  apply: (transaction: T) => boolean,
): Abort[] {
  const aborts: Abort[] = [];
  let index = 0;
  for (const { start, transactions } of chains) {
    const committed: T[] = [];
    let neverWritten: Set<Field> | undefined;
    for (const transaction of transactions) {
      const abort = staleReadOf(transaction, index, start, history, neverWritten);
      if (!abort && apply(transaction)) {
        committed.push(transaction);
      } else {
        aborts.push(abort ?? { index, cause: 'inapplicable' });
        neverWritten ??= new Set();
        for (const field of transaction.writes) neverWritten.add(field);
      }
      index++;
    }
    // Recorded only now, because a chain's own writes are what its later members meant to read.
    for (const { writes } of committed) history.record(writes, slot);
  }
  return aborts;
}

function staleReadOf(
  { reads }: Footprint,
  index: number,
  start: Slot,
  history: WriteHistory,
  neverWritten: ReadonlySet<Field> | undefined,
): Abort | undefined {
  for (const field of reads) {
    const writtenAt = history.lastWriteOf(field);
    if (writtenAt > start) return { index, cause: 'conflict', field, writtenAt };
    if (neverWritten?.has(field)) return { index, cause: 'predecessor', field };
  }
  return undefined;
}
