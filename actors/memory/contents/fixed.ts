import type { ObjectType, TypedArray } from '../heap/types.ts';
import { ABSENT, type IndexedContent, type UndoLog } from './content.ts';

/** A fixed number of numbers. Splicing overwrites them. */
abstract class FixedContent {
  abstract set(index: number, value: unknown, log?: UndoLog): unknown;

  splice(start: number, _count: number, values: readonly unknown[], log?: UndoLog): unknown[] {
    return values.map((value, offset) => this.set(start + offset, value, log));
  }
}

export const bytesOf = (array: ArrayBufferView): Uint8Array =>
  new Uint8Array(array.buffer, array.byteOffset, array.byteLength);

/** A new typed array of `type`, with a copy of `bytes`. */
export function typedArrayOf(type: ObjectType, bytes: Uint8Array): TypedArray {
  const copy = new Uint8Array(bytes);
  return type.viewOf?.(copy.buffer) ?? copy;
}

export class Binary extends FixedContent implements IndexedContent {
  readonly array: TypedArray;
  readonly original: object | undefined;

  constructor(array: TypedArray, original?: object) {
    super();
    this.array = array;
    this.original = original;
  }

  get size(): number {
    return this.array.length;
  }

  get(index: number): unknown {
    return this.array[index] ?? ABSENT;
  }

  set(index: number, value: unknown, log?: UndoLog): unknown {
    const previous = this.get(index);
    log?.push(Number.isNaN(previous) ? this.#saveBits(index, 1) : () => this.set(index, previous));
    // Mixing numbers and bigints would throw, and applying a transaction must not.
    if (previous !== ABSENT && typeof value === typeof previous) Reflect.set(this.array, index, value);
    return previous;
  }

  override splice(start: number, count: number, values: readonly unknown[], log?: UndoLog): unknown[] {
    log?.push(this.#saveBits(start, values.length));
    return super.splice(start, count, values);
  }

  /** NaN has many bit patterns, and reading one as a number may change it. */
  #saveBits(start: number, count: number): () => void {
    const elements = bytesOf(this.array.subarray(start, start + count));
    const bits = elements.slice();
    return () => elements.set(bits);
  }

  toArray(): unknown[] {
    return [bytesOf(this.array).slice()];
  }

  save(): () => void {
    const bytes = bytesOf(this.array).slice();
    return () => bytesOf(this.array).set(bytes);
  }
}

export class Moment extends FixedContent implements IndexedContent {
  readonly size = 1;
  readonly original: object | undefined;
  readonly #date: Date;
  /** The user's handle is a real Date, whose own time built-ins read directly. */
  #mirror: Date | undefined;

  constructor(date: Date, original?: object) {
    super();
    this.#date = date;
    this.original = original;
  }

  get(): number {
    return this.#date.getTime();
  }

  set(_index: number, value: unknown, log?: UndoLog): unknown {
    const previous = this.get();
    if (typeof value === 'number') this.#date.setTime(value);
    log?.push(() => this.set(0, previous));
    this.mirrorTo(this.#mirror);
    return previous;
  }

  mirrorTo(mirror: Date | undefined): void {
    this.#mirror = mirror;
    if (mirror) Date.prototype.setTime.call(mirror, this.get());
  }

  toArray(): unknown[] {
    return [this.get()];
  }

  save(): () => void {
    const time = this.get();
    return () => this.set(0, time);
  }
}
