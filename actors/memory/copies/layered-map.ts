// A snapshot of a large Map that shares its entries with the snapshot before it. Copying a Map takes about
// 50 ns an entry, which is too much to pay at every commit.
//
// It is a real Map whose own methods read from a base Map and from the changes since. Code that bypasses the
// methods, as `structuredClone` does, finds a single entry that throws an error with the remedy.
import { ABSENT } from '../contents/content.ts';

type AnyMap = Map<unknown, unknown>;

/** Smaller Maps are copied whole. */
export const LEAST_LAYERED_SIZE = 4096;

class Layers {
  readonly base: AnyMap;
  /** New values for keys that keep their place in `base`, and `ABSENT` for those that have lost it. */
  readonly replaced: AnyMap;
  /** The entries that follow those of `base`. */
  readonly appended: AnyMap;
  size: number;

  constructor(earlier: AnyMap | Layers) {
    const layers = earlier instanceof Layers ? earlier : undefined;
    this.base = earlier instanceof Layers ? earlier.base : earlier;
    this.replaced = new Map(layers?.replaced);
    this.appended = new Map(layers?.appended);
    this.size = earlier.size;
  }

  /** Each snapshot copies the changes, and merging them copies the base. The square root balances the two. */
  get isWorthMerging(): boolean {
    return this.replaced.size + this.appended.size > Math.sqrt(2 * this.base.size);
  }

  get(key: unknown): unknown {
    const layer = [this.appended, this.replaced, this.base].find((map) => map.has(key));
    return layer ? layer.get(key) : ABSENT;
  }

  /** `ABSENT` deletes. */
  set(key: unknown, value: unknown): void {
    const isNew = this.get(key) === ABSENT;
    if (isNew && value === ABSENT) return;
    this.size += Number(isNew) - Number(value === ABSENT);
    if (!isNew && !this.appended.has(key)) this.replaced.set(key, value);
    else if (value === ABSENT) this.appended.delete(key);
    else this.appended.set(key, value);
  }

  merged(): AnyMap {
    const map = new Map(this.base);
    for (const [key, value] of this.replaced) {
      if (value === ABSENT) map.delete(key);
      else map.set(key, value);
    }
    for (const [key, value] of this.appended) map.set(key, value);
    return map;
  }

  *entries(): IterableIterator<[unknown, unknown]> {
    for (const entry of this.base) {
      if (this.replaced.has(entry[0])) entry[1] = this.replaced.get(entry[0]);
      if (entry[1] !== ABSENT) yield entry;
    }
    yield* this.appended;
  }
}

const LAYERS = Symbol('layers');
const REMEDY =
  'This snapshot of a large Map can be read only through its methods. Pass copyOf(snapshot) instead.';
const TRIPWIRE = {
  get remedy(): never {
    throw new TypeError(REMEDY);
  },
};

const layersOf = (map: AnyMap): Layers => Reflect.get(map, LAYERS);

const readers = {
  get size(): number {
    return layersOf(this).size;
  },
  get(key: unknown): unknown {
    const value = layersOf(this).get(key);
    return value === ABSENT ? undefined : value;
  },
  has(key: unknown): boolean {
    return layersOf(this).get(key) !== ABSENT;
  },
  entries(): IterableIterator<[unknown, unknown]> {
    return layersOf(this).entries();
  },
  *keys(): IterableIterator<unknown> {
    for (const [key] of layersOf(this).entries()) yield key;
  },
  *values(): IterableIterator<unknown> {
    for (const [, value] of layersOf(this).entries()) yield value;
  },
  forEach(visit: (value: unknown, key: unknown, map: AnyMap) => void, receiver?: unknown): void {
    for (const [key, value] of layersOf(this).entries()) visit.call(receiver, value, key, this);
  },
  [Symbol.iterator](): IterableIterator<[unknown, unknown]> {
    return layersOf(this).entries();
  },
  [Symbol.for('nodejs.util.inspect.custom')](): AnyMap {
    return layersOf(this).merged();
  },
} satisfies ThisType<AnyMap>;

const READERS = Reflect.ownKeys(readers).map(
  (name) => [name, { ...Object.getOwnPropertyDescriptor(readers, name), enumerable: false }] as const,
);

/** Makes the empty `map` read as `earlier` does after `edits`: keys and values in turn, with `ABSENT` to delete. */
export function layerOver(map: AnyMap, earlier: AnyMap, edits: readonly unknown[]): void {
  let layers = new Layers(LAYERS in earlier ? layersOf(earlier) : earlier);
  for (let at = 0; at < edits.length; at += 2) layers.set(edits[at], edits[at + 1]);
  if (layers.isWorthMerging) layers = new Layers(layers.merged());
  map.set(REMEDY, TRIPWIRE);
  Object.defineProperty(map, LAYERS, { value: layers });
  for (const [name, property] of READERS) Object.defineProperty(map, name, property);
}
