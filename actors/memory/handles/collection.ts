// The handles of Maps and Sets. native-state.ts says why they are not proxies.
import { ABSENT, type KeyedContent } from '../contents/content.ts';
import { cellOfHandle, isObject } from '../heap/adoption.ts';
import { CELL, Cell, INSPECT } from '../heap/cell.ts';
import { SHAPE } from '../heap/fields.ts';
import { running } from '../transactions/attempt.ts';
import { clear, read, sizeOf, storedKey, track, write } from './access.ts';
import { expose, handleOf } from './exposure.ts';
import { newNativeCollection } from './native-state.ts';
import { SET_ALGEBRA } from './set-algebra.ts';
import { iteratorPrototype, type Method, methodsFor } from './traps.ts';

type Collection = Cell<KeyedContent>;

export function collectionHandle(cell: Collection): object {
  const isMap = cell.type.kind === 'map';
  const builtIns = isMap ? Map.prototype : Set.prototype;
  // The methods that this engine's own collections lack stay hidden.
  const methods = (isMap ? mapMethods : setMethods).filter(([name]) => name in builtIns);
  return newNativeCollection(isMap, [[CELL, { value: cell }], ...OTHER_PROPERTIES, ...methods]);
}

/** A plain object that was never stored is in no shared collection, and has no field to read. */
const isForeignKey = (cell: Collection, key: unknown): boolean =>
  isObject(key) && !(key instanceof Cell) && !cell.content.original;

function lookUp(cell: Collection, key: unknown): unknown {
  const stored = storedKey(cell, key);
  return isForeignKey(cell, stored) ? ABSENT : read(cell, stored);
}

function put(cell: Collection, key: unknown, value: unknown): object {
  write(cell, storedKey(cell, key), value);
  return handleOf(cell);
}

function remove(cell: Collection, [key]: unknown[]): boolean {
  if (lookUp(cell, key) === ABSENT) return false;
  put(cell, key, ABSENT);
  return true;
}

const MAP_ITERATOR = iteratorPrototype('Map Iterator');
const SET_ITERATOR = iteratorPrototype('Set Iterator');

/** Not a generator, because the iterator of a Map goes on after a loop over it has been left. */
function iterate<T>(cell: Collection, itemOf: (key: unknown) => T): IterableIterator<T> {
  let keys: Iterator<unknown> | undefined;
  let trackedIn: number | undefined;
  const next = (): IteratorResult<T, undefined> => {
    if (trackedIn !== running.attempt?.number) track(cell, SHAPE);
    trackedIn = running.attempt?.number;
    keys ??= cell.content.keys();
    const { done, value } = keys.next();
    return done ? { value: undefined, done } : { value: itemOf(value), done: false };
  };
  return Object.create(cell.type.kind === 'map' ? MAP_ITERATOR : SET_ITERATOR, { next: { value: next } });
}

const valueAt = (cell: Collection, key: unknown): unknown =>
  expose(cell.type.kind === 'map' ? read(cell, key) : key, cell);
const keys = (cell: Collection): IterableIterator<unknown> => iterate(cell, (key) => expose(key, cell));
const values = (cell: Collection): IterableIterator<unknown> => iterate(cell, (key) => valueAt(cell, key));
const entries = (cell: Collection): IterableIterator<[unknown, unknown]> =>
  iterate(cell, (key) => [expose(key, cell), valueAt(cell, key)]);

const common = {
  has: (cell: Collection, [key]: unknown[]) => lookUp(cell, key) !== ABSENT,
  delete: remove,
  clear,
  keys,
  values,
  entries,
  forEach(cell: Collection, [visit, receiver]: unknown[]) {
    if (typeof visit !== 'function') throw new TypeError(`${String(visit)} is not a function`);
    for (const [key, value] of entries(cell)) visit.call(receiver, value, key, handleOf(cell));
  },
};

function getOrInsert(cell: Collection, key: unknown, create: () => unknown): unknown {
  if (lookUp(cell, key) === ABSENT) put(cell, key, create());
  return expose(lookUp(cell, key), cell);
}

type Property = readonly [PropertyKey, PropertyDescriptor];

/** Configurable, so that a user's proxy round the handle may give bound methods instead. */
const asProperties = (methods: Map<PropertyKey, Method>): Property[] =>
  Array.from(methods, ([name, value]) => [name, { value, configurable: true }]);

const mapMethods = asProperties(
  methodsFor<KeyedContent>('map', {
    ...common,
    [Symbol.iterator]: entries,
    get: (cell, [key]) => expose(lookUp(cell, key), cell),
    set: (cell, [key, value]) => put(cell, key, value),
    getOrInsert: (cell, [key, value]) => getOrInsert(cell, key, () => value),
    getOrInsertComputed(cell, [key, create]) {
      if (typeof create !== 'function') throw new TypeError(`${String(create)} is not a function`);
      return getOrInsert(cell, key, () => create(key));
    },
  }),
);

const setAlgebra = Object.entries(SET_ALGEBRA).map(([name, operation]) => [
  name,
  (cell: Collection, [other]: unknown[]) => operation(handleOf(cell) as Set<unknown>, other),
]);

const setMethods = asProperties(
  methodsFor<KeyedContent>('set', {
    ...common,
    ...Object.fromEntries(setAlgebra),
    [Symbol.iterator]: keys,
    add: (cell, [member]) => put(cell, member, true),
  }),
);

function size(this: object): number | undefined {
  const cell = cellOfHandle(this);
  return cell && sizeOf(cell);
}

/** Leads to the method that inspect.ts gives all cells. */
function inspect(this: object, ...args: unknown[]): unknown {
  return Reflect.apply(Reflect.get(Cell.prototype, INSPECT), this, args);
}

const OTHER_PROPERTIES: Property[] = [
  ['size', { get: size, configurable: true }],
  [INSPECT, { value: inspect, configurable: true }],
];
