import { type Change, CLEAR, type Creation, type DecodedTransaction, SET, SPLICE } from '../format/batch.ts';
import { isReference } from '../format/values.ts';
import { Cell, contentOf, NO_CONTENT } from './cell.ts';
import { ABSENT } from './content.ts';
import type { Heap } from './heap.ts';
import { isSameType } from './types.ts';

/** Applies all of a certified transaction, or returns false and changes nothing. */
export function applyTransaction(heap: Heap, transaction: DecodedTransaction): boolean {
  const { creations, changes, references } = transaction;
  const targets = new Array<Cell>(changes.length);
  let index = 0;
  for (const change of changes) {
    const cell = heap.live(change.id);
    if (!cell || !suits(change, cell)) return false;
    targets[index++] = cell;
  }
  if (creations.length + references.length > 0 && !namesAreValid(heap, transaction)) return false;

  if (creations.length > 0) create(heap, creations);
  if (heap.collector.isRunning) for (const { id } of references) pin(heap, heap.cells.get(id));
  index = 0;
  for (const change of changes) {
    const cell = targets[index++];
    if (cell) applyChange(heap, cell, change);
  }
  return true;
}

function suits(change: Change, { type, content }: Cell): boolean {
  if (change.op !== SET) return 'splice' in content === (change.op === SPLICE);
  const { key } = change;
  if (type.kind === 'record') return typeof key === 'string';
  return !('splice' in content) || (typeof key === 'number' && key >>> 0 === key);
}

function namesAreValid(heap: Heap, { creations, references }: DecodedTransaction): boolean {
  const created = new Set<number>();
  for (const { id } of creations) {
    if (created.has(id) || heap.live(id)) return false;
    created.add(id);
  }
  return references.every(({ id }) => created.has(id) || heap.live(id));
}

function create(heap: Heap, creations: readonly Creation[]): void {
  const born = creations.map(({ id, type, values }) => {
    const known = heap.known(id);
    const cell = known && isSameType(known.type, type) ? known : new Cell(type, NO_CONTENT);
    cell.id = id;
    heap.admit(cell);
    return { cell, values };
  });
  const resolveHere = (value: unknown): unknown => resolve(heap, value);
  for (const { cell, values } of born) {
    cell.replaceContent(contentOf(cell.type, values.map(resolveHere)));
    heap.collector.noteCreation(cell);
    if (heap.collector.isRunning) heap.collector.pin(cell);
  }
}

function applyChange(heap: Heap, cell: Cell, change: Change): void {
  heap.preserve(cell);
  pin(heap, cell);
  const { content } = cell;
  const sizeBefore = content.size;
  if (change.op === SET) {
    const key = resolve(heap, change.key);
    const value = resolve(heap, change.value);
    drop(heap, 'splice' in content ? content.set(Number(key), value) : content.set(key, value));
    if (value === ABSENT) drop(heap, key);
  } else if (change.op === SPLICE && 'splice' in content) {
    const values = change.values.map((value) => resolve(heap, value));
    for (const value of content.splice(change.start, change.count, values)) drop(heap, value);
  } else if (change.op === CLEAR && 'clear' in content) {
    for (const value of content.toArray()) drop(heap, value);
    content.clear();
  }
  heap.overwritten.add(content.size);
  heap.collector.noteChange(content.size - sizeBefore);
}

const resolve = (heap: Heap, value: unknown): unknown =>
  isReference(value) ? heap.cells.get(value.id) : value;

function drop(heap: Heap, value: unknown): void {
  heap.overwritten.add(value);
  if (!(value instanceof Cell)) return;
  heap.collector.noteDroppedReference();
  pin(heap, value);
}

function pin(heap: Heap, cell: Cell | undefined): void {
  if (!cell || !heap.collector.isRunning || cell.pinnedIn === heap.collector.epoch) return;
  heap.preserve(cell);
  heap.collector.pin(cell);
}
