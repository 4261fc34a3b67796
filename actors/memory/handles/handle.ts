import { ABSENT, type IndexedContent, type KeyedContent } from '../contents/content.ts';
import type { Binary, Moment } from '../contents/fixed.ts';
import { adopt, cellOfHandle, isObject } from '../heap/adoption.ts';
import { Cell } from '../heap/cell.ts';
import { track } from './access.ts';
import { arrayHandle } from './array.ts';
import { collectionHandle } from './collection.ts';
import { dateHandle } from './date.ts';
import { recordHandle } from './record.ts';
import { typedArrayHandle } from './typed-array.ts';

/** The one object that users know a cell as. */
export function handleOf(cell: Cell): object {
  cell.handle ??= newHandle(cell);
  return cell.handle;
}

/** A cell's kind fixes the class of its content. */
function newHandle(cell: Cell): object {
  switch (cell.type.kind) {
    case 'record':
      return recordHandle(cell as Cell<KeyedContent>);
    case 'array':
      return arrayHandle(cell as Cell<IndexedContent>);
    case 'map':
    case 'set':
      return collectionHandle(cell as Cell<KeyedContent>);
    case 'date':
      return dateHandle(cell as Cell<Moment>);
    case 'binary':
      return typedArrayHandle(cell as Cell<Binary>);
  }
}

/** What users see of a value that is stored in `parent`. */
export function expose(value: unknown, parent: Cell): unknown {
  if (!isObject(value)) return value === ABSENT ? undefined : value;
  const cell =
    value instanceof Cell ? value : (cellOfHandle(value) ?? parent.hold?.adopted.get(value) ?? adopt(value));
  if (!cell) return value;
  // `new Date(date)` takes the time without calling a method that could record the read.
  if (cell.type.kind === 'date') track(cell, 0);
  return handleOf(cell);
}
