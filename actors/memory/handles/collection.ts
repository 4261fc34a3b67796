import { ABSENT, type KeyedContent } from '../contents/content.ts';
import { isObject } from '../heap/adoption.ts';
import { CELL, Cell } from '../heap/cell.ts';
import { SHAPE } from '../heap/fields.ts';
import { running } from '../transactions/attempt.ts';
import { clear, read, sizeOf, storedKey, track, write } from './access.ts';
import { expose, handleOf } from './exposure.ts';
import { commonTraps, inherited, methodsFor } from './traps.ts';

type Collection = Cell<KeyedContent>;

export function collectionHandle(cell: Collection): object {
  return new Proxy(cell, traps);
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

const ITERATOR_PROTOTYPE: object = Object.getPrototypeOf(Object.getPrototypeOf([].values()));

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
  return Object.create(ITERATOR_PROTOTYPE, { next: { value: next } });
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

const mapMethods = methodsFor<KeyedContent>('map', {
  ...common,
  [Symbol.iterator]: entries,
  get: (cell, [key]) => expose(lookUp(cell, key), cell),
  set: (cell, [key, value]) => put(cell, key, value),
  getOrInsert: (cell, [key, value]) => getOrInsert(cell, key, () => value),
  getOrInsertComputed(cell, [key, create]) {
    if (typeof create !== 'function') throw new TypeError(`${String(create)} is not a function`);
    return getOrInsert(cell, key, () => create(key));
  },
});

const SET_ALGEBRA = [
  'union',
  'intersection',
  'difference',
  'symmetricDifference',
  'isSubsetOf',
  'isSupersetOf',
  'isDisjointFrom',
].map((name) => [
  name,
  (cell: Collection, args: unknown[]) =>
    Reflect.apply(Reflect.get(Set.prototype, name), new Set(keys(cell)), args),
]);

const setMethods = methodsFor<KeyedContent>('set', {
  ...common,
  ...Object.fromEntries(SET_ALGEBRA),
  [Symbol.iterator]: keys,
  add: (cell, [member]) => put(cell, member, true),
});

const traps: ProxyHandler<Collection> = {
  ...commonTraps((cell) => cell),

  get(cell, key, receiver) {
    if (key === 'size') return sizeOf(cell);
    if (key === CELL) return cell;
    // Asking the prototype first hides the methods that this engine's own collections lack.
    const builtIn = inherited(cell, key, receiver);
    return builtIn && ((cell.type.kind === 'map' ? mapMethods : setMethods).get(key) ?? builtIn);
  },
};
