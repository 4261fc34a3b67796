// The handle of a Map, a Set or a Date is a real one, because libraries ask the engine what a value is. Its own
// methods lead to the cell. The engine's storage inside it is reached only by code that goes round those methods.
import { NotShareableError } from '../api/errors.ts';
import { Moment } from '../contents/fixed.ts';
import type { Cell } from '../heap/cell.ts';

export type NativeCollection = Map<unknown, unknown> | Set<unknown>;

/** The one native entry. `structuredClone` cannot copy a symbol, so it throws this text instead of losing the data. */
const PLACEHOLDER = Symbol('The entries of this shared Map or Set are kept elsewhere. Pass copyOf(it)');

/** A real Map or Set with these hidden properties in place of what it inherits. */
export function newNativeCollection(
  isMap: boolean,
  properties: Iterable<readonly [PropertyKey, PropertyDescriptor]>,
): NativeCollection {
  const collection = isMap ? new Map() : new Set();
  addPlaceholder(collection);
  for (const [key, property] of properties) Object.defineProperty(collection, key, property);
  return Object.preventExtensions(collection);
}

function addPlaceholder(collection: NativeCollection): void {
  if (collection instanceof Map) Map.prototype.set.call(collection, PLACEHOLDER, undefined);
  else Set.prototype.add.call(collection, PLACEHOLDER);
}

const nativeSizeGetter = (prototype: object): ((this: object) => number) | undefined =>
  Object.getOwnPropertyDescriptor(prototype, 'size')?.get;
const nativeMapSize = nativeSizeGetter(Map.prototype);
const nativeSetSize = nativeSizeGetter(Set.prototype);

/** Returns an error if a prototype's method was used to change the handle, and takes that change back. */
export function revertNativeChange({ handle, content, type }: Cell): NotShareableError | undefined {
  if (handle instanceof Date && content instanceof Moment) {
    if (Object.is(Date.prototype.getTime.call(handle), content.get())) return undefined;
    content.mirrorTo(handle);
  } else if (handle instanceof Map || handle instanceof Set) {
    const isMap = handle instanceof Map;
    if ((isMap ? nativeMapSize : nativeSetSize)?.call(handle) === 1) return undefined;
    (isMap ? Map : Set).prototype.clear.call(handle);
    addPlaceholder(handle);
  } else {
    return undefined;
  }
  return new NotShareableError(
    type.name,
    `it was changed by a method taken from ${type.name}.prototype, which no transaction sees. Call the object's own method`,
  );
}
