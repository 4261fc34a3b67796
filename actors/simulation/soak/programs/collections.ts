import { defineSubject, KEY_COUNT, range, type Subject } from './subject.ts';

/** Keys that differ in type, or in how they compare. */
const MAP_KEYS = ['0', 0, Number.NaN, 0n];
/** An index is listed before the other fields, and `constructor` is inherited when it is absent. */
const FIELDS = ['a', '7', 'constructor', 'é'];
const fieldAt = (key: number): string => FIELDS[key] ?? '';

const record = defineSubject<Record<string, unknown>>('record', {
  create: () => ({ a: 0, é: 0 }),
  reads: {
    get: (fields, { key }) => fields[fieldAt(key)],
    in: (fields, { key }) => fieldAt(key) in fields,
    hasOwn: (fields, { key }) => Object.hasOwn(fields, fieldAt(key)),
    keys: (fields) => Object.keys(fields),
    ownKeys: (fields) => Reflect.ownKeys(fields),
    spread: (fields) => ({ ...fields }),
  },
  writes: {
    set: (fields, { key, value }) => Reflect.set(fields, fieldAt(key), value),
    setUnusual: (fields, { key, value }) =>
      Reflect.set(fields, fieldAt(key), [-0, undefined, null, BigInt(value), '\ud800', 0.1][value % 6]),
    setObject: (fields, { key, value }) => Reflect.set(fields, fieldAt(key), { value }),
    delete: (fields, { key }) => delete fields[fieldAt(key)],
    assign: (fields, { value }) => void Object.assign(fields, { a: value, 7: value }),
  },
});

const map = defineSubject('map', {
  create: () => new Map<unknown, number>(MAP_KEYS.slice(1).map((key) => [key, 0])),
  reads: {
    get: (map, { key }) => map.get(MAP_KEYS[key]),
    has: (map, { key }) => map.has(MAP_KEYS[key]),
    size: (map) => map.size,
    keys: (map) => [...map.keys()],
    values: (map) => [...map.values()],
    entries: (map) => [...map],
    forEach(map) {
      let sum = 0;
      map.forEach((value) => {
        sum += value;
      });
      return sum;
    },
  },
  writes: {
    set: (map, { key, value }) => void map.set(MAP_KEYS[key], value),
    increment: (map, { key }) => void map.set(MAP_KEYS[key], (map.get(MAP_KEYS[key]) ?? 0) + 1),
    delete: (map, { key }) => map.delete(MAP_KEYS[key]),
    moveToEnd: (map, { key, value }) => map.delete(MAP_KEYS[key]) && void map.set(MAP_KEYS[key], value),
    clear: (map) => map.clear(),
    setAll(map, { value }) {
      for (const key of MAP_KEYS) map.set(key, value);
    },
    // This and the array's `rotate` make enough changes to be reduced to their net effect.
    reinsertInTurn(map, { key, value }) {
      for (const turn of range(6, key)) {
        map.delete(MAP_KEYS[turn % 3]);
        map.set(MAP_KEYS[turn % 3], value);
      }
    },
    deleteWhileIterating(map) {
      for (const [key, value] of map) if (value % 2 === 1) map.delete(key);
    },
  },
});

const set = defineSubject('set', {
  create: () => new Set(range(KEY_COUNT - 1)),
  reads: {
    has: (set, { key }) => set.has(key),
    size: (set) => set.size,
    spread: (set) => [...set],
    first: (set) => set.values().next().value,
  },
  writes: {
    add: (set, { key }) => void set.add(key),
    delete: (set, { key }) => set.delete(key),
    clear: (set) => set.clear(),
    addMany(set) {
      for (const member of range(20)) set.add(member);
    },
    deleteMany(set) {
      for (const member of set) if (member > 1) set.delete(member);
    },
    takeFirst(set) {
      const [first = 0] = set;
      return set.delete(first) && first;
    },
  },
});

const array = defineSubject('array', {
  create: () => range(KEY_COUNT),
  reads: {
    get: (items, { key }) => items[key],
    in: (items, { key }) => key in items,
    last: (items) => items.at(-1),
    length: (items) => items.length,
    indexOf: (items, { key }) => items.indexOf(key),
    keys: (items) => Object.keys(items),
    slice: (items) => items.slice(),
  },
  writes: {
    set: (items, { key, value }) => Reflect.set(items, key, value),
    setAll: (items, { value }) => void items.fill(value),
    setLast: (items, { value }) => Reflect.set(items, Math.max(0, items.length - 1), value),
    delete: (items, { key }) => delete items[key],
    push: (items, { value }) => items.push(value, -value),
    pop: (items) => items.pop(),
    shift: (items) => items.shift(),
    unshift: (items, { value }) => items.unshift(value),
    insert: (items, { key, value }) => items.splice(key, 0, value),
    remove: (items, { key }) => items.splice(key, 1),
    replace: (items, { key, value }) => items.splice(key, 1, value),
    setLength: (items, { key }) => Reflect.set(items, 'length', key + 1),
    sort: (items) => void items.sort((a, b) => a - b),
    reverse: (items) => void items.reverse(),
    rotate(items, { key }) {
      for (let turns = 5; turns > 0; turns--) items.push(...items.splice(key, 1));
    },
  },
});

/** More elements than a splice lists one by one among its writes. */
export const LONG_SPLICE = 70;
/** The last key leads to an element near the end of a long splice. */
export const spreadIndex = (key: number): number => 23 * key;

const longArray = defineSubject('long array', {
  create: () => range(LONG_SPLICE + 10),
  reads: {
    get: (items, { key }) => items[spreadIndex(key)],
    getFar: (items) => items[LONG_SPLICE - 1],
    length: (items) => items.length,
    slice: (items, { key }) => items.slice(spreadIndex(key), spreadIndex(key) + 3),
  },
  writes: {
    set: (items, { key, value }) => Reflect.set(items, spreadIndex(key), value),
    replaceMany: (items, { key, value }) => items.splice(key, LONG_SPLICE, ...range(LONG_SPLICE, value)),
    replaceFew: (items, { key, value }) => items.splice(spreadIndex(key), 2, value, value),
    truncateOrExtend: (items, { value }) =>
      items.length > LONG_SPLICE ? items.splice(2) : items.push(...range(LONG_SPLICE + 10, value)),
    shift: (items) => items.shift(),
  },
});

export const COLLECTIONS: readonly Subject[] = [record, map, set, array, longArray];
