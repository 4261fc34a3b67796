import type { Kind } from '../heap/types.ts';

/** Stops an object of the given kind from changing. It does not go into the values. */
export type Freezer = (object: object, kind: Kind) => void;

/** `Object.freeze` does not stop these methods. */
const MUTATORS: Partial<Record<Kind, readonly string[]>> = {
  map: ['set', 'delete', 'clear', 'getOrInsert', 'getOrInsertComputed'].filter(
    (name) => name in Map.prototype,
  ),
  set: ['add', 'delete', 'clear'],
  date: Object.getOwnPropertyNames(Date.prototype).filter((name) => name.startsWith('set')),
};

/** `message` is that of the `TypeError` from a method that would change a Map, a Set or a Date. */
export function freezerSaying(message: string): Freezer {
  const refusal: PropertyDescriptor = {
    value: () => {
      throw new TypeError(message);
    },
  };
  return (object, kind) => {
    // JavaScript cannot freeze a typed array.
    if (kind === 'binary') return;
    for (const name of MUTATORS[kind] ?? []) Reflect.defineProperty(object, name, refusal);
    Object.freeze(object);
  };
}
