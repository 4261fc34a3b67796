import { ABSENT, type KeyedContent } from '../contents/content.ts';
import { CELL, type Cell } from '../heap/cell.ts';
import { SHAPE } from '../heap/fields.ts';
import { MARKED, prototypeOf } from '../heap/types.ts';
import { read, track, write } from './access.ts';
import { defaultedKeysOf, defaultOf, noteReplaced } from './defaults.ts';
import { expose } from './exposure.ts';
import { commonTraps, definedValue, indexOf, inherited, inherits, plainProperty } from './traps.ts';

type RecordCell = Cell<KeyedContent>;

export function recordHandle(cell: RecordCell): object {
  return new Proxy(cell, traps);
}

/** No shared object has a symbol key, so looking for one is not a read. */
function own(cell: RecordCell, key: string | symbol): unknown {
  if (typeof key === 'symbol') return cell.content.get(key);
  const value = read(cell, key);
  return value === ABSENT ? defaultOf(cell, key) : value;
}

function put(cell: RecordCell, key: string | symbol, value: unknown): true {
  const previous = write(cell, key, value);
  if (cell.type.code === MARKED) noteReplaced(cell, key, previous);
  return true;
}

const traps: ProxyHandler<RecordCell> = {
  ...commonTraps((cell) => cell),

  get(cell, key, receiver) {
    if (key === CELL) return receiver === cell.handle ? cell : undefined;
    const value = own(cell, key);
    return value === ABSENT ? inherited(cell, key, receiver) : expose(value, cell);
  },

  set(cell, key, value, receiver) {
    if (receiver !== cell.handle) return Reflect.defineProperty(receiver, key, plainProperty(value));
    const accessor =
      cell.type.code === MARKED && cell.content.get(key) === ABSENT && classAccessor(cell, key);
    if (accessor) return Reflect.set(accessor, key, value, receiver);
    return put(cell, key, value);
  },

  defineProperty: (cell, key, property) => put(cell, key, definedValue(cell, key, property, own(cell, key))),

  deleteProperty(cell, key) {
    if (typeof key === 'string' || cell.content.original) put(cell, key, ABSENT);
    return true;
  },

  has: (cell, key) => own(cell, key) !== ABSENT || inherits(cell, key),

  getOwnPropertyDescriptor(cell, key) {
    const value = own(cell, key);
    if (value === ABSENT) return undefined;
    const enumerable = Object.getOwnPropertyDescriptor(cell.content.original ?? {}, key)?.enumerable ?? true;
    return { ...plainProperty(expose(value, cell)), enumerable };
  },

  ownKeys(cell) {
    track(cell, SHAPE);
    const defaulted = defaultedKeysOf(cell);
    if (cell.content.original) return Reflect.ownKeys(cell.content.original).concat(defaulted);
    const keys = Array.from(cell.content.keys(), String).concat(defaulted);
    // JavaScript lists the keys that are array indexes first, in ascending order.
    const indexes = keys.map(indexOf).filter((index) => index >= 0);
    if (indexes.length === 0) return keys;
    return [...indexes.sort((a, b) => a - b).map(String), ...keys.filter((key) => indexOf(key) < 0)];
  },
};

/** The prototype on which the class declares `key` as an accessor. `__proto__` is not one, but data. */
function classAccessor({ type }: RecordCell, key: PropertyKey): object | undefined {
  let prototype = prototypeOf(type);
  for (; prototype && Object.getPrototypeOf(prototype); prototype = Object.getPrototypeOf(prototype)) {
    const property = Object.getOwnPropertyDescriptor(prototype, key);
    if (property) return 'value' in property ? undefined : prototype;
  }
  return undefined;
}
