import { ClassicLevel } from 'classic-level';
import CRC32 from 'crc-32';
import type { StoreChange } from '../../actors/ports.ts';
import { decodeSeal, encodeSeal, type Seal } from './seal.ts';

/** Other keys are stored as JSON strings, so none can be this one, and lone surrogates survive. */
const SEAL_KEY = 'seal';
const SCAN_ENTRIES = 1000;
const SCAN_BYTES = 1024 * 1024;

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
  readonly #checksums = new Map<string, number>();
  /** The sum of the checksums, which does not depend on the order of the writes. */
  #digest = 0;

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

  /** Reads everything, and returns the sequence of the last write. Must precede other use of old data. */
  async verify(): Promise<number> {
    for await (const entries of this.scan()) {
      for (const { key, value } of entries) this.#account(key, value);
    }
    const stored = await this.#level.get(SEAL_KEY);
    const seal = stored ? decodeSeal(stored) : { sequence: 0, digest: 0 };
    if (seal?.digest !== this.#digest) throw new DamageFound('its contents are not those that were written');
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
    return [...this.#checksums.keys()].filter((key) => key.startsWith(prefix));
  }

  /** Call it between writes. It reads the database as of the call, so the next write need not wait. */
  async get(key: string): Promise<Uint8Array | undefined> {
    const checksum = this.#checksums.get(key);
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
    const checksum = value ? checksumOf(key, value) : 0;
    this.#digest = (this.#digest - (this.#checksums.get(key) ?? 0) + checksum) | 0;
    if (value) this.#checksums.set(key, checksum);
    else this.#checksums.delete(key);
  }
}
