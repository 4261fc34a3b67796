import { hasRoomFor } from '../collection/demand.ts';
import { Table } from '../contents/table.ts';
import { type Change, type Creation, type DecodedTransaction, SET, SPLICE } from '../format/batch.ts';
import { isReference } from '../format/values.ts';
import { Cell, contentOf, NO_CONTENT } from './cell.ts';
import { type ChangeContext, makeChange } from './change.ts';
import type { Heap } from './heap.ts';
import { isSameType } from './types.ts';

/** Applies all of a certified transaction, or changes nothing and says why. */
export function applyTransaction(
  heap: Heap,
  transaction: DecodedTransaction,
): 'applied' | 'inapplicable' | 'noRoom' {
  const targets = targetsOf(heap, transaction);
  if (!targets) return 'inapplicable';
  if (!hasRoomFor(heap, transaction)) return 'noRoom';

  const { creations, changes, references } = transaction;
  const context: ChangeContext = {
    resolve: (value) => (isReference(value) ? heap.cells.get(value.id) : value),
    drop: (value) => drop(heap, value),
  };
  if (creations.length > 0) create(heap, creations, context);
  if (heap.collector.isRunning) for (const { id } of references) pin(heap, heap.cells.get(id));
  let index = 0;
  for (const change of changes) {
    const cell = targets[index++];
    if (cell) applyChange(heap, cell, change, context);
  }
  return 'applied';
}

/** The cell of each change, or `undefined` if the transaction does not fit the objects as they are. */
export function targetsOf(heap: Heap, transaction: DecodedTransaction): Cell[] | undefined {
  const { creations, changes, references } = transaction;
  const targets = new Array<Cell>(changes.length);
  let index = 0;
  for (const change of changes) {
    const cell = heap.live(change.id);
    if (!cell || !suits(change, cell)) return undefined;
    targets[index++] = cell;
  }
  return creations.length + references.length === 0 || namesAreValid(heap, transaction) ? targets : undefined;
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

function create(heap: Heap, creations: readonly Creation[], { resolve }: ChangeContext): void {
  const born = creations.map(({ id, type, values }) => {
    const known = heap.known(id);
    const cell = known && isSameType(known.type, type) ? known : new Cell(type, NO_CONTENT);
    cell.id = id;
    heap.admit(cell);
    return { cell, values };
  });
  for (const { cell, values } of born) {
    cell.replaceContent(contentOf(cell.type, values.map(resolve)));
    heap.collector.noteCreation(cell);
    if (heap.collector.isRunning) heap.collector.pin(cell);
  }
}

function applyChange(heap: Heap, cell: Cell, change: Change, context: ChangeContext): void {
  heap.preserve(cell);
  pin(heap, cell);
  const { type, content } = cell;
  const sizeBefore = content.size;
  const addedWeight = makeChange(cell, change, context);
  heap.listener?.noteChange(cell, change);
  heap.overwritten.add(content.size);
  heap.collector.noteChange(cell, content.size - sizeBefore, addedWeight);
  if (content.size > sizeBefore && type.kind === 'record' && content instanceof Table) content.trim();
}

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
