// Every read and write of a cell passes through here, and is recorded in the running attempt.
import { NoTransactionError, NotShareableError } from '../api/errors.ts';
import {
  ABSENT,
  type Content,
  type IndexedContent,
  type KeyedContent,
  type UndoLog,
} from '../contents/content.ts';
import { CLEAR, leastBytesOfChange, SET, SPLICE } from '../format/batch.ts';
import { adopt, existingCellOf, isObject, isPlainPrimitive } from '../heap/adoption.ts';
import { Cell } from '../heap/cell.ts';
import { ANY_DATE, ANY_ELEMENT, fieldOf, SHAPE } from '../heap/fields.ts';
import { nameOf, problemWith, SYMBOL_KEY_PROBLEM, stepTo } from '../heap/refusals.ts';
import { MAX_TRANSACTION_BYTES, transactionTooLarge } from '../limits.ts';
import { type Attempt, running } from '../transactions/attempt.ts';

/** A splice that touches more indexes than this conflicts with every access to the array instead. */
const LISTED_INDEXES = 64;

export function track(cell: Cell, key: unknown): void {
  running.attempt?.read(cell, key);
}

/** The stored value, or `ABSENT`. */
export function read<Key>(cell: Cell<Content & { get(key: Key): unknown }>, key: Key): unknown {
  running.attempt?.read(cell, key);
  return cell.content.get(key);
}

export function sizeOf(cell: Cell): number {
  track(cell, SHAPE);
  return cell.content.size;
}

/** The form in which a Map or Set holds `key`, if it does. */
export function storedKey({ content }: Cell<KeyedContent>, key: unknown): unknown {
  if (!isObject(key)) return key;
  const cell = existingCellOf(key);
  if (!cell) return key;
  if (content.original) {
    return [cell.handle, cell.content.original].find((form) => form && content.get(form) !== ABSENT) ?? key;
  }
  running.attempt?.mention(cell);
  return cell;
}

/** Sets a key or an index, or deletes it if `value` is `ABSENT`. Returns what was there. */
export function write<Key>(cell: Cell<Content & Settable<Key>>, key: Key, value: unknown): unknown {
  const attempt = recorderOf(cell, key);
  const content: Settable<unknown> = cell.content;
  if (cell.content.original) return writeLocal(cell, key, value);
  if (typeof key === 'symbol' && cell.type.kind === 'record') refuse(cell, key, SYMBOL_KEY_PROBLEM);
  const change = {
    op: SET,
    id: cell.id,
    cell,
    key: storable(key, cell, key),
    value: storable(value, cell, key),
  } as const;
  if (!attempt) return writeLocal(cell, change.key, change.value);

  noteStore(attempt, change.key, cell, key);
  noteStore(attempt, change.value, cell, key);
  const field = fieldOf(cell.id, change.key);
  const earlier = attempt.changes.overwrittenBy(change, field);
  // The undo step and the fields of an earlier write serve this one too.
  const previous = content.set(change.key, change.value, earlier ? undefined : attempt.sharedLog);
  if (earlier) {
    attempt.changes.overwrite(earlier, change.value);
  } else {
    // Whether this changes the shape depends on what was there, so a write is a read as well.
    attempt.reads.push(field);
    attempt.writes.push(field);
    const changesShape = (previous === ABSENT) !== (value === ABSENT) || cell.type.kind === 'binary';
    if (changesShape) attempt.writes.push(fieldOf(cell.id, SHAPE));
    if (cell.type.kind === 'date') attempt.writes.push(ANY_DATE);
    if (cell.type.kind === 'array') attempt.writes.push(fieldOf(cell.id, ANY_ELEMENT));
    attempt.changes.addSet(change, field);
  }
  attempt.checkSize();
  return previous;
}

function writeLocal(cell: Cell, key: unknown, value: unknown): unknown {
  const content: Settable<unknown> = cell.content;
  checkNotFrozen(cell, key, value !== ABSENT);
  const previous = content.set(key, value);
  running.attempt?.noteLocalChange(cell, [previous], previous === ABSENT ? [key, value] : [value]);
  return previous;
}

