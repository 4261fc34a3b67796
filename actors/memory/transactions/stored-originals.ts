import { ABSENT } from '../contents/content.ts';
import { bytesOf } from '../contents/fixed.ts';
import type { ObjectType } from '../heap/types.ts';
import { viewOf } from '../heap/views.ts';

interface Saved {
  readonly type: ObjectType;
  /** Laid out as by `Content.toArray`. */
  readonly values: readonly unknown[];
  wasChangedByHandle: boolean;
}

/**
 * The plain values that a body has stored, as they were at that moment. The body may go on to change them
 * directly, where no handle sees it, and its next run must not find those changes.
 */
export class StoredOriginals {
  /** `undefined` for an object that a handle changed first, since the attempt saved it then. */
  #saved: Map<object, Saved | undefined> | undefined;

  /** Only the first state of an object is kept. */
  save(original: object, type: ObjectType, values?: readonly unknown[]): void {
    this.#saved ??= new Map();
    if (this.#saved.has(original)) return;
    this.#saved.set(original, {
      type,
      values: values ?? valuesOf(original, type),
      wasChangedByHandle: false,
    });
  }

  noteChangeByHandle(original: object): void {
    this.#saved ??= new Map();
    const saved = this.#saved.get(original);
    if (saved) saved.wasChangedByHandle = true;
    else this.#saved.set(original, undefined);
  }

  /** Calls `visit` with each object that has changed since it was stored, and a function that puts it back. */
  takeChanged(visit: (original: object, restore: () => void) => void): void {
    const all = this.#saved ?? [];
    this.#saved = undefined;
    for (const [original, saved] of all) {
      if (!saved || (!saved.wasChangedByHandle && isUnchanged(original, saved))) continue;
      visit(original, () => restore(original, saved));
    }
  }
}

/** The keys and values of an object in turn. A getter does not run, and its value is `ABSENT`. */
export function fieldsOf(original: object): unknown[] {
  const keys = Object.keys(original);
  // An array that grew by `push` would take three times the memory for a small object.
  const pairs = new Array<unknown>(2 * keys.length);
  for (const [index, key] of keys.entries()) {
    const property = Object.getOwnPropertyDescriptor(original, key);
    pairs[2 * index] = key;
    pairs[2 * index + 1] = property && 'value' in property ? property.value : ABSENT;
  }
  return pairs;
}

const valuesOf = (original: object, type: ObjectType): unknown[] =>
  type.kind === 'record' ? fieldsOf(original) : viewOf(original, type).toArray();

function isUnchanged(original: object, { type, values }: Saved): boolean {
  const [bytes] = values;
  if (type.kind === 'binary' && bytes instanceof Uint8Array) {
    // A part of a shared typed array is a proxy, whose changes the attempt has recorded.
    return !ArrayBuffer.isView(original) || areSameBytes(bytesOf(original), bytes);
  }
  // This spares the copy of an array that has become huge.
  if (Array.isArray(original) && original.length !== values.length) return false;
  const now = valuesOf(original, type);
  return now.length === values.length && now.every((value, index) => Object.is(value, values[index]));
}

function areSameBytes(first: Uint8Array, second: Uint8Array): boolean {
  if (first.length !== second.length) return false;
  for (let index = 0; index < first.length; index++) if (first[index] !== second[index]) return false;
  return true;
}

/** Leaves alone what the body has frozen since. */
function restore(original: object, { type, values }: Saved): void {
  const [first] = values;
  if (type.kind === 'record') {
    restoreFields(original, values);
  } else if (ArrayBuffer.isView(original) && first instanceof Uint8Array) {
    if (original.byteLength === first.length) bytesOf(original).set(first);
  } else if (!Array.isArray(original) || Object.isExtensible(original)) {
    const view = viewOf(original, type);
    if ('splice' in view) return void view.splice(0, view.size, values);
    view.clear();
    for (let at = 0; at < values.length; at += 2) view.set(values[at], values[at + 1]);
  }
}

function restoreFields(original: object, pairs: readonly unknown[]): void {
  const properties = Object.getOwnPropertyDescriptors(original);
  if (Object.isExtensible(original))
    for (const key of Object.keys(original)) Reflect.deleteProperty(original, key);
  for (let at = 0; at < pairs.length; at += 2) {
    const [key, value] = [String(pairs[at]), pairs[at + 1]];
    const property =
      value === ABSENT ? properties[key] : { value, writable: true, enumerable: true, configurable: true };
    if (property && !Reflect.defineProperty(original, key, property) && value !== ABSENT)
      Reflect.set(original, key, value);
  }
}
