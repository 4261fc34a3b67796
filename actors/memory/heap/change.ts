import { frameWeight, holdsOnlyNumbers, keyWeight, valuesWeight, valueWeight } from '../collection/weight.ts';
import { ABSENT, type UndoLog } from '../contents/content.ts';
import { type Change, CLEAR, SET, SPLICE } from '../format/batch.ts';
import type { Cell } from './cell.ts';

/** Stands between a decoded change and the objects that it names. */
export interface ChangeContext {
  resolve(value: unknown): unknown;
  /** Hears of every key and value that the change takes out. */
  drop(value: unknown): void;
  /** Without one the change is final. */
  readonly log?: UndoLog;
}

/** Makes one change to a cell's content, and returns by how much that has raised the cell's weight. */
export function makeChange(cell: Cell, change: Change, context: ChangeContext): number {
  const { type, content } = cell;
  const sizeBefore = content.size;
  const growth = changeValues(cell, change, context);
  if (holdsOnlyNumbers(type)) return 0;
  if (content.size === sizeBefore) return growth;
  return growth + frameWeight(type, content.size) - frameWeight(type, sizeBefore);
}

function changeValues({ type, content }: Cell, change: Change, context: ChangeContext): number {
  const { resolve, drop, log } = context;
  if (change.op === SET) {
    const key = resolve(change.key);
    const value = resolve(change.value);
    const isIndexed = 'splice' in content;
    const previous = isIndexed ? content.set(Number(key), value, log) : content.set(key, value, log);
    drop(previous);
    if (value === ABSENT) drop(key);
    const growth = valueWeight(value) - valueWeight(previous);
    if (isIndexed) return Number(key) < content.size ? growth : 0;
    const keysAdded = Number(previous === ABSENT) - Number(value === ABSENT);
    return keysAdded === 0 ? growth : growth + keysAdded * keyWeight(key, type.kind);
  }
  let added: readonly unknown[] = [];
  let removed: readonly unknown[] = [];
  if (change.op === SPLICE && 'splice' in content) {
    added = change.values.map(resolve);
    removed = content.splice(change.start, change.count, added, log);
  } else if (change.op === CLEAR && 'clear' in content) {
    removed = content.toArray();
    content.clear(log);
  }
  for (const value of removed) drop(value);
  return valuesWeight(added, type.kind) - valuesWeight(removed, type.kind);
}
