export type Kind = 'record' | 'array' | 'map' | 'set' | 'date' | 'binary';

export type TypedArray =
  | Int8Array
  | Uint8Array
  | Uint8ClampedArray
  | Int16Array
  | Uint16Array
  | Int32Array
  | Uint32Array
  | Float32Array
  | Float64Array
  | BigInt64Array
  | BigUint64Array;

/** Turns an object whose state cannot be read as fields into shareable data, and back. */
export interface ObjectCodec<T, Data> {
  encode(value: T): Data;
  decode(data: Data): T;
}

export interface ObjectType {
  /** Part of the stored format. From `MARKED` up, the name is stored too. */
  readonly code: number;
  readonly kind: Kind;
  readonly name: string;
  /** `undefined` for a class that this process has not loaded; ask `prototypeOf`. */
  prototype: object | null | undefined;
  readonly elementBytes: number;
  readonly viewOf?: (buffer: ArrayBuffer) => TypedArray;
  readonly codec?: ObjectCodec<object, unknown>;
  /** Why new instances cannot be shared, and the remedy. */
  refusal?: string;
  /** The class of `prototype` has another name by now. */
  readonly isAlias?: boolean;
}

/** A `@TransactionObject` class. */
export const MARKED = 32;
/** A class inside an `ObjectWrapper`, stored as its fields. */
export const WRAPPED = 33;
/** A class inside an `ObjectWrapper`, stored through its codec. */
export const ENCODED = 34;

export const newType = (code: number, kind: Kind, name: string, prototype?: object | null): ObjectType => ({
  code,
  kind,
  name,
  prototype,
  elementBytes: 0,
});

interface TypedArrayClass {
  new (buffer: ArrayBuffer): TypedArray;
  name: string;
  prototype: object;
  BYTES_PER_ELEMENT: number;
}

const binaryType = (code: number, Class: TypedArrayClass): ObjectType => ({
  ...newType(code, 'binary', Class.name, Class.prototype),
  elementBytes: Class.BYTES_PER_ELEMENT,
  viewOf: (buffer) => new Class(buffer),
});

/** Where there is no Buffer, one reads as a Uint8Array and stays a Buffer for the other replicas. */
function bufferType(code: number): ObjectType {
  const { Buffer } = globalThis as { Buffer?: { prototype: object; from(buffer: ArrayBuffer): Uint8Array } };
  const fallback = { ...binaryType(code, Uint8Array), name: 'Buffer' };
  return Buffer
    ? { ...fallback, prototype: Buffer.prototype, viewOf: (buffer) => Buffer.from(buffer) }
    : fallback;
}

export const OBJECT_TYPE = newType(0, 'record', 'Object', Object.prototype);
export const MAP_TYPE = newType(3, 'map', 'Map', Map.prototype);

/** Indexed by code. */
export const BUILT_IN_TYPES: readonly ObjectType[] = [
  OBJECT_TYPE,
  newType(1, 'record', 'Object', null),
  newType(2, 'array', 'Array', Array.prototype),
  MAP_TYPE,
  newType(4, 'set', 'Set', Set.prototype),
  newType(5, 'date', 'Date', Date.prototype),
  binaryType(6, Uint8Array),
  binaryType(7, Int8Array),
  binaryType(8, Uint8ClampedArray),
  binaryType(9, Int16Array),
  binaryType(10, Uint16Array),
  binaryType(11, Int32Array),
  binaryType(12, Uint32Array),
  binaryType(13, Float32Array),
  binaryType(14, Float64Array),
  binaryType(15, BigInt64Array),
  binaryType(16, BigUint64Array),
  bufferType(17),
];

const byPrototype = new WeakMap<object, ObjectType>();
const markedByName = new Map<string, ObjectType>();
const wrappedByName = new Map<string, ObjectType>();
let registeredCount = 0;
const namesFor = (code: number): Map<string, ObjectType> => (code === MARKED ? markedByName : wrappedByName);

export const classOf = (prototype: object): unknown =>
  Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
export const sourceOf = (Class: unknown): string =>
  typeof Class === 'function' ? Function.prototype.toString.call(Class) : '';
export const isNativeClass = (Class: unknown): boolean =>
  /\{\s*\[native code\]\s*\}\s*$/.test(sourceOf(Class));

export function classNameOf(prototype: object): string {
  const Class = classOf(prototype);
  return typeof Class === 'function' ? Class.name : '';
}

/** The type of the objects with this prototype, if it is built in or registered. */
export function typeOfPrototype(prototype: object | null): ObjectType | undefined {
  if (prototype === Object.prototype) return OBJECT_TYPE;
  if (prototype === null) return BUILT_IN_TYPES[1];
  const type = byPrototype.get(prototype) ?? builtInTypeOf(prototype);
  if (type) byPrototype.set(prototype, type);
  return type;
}

/** Goes by name as well, because an iframe or a test runner's sandbox has built-ins of its own. */
function builtInTypeOf(prototype: object): ObjectType | undefined {
  const name = classNameOf(prototype);
  const type = BUILT_IN_TYPES.find((candidate) => candidate.name === name);
  return type?.prototype === prototype || (type && isNativeClass(classOf(prototype))) ? type : undefined;
}

/** Makes `type` the meaning of its name, and returns the type that had the name before. */
export function registerType(type: ObjectType, prototype: object): ObjectType | undefined {
  const earlier = namesFor(type.code).get(type.name);
  namesFor(type.code).set(type.name, type);
  byPrototype.set(prototype, type);
  registeredCount++;
  return earlier;
}

/** Gives the methods of a marked class to objects that are stored under `name`. Returns the type that had the name before. */
export function registerAlias(name: string, prototype: object): ObjectType | undefined {
  const earlier = markedByName.get(name);
  markedByName.set(name, { ...newType(MARKED, 'record', name, prototype), isAlias: true });
  return earlier;
}

/** Rises whenever a class is registered. */
export const classCount = (): number => registeredCount;

/** Names come from other replicas, so unknown ones are not kept in any table. */
export function classNamed(code: number, name: string): ObjectType {
  const type = namesFor(code).get(name);
  return type?.code === code ? type : newType(code, 'record', name);
}

export function prototypeOf(type: ObjectType): object | null {
  if (type.prototype === undefined) type.prototype = namesFor(type.code).get(type.name)?.prototype;
  return type.prototype === undefined ? Object.prototype : type.prototype;
}

/** A prototype that remembers `type`, so that an object of a missing class is stored again under its name. */
export function standInFor(type: ObjectType): object {
  const prototype = Object.create(prototypeOf(type));
  byPrototype.set(prototype, type);
  return prototype;
}

export const isSameType = (a: ObjectType, b: ObjectType): boolean => a.code === b.code && a.name === b.name;
