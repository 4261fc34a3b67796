import type { Chain, Footprint } from '../../../machines/certifier/certification.ts';
import type { Field } from '../../../machines/certifier/write-history.ts';
import { FIRST_FORMAT, type Format } from '../../../machines/format-versions.ts';
import type { Slot } from '../../../machines/vocabulary.ts';
import type { ObjectType } from '../heap/types.ts';
import { MAX_BATCH_BYTES, MAX_BATCH_PARTS, MAX_TRANSACTION_BYTES } from '../limits.ts';
import { ByteReader, type ByteWriter, malformed } from './bytes.ts';
import {
  isElement,
  isPresent,
  leastBytesOf,
  type Reference,
  readContent,
  readElements,
  readType,
  readValue,
  readVersion,
  writeType,
  writeValue,
  writeValues,
  writeVersion,
} from './values.ts';

export const SET = 0;
export const CLEAR = 1;
export const SPLICE = 2;

export const FIELD_BYTES = 8;
/** An id, a type and a count, before the values. */
export const LEAST_CREATION_BYTES = 10;
/** An operation and an id. */
export const CHANGE_HEAD_BYTES = 9;

/** Setting `ABSENT` deletes. */
export type SetChange = { op: typeof SET; id: number; key: unknown; value: unknown };

/** One step of a transaction on the object `id`. */
export type Change =
  | SetChange
  | { op: typeof CLEAR; id: number }
  | { op: typeof SPLICE; id: number; start: number; count: number; values: readonly unknown[] };

export interface Creation {
  readonly id: number;
  readonly type: ObjectType;
  readonly values: readonly unknown[];
}

export interface TransactionRecord extends Footprint {
  /** How often this call has been aborted before. */
  readonly losses: number;
  readonly creations: readonly Creation[];
  readonly changes: readonly Change[];
}

export interface DecodedTransaction extends TransactionRecord {
  /** Every object that its keys and values point to. */
  readonly references: readonly Reference[];
}

/** A chain whose transactions are already encoded. */
export interface EncodedChain {
  readonly start: Slot;
  readonly transactions: readonly Uint8Array[];
}

export function encodeTransaction(writer: ByteWriter, transaction: TransactionRecord): Uint8Array {
  return writer.takeWhole(() => writeTransaction(writer, transaction));
}

function writeTransaction(writer: ByteWriter, transaction: TransactionRecord): void {
  writer.count(transaction.losses);
  writeFields(writer, transaction.reads);
  writeFields(writer, transaction.writes);
  writer.count(transaction.creations.length);
  for (const { id, type, values } of transaction.creations) {
    writer.float(id);
    writeType(writer, type);
    writeValues(writer, values);
  }
  writer.count(transaction.changes.length);
  for (const change of transaction.changes) writeChange(writer, change);
}

function writeFields(writer: ByteWriter, fields: readonly Field[]): void {
  writer.count(fields.length);
  for (const field of fields) writer.float(field);
}

function writeChange(writer: ByteWriter, change: Change): void {
  writer.byte(change.op);
  writer.float(change.id);
  if (change.op === SET) {
    writeValue(writer, change.key);
    writeValue(writer, change.value);
  } else if (change.op === SPLICE) {
    writer.count(change.start);
    writer.count(change.count);
    writeValues(writer, change.values);
  }
}

export function leastBytesOfChange(change: Change): number {
  if (change.op === CLEAR) return CHANGE_HEAD_BYTES;
  if (change.op === SET) return CHANGE_HEAD_BYTES + leastBytesOf(change.key) + leastBytesOf(change.value);
  const countBytes = 3;
  let bytes = CHANGE_HEAD_BYTES + countBytes;
  for (const value of change.values) bytes += leastBytesOf(value);
  return bytes;
}

export function encodeBatch(writer: ByteWriter, chains: readonly EncodedChain[]): Uint8Array {
  if (chains.length === 0) return new Uint8Array(0);
  const batch = writer.takeWhole(() => {
    writeVersion(writer);
    for (const { start, transactions } of chains) {
      writer.float(start);
      writer.count(transactions.length);
      for (const bytes of transactions) writer.raw(bytes);
    }
  });
  // The log keeps a batch for long, so it must not pin the writer's larger buffer.
  return batch.slice();
}

