import { constants, writeSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { decodeSeal, encodeSeal, type Seal } from './seal.ts';

/**
 * A high-water mark beside the database: the seal of a write that is known to have finished.
 * It may lag after a power cut, but is never ahead, so a database that is behind it has lost data.
 */
export class Mark {
  readonly #file: FileHandle;

  private constructor(file: FileHandle) {
    this.#file = file;
  }

  static async open(path: string): Promise<Mark> {
    return new Mark(await open(path, constants.O_RDWR | constants.O_CREAT));
  }

  /** A damaged mark says nothing about the database, and counts as none. */
  async read(): Promise<Seal | undefined> {
    return decodeSeal(await this.#file.readFile());
  }

  /** Reaches only the page cache: a second sync would double the cost of a commit. */
  raise(encodedSeal: Buffer): void {
    writeSync(this.#file.fd, encodedSeal, 0, encodedSeal.length, 0);
  }

  async raiseDurably(seal: Seal): Promise<void> {
    const bytes = encodeSeal(seal);
    this.raise(bytes);
    await this.#file.truncate(bytes.length);
    await this.#file.datasync();
  }

  async close(): Promise<void> {
    try {
      await this.#file.datasync();
    } finally {
      await this.#file.close();
    }
  }
}
