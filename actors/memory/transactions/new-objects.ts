import { Instance } from '../contents/instance.ts';
import { LEAST_CREATION_BYTES } from '../format/batch.ts';
import { leastBytesOf } from '../format/values.ts';
import { ObservedGraph } from '../handles/observed-graph.ts';
import { existingCellOf, isObject, shareableTypeOf } from '../heap/adoption.ts';
import type { Cell } from '../heap/cell.ts';
import type { ObjectType } from '../heap/types.ts';
import { fieldsOf, type StoredOriginals } from './stored-originals.ts';

/**
 * Adds up what the local objects that a body has stored will take in its transaction. It stops once the sum
 * passes `maxBytes`, so a huge value costs no more than a large one. It saves the plain ones among them in `originals`.
 */
export class NewObjects {
  leastBytes = 0;
  readonly #maxBytes: number;
  readonly #originals: StoredOriginals | undefined;
  readonly #counted = new Set<object>();
  readonly #waiting: object[] = [];

  constructor(maxBytes: number, originals: StoredOriginals | undefined) {
    this.#originals = originals;
    this.#maxBytes = maxBytes;
  }

  get count(): number {
    return this.#counted.size;
  }

  has(cell: Cell): boolean {
    return this.#counted.has(cell.content.original ?? cell);
  }

  /** Counts the local objects that `root` reaches, each once. What cannot be shared is refused later. */
  add(root: object): void {
    this.#waiting.push(root);
    this.#countWaiting();
  }

  /** Follows a change to a counted object. Objects that it dropped stay counted. */
  replace(removed: readonly unknown[], added: readonly unknown[]): void {
    for (const value of removed) this.leastBytes -= leastBytesOf(value);
    for (const value of added) this.#countValue(value);
    this.#countWaiting();
  }

  get #isFull(): boolean {
    return this.leastBytes > this.#maxBytes;
  }

  #countWaiting(): void {
    for (let object = this.#waiting.pop(); object; object = this.#waiting.pop()) {
      if (!this.#isFull) this.#countObject(object);
    }
  }

  #countObject(object: object): void {
    const cell = existingCellOf(object);
    if (cell?.isShared || cell?.hold) return;
    const source = cell ? (cell.content.original ?? cell) : object;
    // Looking into a part of a wrapper's value would make the wrapper compare and store it.
    if (this.#counted.has(source) || ObservedGraph.isProxy(source)) return;
    const type = cell?.type ?? shareableTypeOf(object);
    if (!type) return;
    this.#counted.add(source);
    this.leastBytes += LEAST_CREATION_BYTES;
    const fields = source !== cell && type.kind === 'record' ? fieldsOf(source) : undefined;
    if (type.kind === 'binary') {
      this.leastBytes += type.elementBytes * (cell?.content.size ?? Reflect.get(source, 'length'));
    } else if (fields || source === cell) {
      for (const value of fields ?? cell?.content.toArray() ?? []) this.#countValue(value);
    } else {
      this.#countEntries(source, type);
    }
    const isOnlyChangedByHandle =
      source === cell || (cell?.content instanceof Instance && !cell.content.isKnownBare);
    if (!this.#isFull && !isOnlyChangedByHandle) this.#originals?.save(source, type, fields);
  }

  #countEntries(original: object, { kind }: ObjectType): void {
    if (Array.isArray(original)) {
      if (original.length > this.#maxBytes) this.leastBytes += original.length;
      for (let index = 0; index < original.length && !this.#isFull; index++)
        this.#countValue(original[index]);
    } else if (kind === 'map' || kind === 'set') {
      for (const [key, value] of (original as Map<unknown, unknown> | Set<unknown>).entries()) {
        if (this.#isFull) return;
        this.#countValue(key);
        this.#countValue(kind === 'map' ? value : true);
      }
    }
  }

  #countValue(value: unknown): void {
    this.leastBytes += leastBytesOf(value);
    if (isObject(value)) this.#waiting.push(value);
  }
}
