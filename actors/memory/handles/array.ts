import { ABSENT, type IndexedContent } from '../contents/content.ts';
import { existingCellOf, isObject } from '../heap/adoption.ts';
import { CELL, type Cell } from '../heap/cell.ts';
import { EXTRA_PROPERTY_PROBLEM } from '../heap/refusals.ts';
import { MAX_TRANSACTION_BYTES, transactionTooLarge } from '../limits.ts';
import { running } from '../transactions/attempt.ts';
import { read, refuse, sizeOf, splice, write } from './access.ts';
import { expose, handleOf } from './exposure.ts';
import {
  clampIndex,
  commonTraps,
  definedValue,
  indexOf,
  inherited,
  inherits,
  methodsFor,
  plainProperty,
} from './traps.ts';

type ArrayCell = Cell<IndexedContent>;

/** `Array.isArray` looks through a proxy, so its target has to be an array. */
export class ArrayTarget extends Array<ArrayCell> {
  cell: ArrayCell;

  constructor(cell: ArrayCell) {
    super();
    this.cell = cell;
  }
}

export function arrayHandle(cell: ArrayCell): object {
  return new Proxy(new ArrayTarget(cell), traps);
}

function holes(count: number): unknown[] {
  if (count <= MAX_TRANSACTION_BYTES) return new Array<unknown>(count).fill(ABSENT);
  running.attempt?.refuse(transactionTooLarge());
  throw transactionTooLarge();
}

function setLength(cell: ArrayCell, given: unknown): void {
  const length = Number(given);
  if (length >>> 0 !== length) throw new RangeError('Invalid array length');
  const size = sizeOf(cell);
  if (length > size) splice(cell, size, 0, holes(length - size));
  else splice(cell, length, size - length, []);
}

function setProperty(cell: ArrayCell, key: PropertyKey, value: unknown): boolean {
  const index = indexOf(key);
  if (key === 'length') setLength(cell, value);
  else if (index < 0) refuse(cell, key, EXTRA_PROPERTY_PROBLEM);
  else if (index < cell.content.size) write(cell, index, value);
  else splice(cell, cell.content.size, 0, [...holes(index - cell.content.size), value]);
  return true;
}

function element(cell: ArrayCell, key: PropertyKey): unknown {
  const index = indexOf(key);
  return index < 0 ? ABSENT : read(cell, index);
}

function presentIndexes(cell: ArrayCell): string[] {
  const keys: string[] = [];
  for (let index = 0, size = sizeOf(cell); index < size; index++) {
    if (cell.content.get(index) !== ABSENT) keys.push(String(index));
  }
  return keys;
}

function takeOne(cell: ArrayCell, index: number): unknown {
  return sizeOf(cell) === 0 ? undefined : expose(splice(cell, index, 1, [])[0], cell);
}

function insert(cell: ArrayCell, index: number, items: unknown[]): number {
  splice(cell, index, 0, items);
  return sizeOf(cell);
}

/** Looks for the handle of a plain value that the body has just stored. */
const searchWith =
  (search: (element: unknown, from?: number) => unknown) =>
  (cell: ArrayCell, [wanted, ...rest]: unknown[]): unknown => {
    const isKnown = isObject(wanted) && (cell.content.original || existingCellOf(wanted));
    return Reflect.apply(search, handleOf(cell), [isKnown ? expose(wanted, cell) : wanted, ...rest]);
  };

/** The other built-in methods work through the traps. These would move every element one by one. */
const methods = methodsFor<IndexedContent>('array', {
  push: (cell, items) => insert(cell, cell.content.size, items),
  unshift: (cell, items) => insert(cell, 0, items),
  pop: (cell) => takeOne(cell, cell.content.size - 1),
  shift: (cell) => takeOne(cell, 0),
  splice(cell, args) {
    const size = sizeOf(cell);
    const start = clampIndex(args[0], size);
    const count = args.length === 1 ? size - start : clampIndex(Math.max(0, Number(args[1])), size - start);
    const removed = new Array<unknown>(count);
    splice(cell, start, count, args.slice(2)).forEach((value, index) => {
      if (value !== ABSENT) removed[index] = expose(value, cell);
    });
    return removed;
  },
  includes: searchWith(Array.prototype.includes),
  indexOf: searchWith(Array.prototype.indexOf),
  lastIndexOf: searchWith(Array.prototype.lastIndexOf),
});

const traps: ProxyHandler<ArrayTarget> = {
  ...commonTraps(({ cell }) => cell),

  get({ cell }, key, receiver) {
    if (key === 'length') return sizeOf(cell);
    const index = indexOf(key);
    if (index >= 0) return expose(read(cell, index), cell);
    return key === CELL ? cell : (methods.get(key) ?? inherited(cell, key, receiver));
  },

  set: ({ cell }, key, value) => setProperty(cell, key, value),

  defineProperty: ({ cell }, key, property) =>
    setProperty(
      cell,
      key,
      definedValue(cell, key, property, key === 'length' ? sizeOf(cell) : element(cell, key)),
    ),

  deleteProperty({ cell }, key) {
    if (element(cell, key) !== ABSENT) write(cell, indexOf(key), ABSENT);
    return key !== 'length';
  },

  has: ({ cell }, key) => element(cell, key) !== ABSENT || inherits(cell, key),

  getOwnPropertyDescriptor({ cell }, key) {
    if (key === 'length') {
      return { value: sizeOf(cell), writable: true, enumerable: false, configurable: false };
    }
    const value = element(cell, key);
    return value === ABSENT ? undefined : plainProperty(expose(value, cell));
  },

  ownKeys: ({ cell }) => [...presentIndexes(cell), 'length'],
};