function spliceLocal(cell: Cell<IndexedContent>, start: number, count: number, values: unknown[]): unknown[] {
  checkNotFrozen(cell, ABSENT, false);
  const removed = cell.content.splice(start, count, values);
  running.attempt?.noteLocalChange(cell, removed, values);
  return removed;
}

/** Until a plain value is shared, its handle changes the original, which its owner may have locked. */
function checkNotFrozen(cell: Cell, key: unknown, isAssignment: boolean): void {
  const { original } = cell.content;
  const { kind } = cell.type;
  if (!original || (kind !== 'record' && kind !== 'array') || Object.isExtensible(original)) return;
  if (isAssignment && Object.getOwnPropertyDescriptor(original, String(key))?.writable) return;
  refuse(cell, key, 'it is frozen or sealed. Store a copy of it, and change that');
}

type Settable<Key> = { set(key: Key, value: unknown, log?: UndoLog): unknown };

export function clear(cell: Cell<KeyedContent>): void {
  const attempt = recorderOf(cell, ABSENT);
  cell.content.clear(attempt?.sharedLog);
  attempt?.writes.push(cell.id);
  attempt?.changes.addMove({ op: CLEAR, id: cell.id, cell });
  attempt?.checkSize();
}

/** Returns the stored values that it removed. The range must lie within the array. */
export function splice(
  cell: Cell<IndexedContent>,
  start: number,
  count: number,
  items: unknown[],
): unknown[] {
  const attempt = recorderOf(cell, ABSENT);
  const { content, id } = cell;
  if (content.original) return spliceLocal(cell, start, count, items);
  const values = items.map((item, offset) => storable(item, cell, start + offset));
  if (!attempt) return spliceLocal(cell, start, count, values);

  const change = { op: SPLICE, id, cell, start, count, values } as const;
  // Before the work that grows with the values.
  if (values.length > LISTED_INDEXES && leastBytesOfChange(change) > MAX_TRANSACTION_BYTES) {
    attempt.refuse(transactionTooLarge());
  }
  for (let at = 0; at < values.length; at++) noteStore(attempt, values[at], cell, start + at);
  const touched = Math.max(count, items.length);
  const movesTheRest = count !== items.length && start + count < content.size;
  attempt.read(cell, SHAPE);
  if (movesTheRest) attempt.read(cell, ANY_ELEMENT);
  // Every write to a typed array changes its shape, so that read stands for the elements.
  if (cell.type.kind !== 'binary') {
    for (let index = start; index < start + count; index++) attempt.read(cell, index);
  }
  if (movesTheRest || touched > LISTED_INDEXES) {
    attempt.writes.push(id);
  } else {
    attempt.writes.push(fieldOf(id, SHAPE));
    for (let index = start; index < start + touched; index++) attempt.writes.push(fieldOf(id, index));
  }
  const removed = content.splice(start, count, values, attempt.sharedLog);
  attempt.changes.addMove(change);
  attempt.checkSize();
  return removed;
}

export function refuse(cell: Cell, key: unknown, problem: string): never {
  throw new NotShareableError(pathTo(cell, key), problem);
}

const pathTo = (cell: Cell, key: unknown): string =>
  nameOf(cell) + (key === ABSENT ? '' : stepTo(key, cell.type.kind));

/** Checks that the cell may change now. Returns the attempt that must record the change, if any. */
function recorderOf(cell: Cell, key: unknown): Attempt | undefined {
  const { attempt } = running;
  if (attempt) return attempt.prepareToChange(cell) ? attempt : undefined;
  if (cell.owner) throw new NoTransactionError(pathTo(cell, key));
  return undefined;
}

function storable(value: unknown, target: Cell, key: unknown): unknown {
  if (isPlainPrimitive(value)) return value;
  const cell = (isObject(value) && adopt(value)) || refuse(target, key, problemWith(value));
  running.attempt?.mention(cell);
  return cell;
}

function noteStore(attempt: Attempt, cell: unknown, target: Cell, key: unknown): void {
  if (cell instanceof Cell && !cell.isShared) attempt.noteStore({ cell, target, key });
}
