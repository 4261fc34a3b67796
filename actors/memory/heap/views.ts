import {
  ABSENT,
  type Content,
  type IndexedContent,
  type KeyedContent,
  spliceArray,
} from '../contents/content.ts';
import { Binary, Moment, typedArrayOf } from '../contents/fixed.ts';
import type { ObjectType, TypedArray } from './types.ts';

/**
 * Content that reads and writes the user's own object. An object has it until it is shared, so that
 * changes through the original and through the handle meet. `type` must be the type of `original`.
 */
export function viewOf(original: object, type: ObjectType): Content {
  switch (type.kind) {
    case 'record':
      return new RecordView(original);
    case 'array':
      return new ArrayView(original as unknown[]);
    case 'map':
    case 'set':
      return new CollectionView(original as Map<unknown, unknown> | Set<unknown>);
    case 'date':
      return new Moment(original as Date, original);
    case 'binary':
      return new Binary(realArrayOf(original as TypedArray, type), original);
  }
}

/** The subarray of a shared array is a proxy, with no buffer to look into, so it is copied. */
function realArrayOf(array: TypedArray, type: ObjectType): TypedArray {
  const { length } = array;
  if (ArrayBuffer.isView(array)) return array;
  return Object.assign(typedArrayOf(type, new Uint8Array(length * type.elementBytes)), array);
}

/** Unlike an assignment, this calls no setter and takes `__proto__` as data. */
function defineField(object: object, key: PropertyKey, value: unknown): void {
  if (key in object) {
    Object.defineProperty(object, key, { value, writable: true, enumerable: true, configurable: true });
  } else {
    (object as Record<PropertyKey, unknown>)[key] = value;
  }
}

export class RecordView implements KeyedContent {
  readonly original: Record<PropertyKey, unknown>;

  constructor(original: object) {
    this.original = original as Record<PropertyKey, unknown>;
  }

  get size(): number {
    return Object.keys(this.original).length;
  }

  get(key: PropertyKey): unknown {
    return Object.hasOwn(this.original, key) ? this.original[key] : ABSENT;
  }

  set(key: PropertyKey, value: unknown): unknown {
    const previous = this.get(key);
    if (value === ABSENT) delete this.original[key];
    else if (previous === ABSENT) defineField(this.original, key, value);
    else this.original[key] = value;
    return previous;
  }

  clear(): void {
    for (const key of Reflect.ownKeys(this.original).reverse()) Reflect.deleteProperty(this.original, key);
  }

  keys(): IterableIterator<unknown> {
    return Object.keys(this.original).values();
  }

  toArray(): unknown[] {
    const pairs: unknown[] = [];
    for (const key of Object.keys(this.original)) pairs.push(key, this.original[key]);
    return pairs;
  }

  save(): () => void {
    const properties = Object.getOwnPropertyDescriptors(this.original);
    return () => {
      this.clear();
      for (const key of Reflect.ownKeys(properties)) {
        Reflect.defineProperty(this.original, key, Reflect.get(properties, key));
      }
    };
  }
}

class CollectionView implements KeyedContent {
  readonly original: Map<unknown, unknown> | Set<unknown>;

  constructor(original: Map<unknown, unknown> | Set<unknown>) {
    this.original = original;
  }

  get size(): number {
    return this.original.size;
  }

  get(key: unknown): unknown {
    if (!this.original.has(key)) return ABSENT;
    return 'get' in this.original ? this.original.get(key) : true;
  }

  set(key: unknown, value: unknown): unknown {
    const previous = this.get(key);
    if (value === ABSENT) this.original.delete(key);
    else if ('get' in this.original) this.original.set(key, value);
    else this.original.add(key);
    return previous;
  }

  clear(): void {
    this.original.clear();
  }

  keys(): IterableIterator<unknown> {
    return this.original.keys();
  }

  toArray(): unknown[] {
    const isMap = 'get' in this.original;
    const pairs: unknown[] = [];
    for (const [key, value] of this.original.entries()) pairs.push(key, isMap ? value : true);
    return pairs;
  }

  save(): () => void {
    const pairs = this.toArray();
    return () => {
      this.clear();
      for (let at = 0; at < pairs.length; at += 2) this.set(pairs[at], pairs[at + 1]);
    };
  }
}

class ArrayView implements IndexedContent {
  readonly original: unknown[];

  constructor(original: unknown[]) {
    this.original = original;
  }

  get size(): number {
    return this.original.length;
  }

  get(index: number): unknown {
    return index in this.original ? this.original[index] : ABSENT;
  }

  set(index: number, value: unknown): unknown {
    const previous = this.get(index);
    if (value === ABSENT) delete this.original[index];
    else this.original[index] = value;
    return previous;
  }

  splice(start: number, count: number, values: readonly unknown[]): unknown[] {
    const removed = spliceArray(this.original, start, count, values);
    values.forEach((value, offset) => {
      if (value === ABSENT) this.set(start + offset, value);
    });
    return withHolesMarked(removed);
  }

  toArray(): unknown[] {
    return withHolesMarked(this.original);
  }

  save(): () => void {
    const values = this.toArray();
    return () => {
      if (Object.isExtensible(this.original)) this.splice(0, this.size, values);
      else values.forEach((value, index) => void Reflect.set(this.original, index, value));
    };
  }
}

function withHolesMarked(items: readonly unknown[]): unknown[] {
  const values: unknown[] = [];
  for (let index = 0; index < items.length; index++) values.push(index in items ? items[index] : ABSENT);
  return values;
}
