import { ClassicLevel } from 'classic-level';
import CRC32 from 'crc-32';
import type { StoreChange } from '../../actors/ports.ts';
import { decodeSeal, encodeSeal, type Seal } from './seal.ts';

/** Other keys are stored as JSON strings, so none can be this one, and lone surrogates survive. */
const SEAL_KEY = 'seal';
const SCAN_ENTRIES = 1000;
const MIB = 1024 * 1024;
const SCAN_BYTES = MIB;
/** About what LevelDB adds to a key and its value. */
const ENTRY_OVERHEAD_BYTES = 16;
/** The waste that is put up with in any case, by a store that has time on its hands and by one that has not. */
const WASTE_BYTES = { quiet: MIB, busy: 64 * MIB };
const NO_ENTRY = { checksum: 0, bytes: 0 };

/** What was read is not what was written. */
export class DamageFound extends Error {}

export function isDamage(error: unknown): boolean {
  const { code, cause } = Object(error);
  return (
    error instanceof DamageFound || code === 'LEVEL_CORRUPTION' || (cause !== undefined && isDamage(cause))
  );
}

const checksumOf = (key: string, value: Uint8Array): number => CRC32.buf(value, CRC32.str(key));

function keyOf(storedKey: string): string | undefined {
  try {
    return storedKey.startsWith('"') ? JSON.parse(storedKey) : undefined;
  } catch {
    return undefined;
  }
}

/**
 * A LevelDB database that can tell whether it still holds exactly what was written. LevelDB alone
 * cannot: it skips damaged log records, and does not check the tables that it reads.
 */
export class Records {
  readonly #level: ClassicLevel<string, Uint8Array>;
  readonly #entries = new Map<string, { checksum: number; bytes: number }>();
  /** The sum of the checksums, which does not depend on the order of the writes. */
  #digest = 0;
  #liveBytes = 0;
  /** What was deleted or overwritten since the last compaction. LevelDB may have dropped some of it already. */
  #deadBytes = 0;
  #isCompacting = false;

  private constructor(level: ClassicLevel<string, Uint8Array>) {
    this.#level = level;
  }

  static async open(path: string): Promise<Records> {
    // Compression would cost time for little gain, and our check of table files expects none.
    const level = new ClassicLevel<string, Uint8Array>(path, { valueEncoding: 'view', compression: false });
    await level.open();
    return new Records(level);
  }

  get digest(): number {
    return this.#digest;
  }

  get isOpen(): boolean {
    return this.#level.status === 'open';
  }

  /** The table files that the database consists of at this moment. */
  tables(): { number: number; bytes: number }[] {
    const lines = this.#level.getProperty('leveldb.sstables').matchAll(/^ (\d+):(\d+)\[/gm);
    return [...lines].map(([, number, bytes]) => ({ number: Number(number), bytes: Number(bytes) }));
  }

  get #tableBytes(): number {
    return this.tables().reduce((sum, { bytes }) => sum + bytes, 0);
  }

  /** A compaction rewrites all that is live, so it waits for waste in proportion to that. */
  isWorthCompacting(isQuiet: boolean): boolean {
    if (this.#isCompacting) return false;
    if (isQuiet) return this.#deadBytes > this.#liveBytes / 4 + WASTE_BYTES.quiet;
    const limitBytes = this.#liveBytes + WASTE_BYTES.busy;
    return this.#deadBytes > limitBytes && this.#tableBytes - this.#liveBytes > limitBytes;
  }

  /** LevelDB by itself drops deleted records only as further writes push them down. */
  async compact(): Promise<void> {
    this.#isCompacting = true;
    this.#deadBytes = 0;
    try {
      await this.#level.compactRange('"', SEAL_KEY);
    } finally {
      this.#isCompacting = false;
    }
  }

  /** Reads everything, and returns the sequence of the last write. Must precede other use of old data. */
  async verify(): Promise<number> {
    for await (const entries of this.scan()) {
      for (const { key, value } of entries) this.#account(key, value);
    }
    const stored = await this.#level.get(SEAL_KEY);
    const seal = stored ? decodeSeal(stored) : { sequence: 0, digest: 0 };
    if (seal?.digest !== this.#digest) throw new DamageFound('its contents are not those that were written');
    this.#deadBytes = Math.max(0, this.#tableBytes - this.#liveBytes);
    return seal.sequence;
  }

  /** Everything that can be read, a page at a time and unchecked. */
  async *scan(): AsyncGenerator<Required<StoreChange>[]> {
    const iterator = this.#level.iterator({ highWaterMarkBytes: SCAN_BYTES });
    try {
      for (;;) {
        const page = await iterator.nextv(SCAN_ENTRIES);
        if (page.length === 0) return;
        yield page.flatMap(([storedKey, value]) => {
          const key = keyOf(storedKey);
          return key === undefined ? [] : [{ key, value }];
        });
      }
    } finally {
      await iterator.close();
    }
  }

  keys(prefix: string): string[] {
    return [...this.#entries.keys()].filter((key) => key.startsWith(prefix));
  }

  /** Call it between writes. It reads the database as of the call, so the next write need not wait. */
  async get(key: string): Promise<Uint8Array | undefined> {
    const checksum = this.#entries.get(key)?.checksum;
    if (checksum === undefined) return undefined;
    const value = await this.#level.get(JSON.stringify(key), { fillCache: false });
    if (!value || checksumOf(key, value) !== checksum) {
      throw new DamageFound(`record ${JSON.stringify(key)} is not what was written`);
    }
    return new Uint8Array(value.buffer, value.byteOffset, value.length);
  }

  /** One at a time. Returns the encoded seal once the changes are synced. */
  async write(changes: readonly StoreChange[], stamp: Omit<Seal, 'digest'>): Promise<Buffer> {
    const batch = this.#level.batch();
    for (const { key, value } of changes) {
      if (value) batch.put(JSON.stringify(key), value);
      else batch.del(JSON.stringify(key));
      this.#account(key, value);
    }
    const seal = encodeSeal({ tag: stamp.tag, sequence: stamp.sequence, digest: this.#digest });
    await batch.put(SEAL_KEY, seal).write({ sync: true });
    return seal;
  }

  close(): Promise<void> {
    return this.#level.close();
  }

  #account(key: string, value: Uint8Array | undefined): void {
    const old = this.#entries.get(key) ?? NO_ENTRY;
    const entry = value
      ? { checksum: checksumOf(key, value), bytes: key.length + value.length + ENTRY_OVERHEAD_BYTES }
      : NO_ENTRY;
    this.#digest = (this.#digest - old.checksum + entry.checksum) | 0;
    this.#liveBytes += entry.bytes - old.bytes;
    this.#deadBytes += old.bytes;
    if (value) this.#entries.set(key, entry);
    else this.#entries.delete(key);
  }
}
