// Why a value cannot be shared, and the path that leads to it.
import { NotShareableError } from '../api/errors.ts';
import { MAX_TRANSACTION_BYTES, transactionTooLarge } from '../limits.ts';
import { isObject } from './adoption.ts';
import type { Cell } from './cell.ts';
import { classNameOf, classOf, isNativeClass, type ObjectType, typeOfPrototype } from './types.ts';

/** Why `value` cannot be shared, and the remedy. */
export function problemWith(value: unknown): string {
  if (typeof value === 'function') {
    return 'it is a function. Store data, and keep behaviour in the methods of a @TransactionObject class';
  }
  if (!isObject(value)) return 'it is a symbol. Use a string';
  const prototype = Object.getPrototypeOf(value);
  return typeOfPrototype(prototype)?.refusal ?? builtInProblem(prototype) ?? unmarkedClassProblem(prototype);
}

/** What to store in place of a built-in object that cannot be shared. */
const SUBSTITUTES = new Map([
  ['Float16Array', 'a Float32Array'],
  ['ArrayBuffer', 'a Uint8Array'],
  ['SharedArrayBuffer', 'a Uint8Array'],
  ['DataView', 'a Uint8Array'],
  ['WeakMap', 'a Map'],
  ['WeakSet', 'a Set'],
  ['Promise', 'its result, awaited before the transaction'],
]);

/** Marking such a class would not help. */
function builtInProblem(prototype: object): string | undefined {
  if (!isNativeClass(classOf(prototype))) return undefined;
  const name = classNameOf(prototype);
  const substitute = SUBSTITUTES.get(name) ?? 'plain data, or an ObjectWrapper with a codec';
  return `it is an instance of ${name}, whose state is built in. Store ${substitute}`;
}

const unmarkedClassProblem = (prototype: object): string =>
  `it is an instance of ${classNameOf(prototype) || 'an unnamed class'}. Mark the class with @TransactionObject, or put the object in an ObjectWrapper`;

export const SYMBOL_KEY_PROBLEM = 'its key is a symbol. Use a string';
export const ATTRIBUTE_PROBLEM =
  'it is a getter, a setter, or a hidden or locked property. Use a plain field, or a getter of a @TransactionObject class';
export const EXTRA_PROPERTY_PROBLEM =
  'only objects can have named properties. Put it in an object next to the collection';

/** Throws unless `Content.toArray` gives all that `original` holds. */
export function checkProperties(original: object, { kind, name }: ObjectType, pathOf: () => string): void {
  const refuse = (key: PropertyKey, problem: string): never => {
    throw new NotShareableError(pathOf() + stepTo(key, 'record'), problem);
  };
  if (kind === 'record') {
    for (const key of Reflect.ownKeys(original)) {
      const property = Object.getOwnPropertyDescriptor(original, key);
      if (typeof key === 'symbol') refuse(key, SYMBOL_KEY_PROBLEM);
      if (!property?.enumerable || !('value' in property)) refuse(key, ATTRIBUTE_PROBLEM);
    }
  } else if (Array.isArray(original)) {
    if (original.length > MAX_TRANSACTION_BYTES) throw transactionTooLarge();
    // Counting is much cheaper than listing the keys of a long array.
    const hasExtras = Object.values(original).length > original.reduce<number>((count) => count + 1, 0);
    if (hasExtras) refuse(Object.keys(original).at(-1) ?? '', EXTRA_PROPERTY_PROBLEM);
  } else if (kind !== 'binary') {
    for (const key of Object.keys(original)) refuse(key, EXTRA_PROPERTY_PROBLEM);
  } else if (ArrayBuffer.isView(original)) {
    // The tag tells how the array was made, whatever its prototype is now.
    const madeAs = Reflect.get(Int8Array.prototype, Symbol.toStringTag, original);
    if (madeAs === (name === 'Buffer' ? 'Uint8Array' : name)) return;
    throw new NotShareableError(
      pathOf(),
      `it is a ${madeAs} with the prototype of ${name}. Make a real ${name}`,
    );
  }
}

const LONGEST_KEY_SHOWN = 60;

/** How a path goes on to `key`, such as `.balance` or `["alice"]`. */
export function stepTo(key: unknown, kind: ObjectType['kind']): string {
  if (typeof key !== 'string') {
    return `[${isObject(key) ? 'object' : String(key).slice(0, LONGEST_KEY_SHOWN)}]`;
  }
  const shown = key.length > LONGEST_KEY_SHOWN ? `${key.slice(0, LONGEST_KEY_SHOWN)}…` : key;
  return kind === 'record' && /^[A-Za-z_$][\w$]*$/.test(shown) ? `.${shown}` : `[${JSON.stringify(shown)}]`;
}

/** The step to `values[index]`, where `values` is laid out as by `Content.toArray`. */
export function stepToValue(values: readonly unknown[], index: number, kind: ObjectType['kind']): string {
  if (kind === 'array') return `[${index}]`;
  return index % 2 ? stepTo(values[index - 1], kind) : `.keys()[${index / 2}]`;
}

const STEPS_SHOWN = 24;

/** Joins steps that were gathered from a value up to its root. */
export function pathFrom(root: string, stepsUp: string[]): string {
  const steps = stepsUp.reverse();
  if (steps.length > STEPS_SHOWN) steps.splice(STEPS_SHOWN / 2, steps.length - STEPS_SHOWN, '…');
  return root + steps.join('');
}

export const nameOf = (cell: Cell): string => (cell === cell.owner?.root ? 'registry' : cell.type.name);
