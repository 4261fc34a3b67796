import type { Moment } from '../contents/fixed.ts';
import { CELL, type Cell } from '../heap/cell.ts';
import { read, write } from './access.ts';
import { methodsFor } from './traps.ts';

/** A real Date rather than a proxy, so that `new Date(date)` and `structuredClone` keep its milliseconds. */
class DateHandle extends Date {
  readonly #cell: Cell<Moment>;

  constructor(cell: Cell<Moment>) {
    super(0);
    this.#cell = cell;
    cell.content.mirrorTo(this);
    Object.preventExtensions(this);
  }

  get [CELL](): Cell {
    return this.#cell;
  }
}

const onCopy =
  (name: string) =>
  (cell: Cell<Moment>, args: unknown[]): unknown => {
    const copy = new Date(Number(read(cell, 0)));
    const result = Reflect.apply(Reflect.get(copy, name), copy, args);
    if (name.startsWith('set')) write(cell, 0, copy.getTime());
    return result;
  };

const names = Object.getOwnPropertyNames(Date.prototype).filter((name) => name !== 'constructor');
for (const [name, value] of methodsFor(
  'date',
  Object.fromEntries(names.map((name) => [name, onCopy(name)])),
)) {
  Object.defineProperty(DateHandle.prototype, name, { value, writable: true, configurable: true });
}
Object.defineProperty(DateHandle.prototype, 'constructor', { value: Date });

export function dateHandle(cell: Cell<Moment>): object {
  if (cell.owner) cell.owner.hasDateHandles = true;
  return new DateHandle(cell);
}
