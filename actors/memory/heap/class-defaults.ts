// The `defaults` that marked classes declare. They belong to this process, and are no part of the shared state.
import { InvalidArgumentError } from '../api/errors.ts';
import type { Cell } from './cell.ts';
import { classNameOf, MARKED, type ObjectType, prototypeOf } from './types.ts';

/** Each field that has a default, and how to make a value for it. */
type DefaultFields = ReadonlyMap<string, () => unknown>;

/** A default that is an object, while the instance does not hold it yet. */
export interface UnstoredDefault {
  /** Whether the instance still lacks the field. */
  isLacking(): boolean;
  /** Writes the default to the instance, in the running attempt, unless the field has a value by now. */
  store(): void;
}

/** For each object inside a default, the default that it is part of. */
export const unstoredDefaults = new WeakMap<Cell, UnstoredDefault>();

const NO_FIELDS: DefaultFields = new Map();
const declared = new WeakMap<object, () => object>();
const fieldsByPrototype = new WeakMap<object, DefaultFields>();
let isAnyDeclared = false;

export function declareDefaults(prototype: object, make: () => object): void {
  declared.set(prototype, make);
  isAnyDeclared = true;
}

/** Includes the defaults of base classes. Calls `defaults` only now, as it may use classes that are declared later. */
export function defaultFieldsOf(type: ObjectType): DefaultFields {
  return isAnyDeclared && type.code === MARKED ? fieldsOf(prototypeOf(type)) : NO_FIELDS;
}

function fieldsOf(prototype: object | null): DefaultFields {
  if (!prototype) return NO_FIELDS;
  const known = fieldsByPrototype.get(prototype);
  if (known) return known;
  const fields = new Map(fieldsOf(Object.getPrototypeOf(prototype)));
  const make = declared.get(prototype);
  if (make) for (const key of keysOf(make(), prototype)) fields.set(key, () => Reflect.get(make(), key));
  fieldsByPrototype.set(prototype, fields);
  return fields;
}

function keysOf(sample: unknown, prototype: object): string[] {
  if (Object.prototype.toString.call(sample) === '[object Object]') return Object.keys(Object(sample));
  throw new InvalidArgumentError(
    `The defaults of ${classNameOf(prototype)} must return an object of fields, as in () => ({ points: 0 }).`,
  );
}
