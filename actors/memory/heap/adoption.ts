import { ABSENT } from '../contents/content.ts';
import { Instance } from '../contents/instance.ts';
import { CELL, Cell } from './cell.ts';
import { MARKED, type ObjectType, typeOfPrototype } from './types.ts';
import { viewOf } from './views.ts';

/** The cells that are views of users' own objects. An entry goes when a transaction takes the object. */
export const viewCells = new WeakMap<object, Cell>();

export const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;

export const cellOfHandle = (value: object): Cell | undefined => (value as { [CELL]?: Cell })[CELL];

/** The cell that `value` is, or is the handle or the original of. */
export const existingCellOf = (value: object): Cell | undefined =>
  value instanceof Cell ? value : (cellOfHandle(value) ?? viewCells.get(value));

/** The type under which an object that has no cell can be shared. */
export function shareableTypeOf(value: object): ObjectType | undefined {
  const type = typeOfPrototype(Object.getPrototypeOf(value));
  return type && type.code <= MARKED && !type.refusal ? type : undefined;
}

export function newViewCell(original: object, type: ObjectType): Cell {
  const cell = new Cell(type, type.code === MARKED ? new Instance(original) : viewOf(original, type));
  viewCells.set(original, cell);
  return cell;
}

/** The cell for `value`, made if need be; `undefined` if it cannot have one. */
export function adopt(value: object): Cell | undefined {
  const cell = existingCellOf(value);
  if (cell) return cell;
  const type = shareableTypeOf(value);
  return type && newViewCell(value, type);
}

export const isPlainPrimitive = (value: unknown): boolean =>
  typeof value === 'symbol' ? value === ABSENT : typeof value !== 'function' && !isObject(value);
