import type { Registry } from '../../memory/transactions/context.ts';

/** One way to keep a list of numbers in shared objects. Each takes other paths through the memory. */
interface Layout {
  read(registry: Registry, label: string): number[];
  append(registry: Registry, label: string, item: number): void;
}

interface Link {
  item: number;
  previous: Link | undefined;
}

function getOrCreate<T>(registry: Registry, label: string, empty: T): T {
  if (!registry.has(label)) registry.set(label, empty);
  return registry.get<T>(label) ?? empty;
}

const growingArray: Layout = {
  read: (registry, label) => [...(registry.get<number[]>(label) ?? [])],
  append: (registry, label, item) => getOrCreate<number[]>(registry, label, []).push(item),
};

/** Every append leaves garbage: the old array. */
const replacedArray: Layout = {
  read: (registry, label) => (registry.get<{ item: number }[]>(label) ?? []).map(({ item }) => item),
  append: (registry, label, item) =>
    registry.set(label, [...(registry.get<{ item: number }[]>(label) ?? []), { item }]),
};

/** Appends do not conflict with each other, so their order is the log's alone. */
const orderedSet: Layout = {
  read: (registry, label) => [...(registry.get<Set<number>>(label) ?? [])],
  append: (registry, label, item) => getOrCreate(registry, label, new Set<number>()).add(item),
};

const linkedList: Layout = {
  read(registry, label) {
    const items: number[] = [];
    for (let link = registry.get<Link>(label); link; link = link.previous) items.push(link.item);
    return items.reverse();
  },
  append: (registry, label, item) => registry.set(label, { item, previous: registry.get<Link>(label) }),
};

const textField: Layout = {
  read: (registry, label) => registry.get<{ text: string }>(label)?.text.match(/\d+/g)?.map(Number) ?? [],
  append(registry, label, item) {
    getOrCreate(registry, label, { text: '' }).text += ` ${item}`;
  },
};

const LAYOUTS = [growingArray, replacedArray, orderedSet, linkedList, textField];
const layoutOf = (key: number): Layout => LAYOUTS[key % LAYOUTS.length] ?? growingArray;

export const readList = (registry: Registry, key: number): number[] =>
  layoutOf(key).read(registry, `list ${key}`);

export const appendToList = (registry: Registry, key: number, item: number): void =>
  layoutOf(key).append(registry, `list ${key}`, item);
