import { ABSENT, type UndoLog, undo } from '../contents/content.ts';
import { Table } from '../contents/table.ts';
import { type Creation, type DecodedTransaction, SET, SPLICE } from '../format/batch.ts';
import { isReference } from '../format/values.ts';
import { Cell } from '../heap/cell.ts';
import { makeChange } from '../heap/change.ts';
import type { Heap } from '../heap/heap.ts';
import type { Demand } from './size-limit.ts';
import {
  frameWeight,
  holdsOnlyNumbers,
  MOST_PER_CHANGE,
  MOST_PER_VALUE,
  valuesWeight,
  valueWeight,
} from './weight.ts';

/** The index of a Map, and the table of objects, are V8 Maps, which can throw when they grow past this. */
const MAX_ENTRIES = 2 ** 23;
const IMPOSSIBLE: Demand = { bytes: Number.POSITIVE_INFINITY, droppedBytes: 0 };

/** Whether the state has room for a transaction whose changes suit their objects. */
export function hasRoomFor(heap: Heap, transaction: DecodedTransaction): boolean {
  const { limit } = heap;
  const { liveWeight } = heap.collector;
  if (!limit.isSet) return true;
  if (overfillsTable(heap, transaction)) return false;
  if (liveWeight + mostGrowthOf(transaction) <= limit.bytes) return true;
  return limit.admits(demandOf(heap, transaction), liveWeight);
}

function overfillsTable(heap: Heap, { creations, changes }: DecodedTransaction): boolean {
  const { liveCount, liveUnits } = heap.collector;
  if (liveUnits + creations.length + changes.length <= MAX_ENTRIES) return false;
  if (liveCount + creations.length > MAX_ENTRIES) return true;
  return changes.some((change) => {
    const content = heap.live(change.id)?.content;
    if (change.op !== SET || change.value === ABSENT || !(content instanceof Table)) return false;
    const key = isReference(change.key) ? heap.live(change.key.id) : change.key;
    return content.size + changes.length > MAX_ENTRIES && content.get(key) === ABSENT;
  });
}

function creationWeight({ type, values }: Creation): number {
  const [first] = values;
  if (first instanceof Uint8Array) return frameWeight(type, first.length / type.elementBytes);
  if (type.kind === 'date') return frameWeight(type, 1);
  const size = type.kind === 'array' ? values.length : values.length / 2;
  return frameWeight(type, size) + valuesWeight(values, type.kind);
}

function creationsWeight(creations: readonly Creation[]): number {
  let weight = 0;
  for (const creation of creations) weight += creationWeight(creation);
  return weight;
}

/** Needs no look at the state, and settles the matter for all but a nearly full one. */
function mostGrowthOf({ creations, changes }: DecodedTransaction): number {
  let weight = creationsWeight(creations) + MOST_PER_CHANGE * changes.length;
  for (const change of changes) {
    if (change.op === SET) weight += MOST_PER_VALUE + valueWeight(change.key) + valueWeight(change.value);
    if (change.op === SPLICE)
      weight += MOST_PER_VALUE * change.values.length + valuesWeight(change.values, 'array');
  }
  return weight;
}

/** Makes the changes, which must suit their objects, and takes them back. */
export function demandOf(heap: Heap, transaction: DecodedTransaction): Demand {
  if (overfillsTable(heap, transaction)) return IMPOSSIBLE;
  const { creations, changes, references } = transaction;
  const standIns = new Map(
    references.map((reference) => [reference.id, heap.live(reference.id) ?? reference]),
  );
  const kept = new Set<unknown>([heap.root]);
  const dropped: Cell[] = [];
  const log: UndoLog = [];
  const context = {
    resolve: (value: unknown): unknown => (isReference(value) ? standIns.get(value.id) : value),
    drop: (value: unknown): void => void (value instanceof Cell && dropped.push(value)),
    log,
  };
  let bytes = creationsWeight(creations);
  for (const change of changes) {
    const cell = heap.live(change.id);
    kept.add(cell);
    if (cell) bytes += makeChange(cell, change, context);
  }
  for (const standIn of standIns.values()) kept.add(standIn);
  const droppedBytes = bytes > 0 ? weightReached(dropped, kept, bytes) : 0;
  undo(log);
  return { bytes, droppedBytes };
}

/** The weight of `cells` and of what they reach other than through `seen`. Stops at `mostBytes`. */
function weightReached(cells: Cell[], seen: Set<unknown>, mostBytes: number): number {
  let weight = 0;
  for (const cell of cells) {
    if (seen.has(cell)) continue;
    seen.add(cell);
    weight += cell.weight;
    if (weight >= mostBytes) return mostBytes;
    if (holdsOnlyNumbers(cell.type)) continue;
    for (const value of cell.content.toArray()) if (value instanceof Cell) cells.push(value);
  }
  return weight;
}
