import { LimitExceededError } from '../api/errors.ts';
import { ABSENT } from '../contents/content.ts';
import { BUILT_IN_TYPES, classNamed, MARKED, type ObjectType } from '../heap/types.ts';
import { type ByteReader, type ByteWriter, malformed } from './bytes.ts';

/** The first byte of a batch, a snapshot and a detached value. See docs/format-objects.md. */
const FORMAT_VERSION = 1;

const UNDEFINED = 0;
const NULL = 1;
const FALSE = 2;
const TRUE = 3;
const INT = 4;
const FLOAT = 5;
const NAN = 6;
const STRING = 7;
const BIGINT = 8;
const REFERENCE = 9;
const NOTHING = 10;
const BYTES = 11;

export const REFERENCE_BYTES = 9;

/** Stands for the object with this id. */
export interface Reference {
  readonly id: number;
}

export const isReference = (value: unknown): value is Reference =>
  typeof value === 'object' && value !== null && 'id' in value;

type Resolve = (id: number) => unknown;

export function writeVersion(writer: ByteWriter): void {
  writer.byte(FORMAT_VERSION);
}

export function readVersion(reader: ByteReader): void {
  const version = reader.byte();
  if (version !== FORMAT_VERSION) malformed(`they have format ${version}, not ${FORMAT_VERSION}`);
}

export function writeValue(writer: ByteWriter, value: unknown): void {
  if (typeof value === 'number') {
    writeNumber(writer, value);
  } else if (typeof value === 'string') {
    writer.byte(STRING);
    writer.text(value);
  } else if (isReference(value)) {
    writer.byte(REFERENCE);
    writer.float(value.id);
  } else if (typeof value === 'boolean') {
    writer.byte(value ? TRUE : FALSE);
  } else if (typeof value === 'bigint') {
    writer.byte(BIGINT);
    writer.text(value.toString(16));
  } else if (value instanceof Uint8Array) {
    writer.byte(BYTES);
    writer.count(value.length);
    writer.raw(value);
  } else if (value === ABSENT || value === null || value === undefined) {
    writer.byte(value === ABSENT ? NOTHING : value === null ? NULL : UNDEFINED);
  } else {
    throw new TypeError(`A value of type ${typeof value} has no encoding.`);
  }
}

/** What `writeValue` takes at least. Any object counts as a reference, and any text as ASCII. */
export function leastBytesOf(value: unknown): number {
  if (typeof value === 'number') return Object.is(value | 0, value) ? 5 : Number.isNaN(value) ? 1 : 9;
  if (typeof value === 'string') return 2 + value.length;
  if (typeof value === 'bigint') return 2 + value.toString(16).length;
  return typeof value === 'object' && value !== null ? REFERENCE_BYTES : 1;
}

function writeNumber(writer: ByteWriter, value: number): void {
  if (Object.is(value | 0, value)) {
    writer.byte(INT);
    writer.int(value);
  } else if (Number.isNaN(value)) {
    // NaN has many bit patterns, and equal states must give equal bytes.
    writer.byte(NAN);
  } else {
    writer.byte(FLOAT);
    writer.float(value);
  }
}

export function readValue(reader: ByteReader, resolve: Resolve): unknown {
  const tag = reader.byte();
  switch (tag) {
    case INT:
      return reader.int();
    case STRING:
      return reader.text();
    case REFERENCE:
      return resolve(reader.natural());
    case FLOAT:
      return reader.float();
    case UNDEFINED:
      return undefined;
    case NULL:
      return null;
    case FALSE:
    case TRUE:
      return tag === TRUE;
    case NAN:
      return Number.NaN;
    case BIGINT:
      return bigintOf(reader.text());
    case NOTHING:
      return ABSENT;
    case BYTES:
      return reader.raw(reader.count());
    default:
      return malformed(`${tag} is no value tag`);
  }
}

function bigintOf(hex: string): bigint {
  try {
    return hex.startsWith('-') ? -BigInt(`0x${hex.slice(1)}`) : BigInt(`0x${hex}`);
  } catch {
    if (!/^-?[\da-f]+\s*$/i.test(hex)) malformed('a bigint is not hexadecimal');
    // Firefox stops at 2^20 bits. To call that malformed would skip a batch that other replicas apply.
    throw new LimitExceededError(
      `The shared objects hold a bigint of ${hex.length} hexadecimal digits, more than this JavaScript engine can. Store it as a string.`,
    );
  }
}

export function writeValues(writer: ByteWriter, values: readonly unknown[]): void {
  writer.count(values.length);
  for (const value of values) writeValue(writer, value);
}

/** Refuses bytes as soon as it meets them, since two bytes of input make a view of a hundred. */
export function readElements(reader: ByteReader, resolve: Resolve): unknown[] {
  const values = new Array<unknown>(reader.length());
  for (let index = 0; index < values.length; index++) {
    const value = readValue(reader, resolve);
    values[index] = isElement(value) ? value : malformed('bytes stand outside a typed array');
  }
  return values;
}

export function writeType(writer: ByteWriter, type: ObjectType): void {
  writer.byte(type.code);
  if (type.code >= MARKED) writer.text(type.name);
}

export function readType(reader: ByteReader, highestCode = MARKED): ObjectType {
  const code = reader.byte();
  if (code >= MARKED && code <= highestCode) return classNamed(code, reader.text());
  return BUILT_IN_TYPES[code] ?? malformed(`${code} is no object type`);
}

/** Reads an object's values, in the layout of `Content.toArray`. */
export function readContent(reader: ByteReader, type: ObjectType, resolve: Resolve): unknown[] {
  const values = type.kind === 'binary' ? [readBytes(reader)] : readElements(reader, resolve);
  return fitsType(values, type) ? values : malformed(`values do not fit the type ${type.kind}`);
}

/** Reads a list whose one value is bytes. */
export function readBytes(reader: ByteReader): Uint8Array {
  const value = reader.count() === 1 && readValue(reader, () => undefined);
  return value instanceof Uint8Array ? value : malformed('bytes were expected');
}

export const isElement = (value: unknown): boolean => !(value instanceof Uint8Array);
export const isPresent = (value: unknown): boolean => value !== ABSENT && isElement(value);
const isRecordPart = (value: unknown, index: number): boolean =>
  index % 2 ? isPresent(value) : typeof value === 'string';

function fitsType(values: readonly unknown[], { kind, elementBytes }: ObjectType): boolean {
  const [first] = values;
  switch (kind) {
    case 'array':
      return true;
    case 'date':
      return values.length === 1 && typeof first === 'number';
    case 'binary':
      return first instanceof Uint8Array && first.length % elementBytes === 0;
    default:
      return values.length % 2 === 0 && values.every(kind === 'record' ? isRecordPart : isPresent);
  }
}
