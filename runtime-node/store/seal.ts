import CRC32 from 'crc-32';
import { StorageError } from '../../actors/errors.ts';

// A seal goes with every write, and lets the next opening tell whether records were lost.

/** The version of the data folder's layout. The records in it carry their own. */
const FOLDER_FORMAT = 1;
export const TAG_BYTES = 8;

// format (1) | tag (8) | sequence (6) | digest (4) | checksum of the rest (4)
const TAG_AT = 1;
const SEQUENCE_AT = TAG_AT + TAG_BYTES;
const DIGEST_AT = SEQUENCE_AT + 6;
const CHECKSUM_BYTES = 4;
const SEAL_BYTES = DIGEST_AT + 4 + CHECKSUM_BYTES;

/** Goes into the database with every write, and into the mark file once that write is synced. */
export interface Seal {
  /** Random for each opening of the store, so that no stored value can pass for a seal. */
  tag: Buffer;
  /** Counts the writes. */
  sequence: number;
  /** Of everything that the store holds after this write. */
  digest: number;
}

export function encodeSeal({ tag, sequence, digest }: Seal): Buffer {
  const bytes = Buffer.allocUnsafe(SEAL_BYTES);
  bytes.writeUInt8(FOLDER_FORMAT);
  bytes.set(tag, TAG_AT);
  bytes.writeUIntLE(sequence, SEQUENCE_AT, DIGEST_AT - SEQUENCE_AT);
  bytes.writeInt32LE(digest, DIGEST_AT);
  bytes.writeInt32LE(CRC32.buf(bytes.subarray(0, -CHECKSUM_BYTES)), SEAL_BYTES - CHECKSUM_BYTES);
  return bytes;
}

/** Returns `undefined` for damaged bytes. Every format begins with its number and ends with its checksum. */
export function decodeSeal(view: Uint8Array): Seal | undefined {
  const bytes = Buffer.from(view);
  if (bytes.length < SEAL_BYTES) return undefined;
  const checksum = bytes.readInt32LE(bytes.length - CHECKSUM_BYTES);
  if (checksum !== CRC32.buf(bytes.subarray(0, -CHECKSUM_BYTES))) return undefined;
  if (bytes[0] !== FOLDER_FORMAT) {
    throw new StorageError(
      `The data folder has format ${bytes[0]}, and this version reads format ${FOLDER_FORMAT}. Upgrade paxos-stm.`,
      { code: 'STORAGE_FORMAT' },
    );
  }
  return {
    tag: bytes.subarray(TAG_AT, SEQUENCE_AT),
    sequence: bytes.readUIntLE(SEQUENCE_AT, DIGEST_AT - SEQUENCE_AT),
    digest: bytes.readInt32LE(DIGEST_AT),
  };
}

/** The sequence of the last intact seal anywhere in `bytes`, however damaged its surroundings; else 0. */
export function lastSequenceIn(bytes: Buffer, tag: Buffer): number {
  for (let at = bytes.lastIndexOf(tag); at >= TAG_AT; at = bytes.lastIndexOf(tag, at - 1)) {
    const seal = decodeSeal(bytes.subarray(at - TAG_AT, at - TAG_AT + SEAL_BYTES));
    if (seal) return seal.sequence;
  }
  return 0;
}