const UNLIMITED = Number.POSITIVE_INFINITY;

/** Which bytes it refuses decides verdicts, so that depends on `format` and on nothing else. */
export function decodeBatch(bytes: Uint8Array, format: Format): Chain<DecodedTransaction>[] {
  if (bytes.length === 0) return [];
  if (format === FIRST_FORMAT) return new BatchDecoder(bytes).chains(UNLIMITED, UNLIMITED);
  if (bytes.length > MAX_BATCH_BYTES) malformed('a batch is larger than any replica sends');
  return new BatchDecoder(bytes).chains(MAX_BATCH_PARTS, MAX_TRANSACTION_BYTES);
}

/** Gives what `decodeBatch` would for these bytes as a member of a chain. */
export function decodeTransaction(bytes: Uint8Array): DecodedTransaction {
  return new BatchDecoder(bytes).soleTransaction();
}

const NONE: readonly never[] = [];

class BatchDecoder {
  readonly #reader: ByteReader;
  #references: Reference[] | undefined;

  constructor(bytes: Uint8Array) {
    this.#reader = new ByteReader(bytes);
  }

  chains(maxParts: number, maxTransactionBytes: number): Chain<DecodedTransaction>[] {
    const reader = this.#reader;
    const readTransaction = (): DecodedTransaction => this.#transaction();
    readVersion(reader);
    const chains: Chain<DecodedTransaction>[] = [];
    for (let parts = 0; !reader.isAtEnd; ) {
      const start = reader.natural();
      const length = reader.length();
      parts += 1 + length;
      if (parts > maxParts) malformed('a batch has more transactions than any replica sends');
      const transactions = new Array<DecodedTransaction>(length);
      for (let index = 0; index < length; index++) {
        transactions[index] = reader.part(maxTransactionBytes, readTransaction);
      }
      chains.push({ start, transactions });
    }
    return chains;
  }

  soleTransaction(): DecodedTransaction {
    const transaction = this.#transaction();
    return this.#reader.isAtEnd ? transaction : malformed('a transaction goes on after its end');
  }

  readonly #refer = (id: number): Reference => {
    const reference = { id };
    this.#references ??= [];
    this.#references.push(reference);
    return reference;
  };

  #transaction(): DecodedTransaction {
    this.#references = undefined;
    const losses = this.#reader.count();
    const reads = this.#fields();
    const writes = this.#fields();
    const creations = this.#creations();
    const changes = new Array<Change>(this.#reader.length());
    for (let index = 0; index < changes.length; index++) changes[index] = this.#change();
    return { losses, reads, writes, creations, changes, references: this.#references ?? NONE };
  }

  #fields(): Field[] {
    const fields = new Array<Field>(this.#reader.length());
    for (let index = 0; index < fields.length; index++) fields[index] = this.#reader.natural();
    return fields;
  }

  #creations(): readonly Creation[] {
    const reader = this.#reader;
    const count = reader.length();
    if (count === 0) return NONE;
    const creations: Creation[] = [];
    while (creations.length < count) {
      const id = reader.natural() || malformed('0 is no object id');
      const type = readType(reader);
      creations.push({ id, type, values: readContent(reader, type, this.#refer) });
    }
    return creations;
  }

  #change(): Change {
    const reader = this.#reader;
    const op = reader.byte();
    const id = reader.natural();
    if (op === SET) {
      const key = readValue(reader, this.#refer);
      const value = readValue(reader, this.#refer);
      if (isPresent(key) && isElement(value)) return { op, id, key, value };
    } else if (op === SPLICE) {
      const start = reader.count();
      const count = reader.count();
      return { op, id, start, count, values: readElements(reader, this.#refer) };
    } else if (op === CLEAR) {
      return { op, id };
    }
    return malformed('a change is of no known form');
  }
}
