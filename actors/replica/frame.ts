import CRC32 from 'crc-32';
import * as v from 'valibot';
import { FIRST_FORMAT, type Format, NEWEST_FORMAT } from '../../machines/format-versions.ts';
import { MalformedDataError, PaxosStmError } from '../errors.ts';

// The encoding that packets and stored records share. See "Frames" in docs/format.md.

const CHECKSUM_BYTES = 4;
const PREFIX_BYTES = 5;

export type Blobs = Map<string, Uint8Array>;

/** A JSON body, and beside it named bytes that are never parsed or copied on the way in. */
export interface Frame<Body> {
  body: Body;
  blobs: Blobs;
  /** A release that does not know it refuses the whole frame. */
  format: Format;
}

export class NewerFormatError extends PaxosStmError {
  override name = 'NewerFormatError';
  constructor(version: number) {
    super(
      'NEWER_FORMAT',
      `The data has format version ${version}, but this release knows none above ${NEWEST_FORMAT}. Upgrade paxos-stm.`,
    );
  }
}

const encoder = new TextEncoder();
const decoder = new TextDecoder();
const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** Spares the usual, short header a buffer of its own. */
const scratch = new Uint8Array(4096);

/** The result is valid until the next call. */
function utf8Of(text: string): Uint8Array {
  const { read, written } = encoder.encodeInto(text, scratch);
  return read === text.length ? scratch.subarray(0, written) : encoder.encode(text);
}

export function encodeFrame(
  body: unknown,
  blobs: Blobs = new Map(),
  format = FIRST_FORMAT,
  headroom = 0,
): Uint8Array {
  const sizes: [string, number][] = [];
  let blobBytes = 0;
  for (const [name, blob] of blobs) {
    sizes.push([name, blob.length]);
    blobBytes += blob.length;
  }
  const header = utf8Of(JSON.stringify([body, sizes]));
  const bytes = new Uint8Array(headroom + PREFIX_BYTES + header.length + blobBytes);
  bytes[headroom] = format;
  viewOf(bytes).setUint32(headroom + 1, header.length, true);
  let offset = headroom + PREFIX_BYTES;
  for (const part of [header, ...blobs.values()]) {
    bytes.set(part, offset);
    offset += part.length;
  }
  return bytes;
}

type Header = [body: unknown, sizes: [name: string, size: number][]];

const isSize = (entry: unknown): boolean =>
  Array.isArray(entry) && typeof entry[0] === 'string' && Number.isSafeInteger(entry[1]) && entry[1] >= 0;

/** Not a schema, which would copy the header of every packet. */
const isHeader = (data: unknown): data is Header =>
  Array.isArray(data) && Array.isArray(data[1]) && data[1].every(isSize);

export function parse<Schema extends v.GenericSchema>(schema: Schema, data: unknown): v.InferOutput<Schema> {
  const result = v.safeParse(schema, data, { abortEarly: true });
  if (result.success) return result.output;
  const path = JSON.stringify(v.getDotPath(result.issues[0]) ?? '');
  throw new MalformedDataError(`A message or record has a wrong field at ${path}.`);
}

function parseHeader(bytes: Uint8Array): Header {
  let cause: unknown;
  try {
    const header: unknown = JSON.parse(decoder.decode(bytes));
    if (isHeader(header)) return header;
  } catch (error) {
    cause = error;
  }
  throw new MalformedDataError('A message or record has an unreadable header.', { cause });
}

export function decodeFrame<Schema extends v.GenericSchema>(
  schema: Schema,
  bytes: Uint8Array,
): Frame<v.InferOutput<Schema>> {
  const version = bytes[0];
  if (!version || bytes.length < PREFIX_BYTES)
    throw new MalformedDataError('A message or record has no header.');
  if (version > NEWEST_FORMAT) throw new NewerFormatError(version);
  let offset = PREFIX_BYTES + viewOf(bytes).getUint32(1, true);
  const [body, sizes] = parseHeader(bytes.subarray(PREFIX_BYTES, offset));
  const blobs: Blobs = new Map();
  for (const [name, size] of sizes) {
    blobs.set(name, bytes.subarray(offset, offset + size));
    offset += size;
  }
  if (offset !== bytes.length) throw new MalformedDataError('A message or record has the wrong length.');
  return { body: parse(schema, body), blobs, format: version };
}

const checksumOf = (label: string, record: Uint8Array): number =>
  CRC32.buf(record.subarray(CHECKSUM_BYTES), CRC32.str(label));

/** A frame behind a checksum. The checksum covers `label` too, so a record under the wrong key fails it. */
export function encodeRecord(label: string, body: unknown, blobs?: Blobs, format?: Format): Uint8Array {
  const record = encodeFrame(body, blobs, format, CHECKSUM_BYTES);
  viewOf(record).setInt32(0, checksumOf(label, record), true);
  return record;
}

export function decodeRecord<Schema extends v.GenericSchema>(
  label: string,
  schema: Schema,
  record: Uint8Array,
): Frame<v.InferOutput<Schema>> {
  if (record.length < CHECKSUM_BYTES || viewOf(record).getInt32(0, true) !== checksumOf(label, record)) {
    throw new MalformedDataError(`The record ${JSON.stringify(label)} does not match its checksum.`);
  }
  return decodeFrame(schema, record.subarray(CHECKSUM_BYTES));
}

export function blobIn(blobs: Blobs, name: string): Uint8Array {
  const blob = blobs.get(name);
  if (!blob) throw new MalformedDataError(`A message or record lacks the bytes of ${JSON.stringify(name)}.`);
  return blob;
}
