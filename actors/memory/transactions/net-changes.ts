// Rewrites the changes of a body as the fewest that have the same effect. The fields that the body read and
// wrote stay as they were, so the transaction conflicts with the same others.
import { ABSENT, type IndexedContent } from '../contents/content.ts';
import { type Change, CLEAR, SET, SPLICE } from '../format/batch.ts';
import { Cell } from '../heap/cell.ts';

export type RecordedChange = Change & { readonly cell: Cell };

/** `changes` must be the last that were made. `areAll` says that none came before them. */
export function netChanges(changes: readonly RecordedChange[], areAll: boolean): RecordedChange[] {
  const byCell = new Map<Cell, RecordedChange[]>();
  for (const change of changes) {
    const own = byCell.get(change.cell);
    if (own) own.push(change);
    else byCell.set(change.cell, [change]);
  }
  return [...byCell].flatMap(([cell, own]) => {
    if (own.length === 1) return own;
    return 'splice' in cell.content ? netOfIndexed(cell, cell.content, own) : netOfKeyed(own, areAll);
  });
}

function netOfKeyed(changes: readonly RecordedChange[], areAll: boolean): RecordedChange[] {
  let clearing: RecordedChange[] = [];
  const deletions = new Map<unknown, RecordedChange>();
  // A Map orders these as the object does: by the first write since the key was last deleted.
  const writes = new Map<unknown, RecordedChange>();
  for (const change of changes) {
    if (change.op !== SET) {
      clearing = [change];
      deletions.clear();
      writes.clear();
    } else if (change.value !== ABSENT) {
      writes.set(change.key, change);
    } else {
      writes.delete(change.key);
      const isNewObject = areAll && change.key instanceof Cell && !change.key.isShared;
      if (clearing.length === 0 && !isNewObject) deletions.set(change.key, change);
    }
  }
  return [...clearing, ...deletions.values(), ...writes.values()];
}

/** Neighbouring elements that some changes leave alone, and where they are before and after those changes. */
interface KeptRun {
  readonly before: number;
  readonly after: number;
  readonly length: number;
}

/** One splice for each gap between the kept runs, with the elements that are there now. */
function netOfIndexed(cell: Cell, content: IndexedContent, changes: readonly Change[]): RecordedChange[] {
  const splices: RecordedChange[] = [];
  let [oldEnd, start] = [0, 0];
  for (const { before, after, length } of keptByAll(changes, 0, changes.length)) {
    const count = before - oldEnd;
    const values: unknown[] = [];
    for (let index = start; index < after; index++) values.push(content.get(index));
    if (count + values.length > 0) splices.push({ op: SPLICE, id: cell.id, cell, start, count, values });
    oldEnd = before + length;
    start = after + length;
  }
  return splices;
}

/** Goes by halves, because adding one change at a time to a long list of runs would take quadratic time. */
function keptByAll(changes: readonly Change[], from: number, to: number): KeptRun[] {
  if (to - from === 1) return keptBy(changes[from]);
  const middle = (from + to) >>> 1;
  return keptByBoth(keptByAll(changes, from, middle), keptByAll(changes, middle, to));
}

/** The last run has no end, so the array's length is not needed. */
function keptBy(change: Change | undefined): KeptRun[] {
  if (!change || change.op === CLEAR)
    throw new Error('An array has a change that only a collection can have.');
  const start = change.op === SET ? Number(change.key) : change.start;
  const removed = change.op === SET ? 1 : change.count;
  const added = change.op === SET ? 1 : change.values.length;
  return [
    { before: 0, after: 0, length: start },
    { before: start + removed, after: start + added, length: Number.POSITIVE_INFINITY },
  ];
}

function keptByBoth(earlier: readonly KeptRun[], later: readonly KeptRun[]): KeptRun[] {
  const kept: KeptRun[] = [];
  let [earlierAt, laterAt] = [0, 0];
  for (;;) {
    const first = earlier[earlierAt];
    const second = later[laterAt];
    if (!first || !second) return kept;
    // These are indexes in the array as it was between the two.
    const firstEnd = first.after + first.length;
    const secondEnd = second.before + second.length;
    const start = Math.max(first.after, second.before);
    const length = Math.min(firstEnd, secondEnd) - start;
    if (length > 0) {
      kept.push({
        before: first.before + start - first.after,
        after: second.after + start - second.before,
        length,
      });
    }
    if (firstEnd <= secondEnd) earlierAt++;
    else laterAt++;
  }
}
