// Turns the values inside a cell into what users see.
import { ABSENT } from '../contents/content.ts';
import { adopt, cellOfHandle, isObject } from '../heap/adoption.ts';
import { Cell } from '../heap/cell.ts';
import { running } from '../transactions/attempt.ts';
import { track } from './access.ts';

// A handle exposes the values inside it, and exposing one makes its handle. So that imports point one way,
// handle.ts supplies the making.
let newHandle: (cell: Cell) => object;

export function makeHandlesWith(make: (cell: Cell) => object): void {
  newHandle = make;
}

/** The one object that users know a cell as. */
export function handleOf(cell: Cell): object {
  cell.handle ??= newHandle(cell);
  return cell.handle;
}

/** What users see of a value that is stored in `parent`. */
export function expose(value: unknown, parent: Cell): unknown {
  if (!isObject(value)) return value === ABSENT ? undefined : value;
  const cell =
    value instanceof Cell ? value : (cellOfHandle(value) ?? parent.hold?.adopted.get(value) ?? adopt(value));
  if (!cell) return value;
  const { kind } = cell.type;
  // `new Date(date)` takes the time without calling a method that could record the read.
  if (kind === 'date') track(cell, 0);
  if (kind === 'date' || kind === 'map' || kind === 'set') running.attempt?.noteNativeHandle(cell);
  return handleOf(cell);
}
