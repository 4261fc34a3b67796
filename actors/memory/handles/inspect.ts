// How Node's console shows handles.
import { existingCellOf, isObject } from '../heap/adoption.ts';
import { Cell, INSPECT } from '../heap/cell.ts';
import { copyOf, emptyObjectOf, fillObject } from '../value-codec.ts';
import { ArrayTarget } from './array.ts';
import { visibleValuesOf } from './defaults.ts';
import { handleOf } from './handle.ts';
import { Span } from './typed-array.ts';

/** Ordinary objects with the same data, as deep as they will be shown. Cycles stay cycles. */
function copyToShow(root: Cell, depth: number): object {
  const copies = new Map<Cell, { copy: object; values: unknown[]; level: number }>();
  const copyAt = (cell: Cell, level: number): object => {
    const known = copies.get(cell);
    if (known) return known.copy;
    if (level > depth + 1) return handleOf(cell);
    const values = visibleValuesOf(cell);
    const copy = emptyObjectOf(cell.type, values);
    copies.set(cell, { copy, values, level });
    return copy;
  };
  const top = copyAt(root, 0);
  for (const [{ type }, { copy, values, level }] of copies) {
    const shown = values.map((value) => {
      const cell = isObject(value) && existingCellOf(value);
      return cell ? copyAt(cell, level + 1) : value;
    });
    fillObject(copy, type, shown);
  }
  return top;
}

/** Node's console skips a proxy's traps and asks its target, but passes the proxy as `this`. */
function inspect(this: object, depth: number | null): unknown {
  const cell = this instanceof ArrayTarget ? this.cell : existingCellOf(this);
  if (cell) return copyToShow(cell, depth ?? Number.POSITIVE_INFINITY);
  return this instanceof Span ? this.copy() : copyOf(this);
}

/** Makes `console.log` in Node show the data of handles. */
export function teachConsole(): void {
  for (const { prototype } of [Cell, ArrayTarget, Span]) {
    Object.defineProperty(prototype, INSPECT, {
      value: inspect,
      configurable: true,
    });
  }
}
