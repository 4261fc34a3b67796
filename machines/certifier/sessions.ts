import {
  type BatchId,
  birthOf,
  parseBatchId,
  type Session,
  type Slot,
  type Verdicts,
} from '../vocabulary.ts';

// The table by which a batch that is in the log twice counts once.

export const MAX_SESSIONS = 1024;

/** An origin has at most this many batches under way, so it never asks for older verdicts. */
export const MAX_OUTSTANDING = 4;

export interface SessionRecord {
  session: Session;
  next: number;
  lastSlot: Slot;
  /** Those of its latest batches, for an origin that catches up by checkpoint. Release 1 drops `judged`. */
  verdicts: { sequence: number; judged?: number; aborted: number[] }[];
}

/** Replicated state that makes each batch count once, and in its origin's order. */
export interface SessionTable {
  /** Least recently used first. */
  records: SessionRecord[];
  /** The last slot used by a session that has since been evicted. */
  evictedThrough: Slot;
}

export const NO_SESSIONS: SessionTable = { records: [], evictedThrough: 0 };

const recordOf = (table: SessionTable, session: Session): SessionRecord | undefined =>
  table.records.findLast((record) => record.session === session);

/** An unknown session that is old enough to have been evicted can never be told from a duplicate. */
export const hasExpired = (table: SessionTable, session: Session): boolean =>
  birthOf(session) < table.evictedThrough && !recordOf(table, session);

export function turnOf(table: SessionTable, batch: BatchId): 'past' | 'now' | 'later' {
  const { session, sequence } = parseBatchId(batch);
  const next = recordOf(table, session)?.next ?? 0;
  if (sequence === next) return 'now';
  return sequence < next ? 'past' : 'later';
}

/** Whether each batch is the next of a different session in the table, so that none affects another. */
export function areAllNext(table: SessionTable, batches: BatchId[]): boolean {
  return batches.every((batch, index) => {
    const { session, sequence } = parseBatchId(batch);
    return (
      recordOf(table, session)?.next === sequence &&
      !batches.slice(0, index).some((earlier) => earlier.startsWith(`${session}#`))
    );
  });
}

export function admit(table: SessionTable, batch: BatchId, slot: Slot, limit: number): SessionTable {
  const { session, sequence } = parseBatchId(batch);
  const previous = recordOf(table, session);
  const records = table.records.filter((record) => record !== previous);
  records.push({ session, next: sequence + 1, lastSlot: slot, verdicts: previous?.verdicts ?? [] });
  const evicted = records.length > limit ? records.shift() : undefined;
  return { records, evictedThrough: evicted?.lastSlot ?? table.evictedThrough };
}

export function withVerdicts(table: SessionTable, { batch, judged, aborted }: Verdicts): SessionTable {
  const { session, sequence } = parseBatchId(batch);
  const records = table.records.map((record) =>
    record.session === session && record.next > sequence
      ? {
          ...record,
          verdicts: [...record.verdicts.slice(1 - MAX_OUTSTANDING), { sequence, judged, aborted }],
        }
      : record,
  );
  return { ...table, records };
}

export function verdictsIn(table: SessionTable, batch: BatchId): Verdicts | undefined {
  const { session, sequence } = parseBatchId(batch);
  const known = recordOf(table, session)?.verdicts.find((verdict) => verdict.sequence === sequence);
  return known?.judged === undefined ? undefined : { batch, judged: known.judged, aborted: known.aborted };
}

/** Whether `later` can have come from `earlier` by more slots: it lacks no batch that it cannot have evicted. */
export const continues = (later: SessionTable, earlier: SessionTable): boolean =>
  earlier.records.every(({ session, next, lastSlot }) => {
    if (lastSlot <= later.evictedThrough) return true;
    const record = recordOf(later, session);
    return record !== undefined && (record.next === next ? record.lastSlot === lastSlot : record.next > next);
  });
