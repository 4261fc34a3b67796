import { Tally } from './kit.ts';
import {
  type Arguments,
  defineSubject,
  type Item,
  KEY_COUNT,
  range,
  type Scene,
  type Subject,
} from './subject.ts';

const accounts = defineSubject('marked class', {
  create: ({ Account }) => ({ first: new Account(), second: new Account() }),
  reads: {
    field: ({ first }) => first.balance,
    getter: ({ second }) => second.cents,
    instanceof: ({ first }, _, { kit }) => first instanceof kit.Account,
    lastEntry: ({ first }) => first.entries.at(-1),
  },
  writes: {
    method: ({ first }, { value }) => first.deposit(value),
    setter: ({ second }, { value }) => Reflect.set(second, 'cents', 100 * value),
    transfer: ({ first, second }, { value }) => [first.deposit(-value), second.deposit(value)],
    swap: (bank) => void Object.assign(bank, { first: bank.second, second: bank.first }),
    open(bank, { value }, { kit }) {
      const account = new kit.Account();
      bank.first = account;
      return account.deposit(value);
    },
  },
});

const objectWrapper = defineSubject('ObjectWrapper', {
  create: ({ Wrapper }) => new Wrapper(new Tally()),
  reads: {
    field: (wrapper) => wrapper.get().total,
    part: (wrapper, { key }) => wrapper.get().counts.get(key),
    iterate: (wrapper) => [...wrapper.get().counts.keys()],
  },
  writes: {
    method: (wrapper, { key, value }) => wrapper.get().count(key, value),
    setField: (wrapper, { value }) => Reflect.set(wrapper.get(), 'total', value),
    deleteInPart: (wrapper, { key }) => wrapper.get().counts.delete(key),
  },
});

const arrayWrapper = defineSubject('ArrayWrapper', {
  create: ({ ArrayWrapper }) => new ArrayWrapper(range(KEY_COUNT)),
  reads: {
    get: (wrapper, { key }) => wrapper.get(key),
    length: (wrapper) => wrapper.length,
    join: (wrapper) => wrapper.release().join(),
  },
  writes: {
    set: (wrapper, { key, value }) => wrapper.set(key, value),
    push: (wrapper, { value }) => wrapper.release().push(value),
    rotate: (wrapper) => wrapper.release().unshift(wrapper.release().pop() ?? 0),
  },
});

export const SHELF = 'shelf of items';

/** Items get here by several paths, point to one another, are dropped, and come back. */
interface Shelf {
  places: (Item | null)[];
  favourites: Set<Item>;
  notes: Map<Item, number>;
}

export const itemsOnShelf = (registry: Scene['registry']): Item[] =>
  (registry.get<Shelf>(SHELF)?.places ?? []).filter((item) => item !== null);

/** `serial` tells apart the items that one step makes. */
function newItem(value: number, serial = KEY_COUNT): Item {
  return { tag: 10 * value + serial, parts: [{ size: value }], count: 0, next: null };
}

const after = (key: number): number => (key + 1) % KEY_COUNT;

/** A freed object has the last state that this replica saw, which the twin cannot know. So it is given one. */
function takeKeepsake({ tag, value }: Arguments, scene: Scene): Item | null {
  const item = scene.keepsake(tag);
  return item ? Object.assign(item, { count: value, next: null }) : null;
}

const shelf = defineSubject<Shelf>(SHELF, {
  create: (_, { value }) => ({
    places: range(KEY_COUNT).map((key) => newItem(value, key)),
    favourites: new Set(),
    notes: new Map(),
  }),
  reads: {
    item: ({ places }, { key }) => places[key],
    counts: ({ places }) => places.map((item) => item?.count),
    identities: ({ places }) => places.map((item) => places.indexOf(item)),
    isFavourite: ({ places, favourites }) => places.map((item) => item && favourites.has(item)),
    notes: ({ notes }) => [...notes].map(([{ tag }, note]) => [tag, note]),
  },
  writes: {
    create: ({ places }, { key, value }) => Reflect.set(places, key, newItem(value)),
    replaceAll({ places, favourites, notes }, { value }) {
      places.fill(null)[value % KEY_COUNT] = newItem(value);
      favourites.clear();
      notes.clear();
    },
    alias: ({ places }, { key }) => Reflect.set(places, key, places[after(key)]),
    link({ places }, { key }) {
      for (const item of places) if (item) item.next = places[key] ?? null;
    },
    count: ({ places }) => places.map((item) => item && ++item.count),
    useAsKey({ places, favourites, notes }, { key, value }) {
      const item = places[key] ?? places.find((other) => other);
      if (!item) return;
      if (!favourites.delete(item)) favourites.add(item);
      notes.set(item, value);
    },
    storeAgain: ({ places }, args, scene) => Reflect.set(places, args.key, takeKeepsake(args, scene)),
    storeAgainAsKey({ notes }, args, scene) {
      const item = takeKeepsake(args, scene);
      if (item) notes.set(item, args.value);
      return item;
    },
  },
});

export const OBJECTS: readonly Subject[] = [accounts, objectWrapper, arrayWrapper, shelf];
