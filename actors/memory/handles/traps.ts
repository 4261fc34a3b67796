// What the handles of several kinds have in common.
import { InvalidArgumentError } from '../api/errors.ts';
import { ABSENT, type Content } from '../contents/content.ts';
import { cellOfHandle, isObject } from '../heap/adoption.ts';
import type { Cell } from '../heap/cell.ts';
import { ATTRIBUTE_PROBLEM, EXTRA_PROPERTY_PROBLEM } from '../heap/refusals.ts';
import { type Kind, prototypeOf } from '../heap/types.ts';
import { refuse } from './access.ts';
import { frameworkAnswer, isSvelteStateKey } from './frameworks.ts';

/** The traps that every handle which is a proxy has alike. */
export function commonTraps<Target extends object>(cellOf: (target: Target) => Cell): ProxyHandler<Target> {
  const refuseProperty = (target: Target, key: PropertyKey): never =>
    refuse(cellOf(target), key, EXTRA_PROPERTY_PROBLEM);
  return {
    set: refuseProperty,
    defineProperty: refuseProperty,
    deleteProperty: () => true,
    has: (target, key) => inherits(cellOf(target), key),
    ownKeys: () => [],
    getOwnPropertyDescriptor: () => undefined,
    getPrototypeOf: (target) => prototypeOf(cellOf(target).type),
    setPrototypeOf: (target, prototype) =>
      prototype === prototypeOf(cellOf(target).type) ||
      refuse(cellOf(target), ABSENT, 'its class cannot change. Make a new object'),
    preventExtensions: (target) =>
      refuse(cellOf(target), ABSENT, 'it cannot be frozen or sealed. Freeze a copy made by copyOf'),
  };
}

export function inherits({ type }: Cell, key: PropertyKey): boolean {
  const prototype = prototypeOf(type);
  return (prototype !== null && key in prototype) || isSvelteStateKey(key);
}

export function inherited({ type }: Cell, key: PropertyKey, receiver: unknown): unknown {
  const prototype = prototypeOf(type);
  const value = prototype === null ? undefined : Reflect.get(prototype, key, receiver);
  return value === undefined ? frameworkAnswer(key, receiver) : value;
}

export const plainProperty = (value: unknown): PropertyDescriptor => ({
  value,
  writable: true,
  enumerable: true,
  configurable: true,
});

/** The value that `Object.defineProperty` would leave, if the property would be an ordinary one. */
export function definedValue(
  cell: Cell,
  key: PropertyKey,
  given: PropertyDescriptor,
  current: unknown,
): unknown {
  const property = current === ABSENT ? given : { ...plainProperty(current), ...given };
  const isPlain = property.writable && property.enumerable && property.configurable;
  return isPlain && !('get' in given || 'set' in given)
    ? property.value
    : refuse(cell, key, ATTRIBUTE_PROBLEM);
}

const LARGEST_INDEX = 2 ** 32 - 2;
const LAST_DIGIT_CODE = '9'.charCodeAt(0);

/** The array index that `key` spells, or -1. */
export function indexOf(key: unknown): number {
  if (typeof key !== 'string' || key.charCodeAt(0) > LAST_DIGIT_CODE) return -1;
  const index = Number(key);
  return index >>> 0 === index && index <= LARGEST_INDEX && String(index) === key ? index : -1;
}

/** Resolves an index that may count from the end, as `slice` does. */
export function clampIndex(index: unknown, length: number): number {
  const whole = Math.trunc(Number(index)) || 0;
  return whole < 0 ? Math.max(0, length + whole) : Math.min(whole, length);
}

/** For an iterator that has the built-in helpers, and is named as a built-in one. */
export const iteratorPrototype = (tag: string): object =>
  Object.create(Object.getPrototypeOf(Object.getPrototypeOf([].values())), {
    [Symbol.toStringTag]: { value: tag },
  });

export type Method = (this: unknown, ...args: unknown[]) => unknown;
type Implementation<C extends Content> = (cell: Cell<C>, args: unknown[]) => unknown;

/** Methods for handles of `kind`, which take the place of the built-in ones with the same names. */
export function methodsFor<C extends Content>(
  kind: Kind,
  implementations: Record<PropertyKey, Implementation<C>>,
): Map<PropertyKey, Method> {
  const methods = new Map<PropertyKey, Method>();
  for (const name of Reflect.ownKeys(implementations)) {
    const implementation = implementations[name];
    methods.set(name, function (...args) {
      const cell = isObject(this) ? cellOfHandle(this) : undefined;
      if (cell?.type.kind === kind) return implementation?.(cell as Cell<C>, args);
      throw new InvalidArgumentError(`Call ${String(name)} on the shared ${kind} that it was taken from.`);
    });
  }
  return methods;
}
