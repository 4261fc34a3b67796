import CRC32C from 'crc-32/crc32c.js';

// A LevelDB table is a run of blocks, each followed by a type byte and a checksum, and then a footer.
// The footer locates two index blocks, and their entries locate all the others.

const FOOTER_BYTES = 48;
const MAGIC = 0xdb4775248b80fb57n;
const CHECKSUM_OFFSET = 0xa282ead8;
const UNCOMPRESSED = 0;

class Cursor {
  readonly bytes: Buffer;
  at = 0;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
  }

  varint(): number {
    let value = 0;
    for (let weight = 1; ; weight *= 128) {
      const byte = this.bytes.readUInt8(this.at++);
      value += (byte & 127) * weight;
      if (byte < 128) return value;
    }
  }
}

/**
 * Checks every block of a table file. LevelDB never does when it reads one, and a damaged block
 * can trip one of its assertions, which would abort the process at every start.
 */
export function isIntactTable(file: Buffer): boolean {
  try {
    if (file.readBigUInt64LE(file.length - 8) !== MAGIC) return false;
    const footer = new Cursor(file.subarray(-FOOTER_BYTES));
    for (const index of [readBlock(file, footer), readBlock(file, footer)]) {
      const restarts = index.readUInt32LE(index.length - 4);
      const entries = new Cursor(index.subarray(0, -4 * (restarts + 1)));
      while (entries.at < entries.bytes.length) {
        const [, keyBytes] = [entries.varint(), entries.varint(), entries.varint()];
        entries.at += keyBytes;
        readBlock(file, entries);
      }
    }
    return true;
  } catch (error) {
    if (error instanceof RangeError) return false;
    throw error;
  }
}

/** Reads a block's position at the cursor. Throws a RangeError unless an intact block is there. */
function readBlock(file: Buffer, cursor: Cursor): Buffer {
  const start = cursor.varint();
  const end = start + cursor.varint();
  const stored = file.readUInt32LE(end + 1);
  const checksum = CRC32C.buf(file.subarray(start, end + 1));
  const masked = (((checksum >>> 15) | (checksum << 17)) + CHECKSUM_OFFSET) >>> 0;
  if (masked !== stored || file[end] !== UNCOMPRESSED) throw new RangeError('No intact block is there.');
  return file.subarray(start, end);
}
