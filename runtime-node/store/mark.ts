import { constants, readSync, writeSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { basename } from 'node:path';
import { FilesLost, leadsTo } from './file-identity.ts';
import { decodeSeal, encodeSeal, type Seal } from './seal.ts';

/**
 * A high-water mark beside the database: the seal of a write that is known to have finished.
 * It may lag after a power cut, but is never ahead, so a database that is behind it has lost data.
 */
export class Mark {
  readonly #path: string;
  readonly #file: FileHandle;
  #lastRaised: Buffer = Buffer.alloc(0);

  private constructor(path: string, file: FileHandle) {
    this.#path = path;
    this.#file = file;
  }

  static async open(path: string): Promise<Mark> {
    return new Mark(path, await open(path, constants.O_RDWR | constants.O_CREAT));
  }

  /** A damaged mark says nothing about the database, and counts as none. */
  async read(): Promise<Seal | undefined> {
    const { buffer, bytesRead } = await this.#file.read({ position: 0 });
    return decodeSeal(buffer.subarray(0, bytesRead));
  }

  /** Throws if someone else has written here, by copying over the folder or by opening it. */
  checkUntouched(): void {
    const found = Buffer.allocUnsafe(this.#lastRaised.length);
    const length = readSync(this.#file.fd, found, 0, found.length, 0);
    if (length < found.length || !found.equals(this.#lastRaised)) {
      throw new FilesLost(`${basename(this.#path)} was overwritten`);
    }
  }

  checkInPlace(): void {
    if (!leadsTo(this.#path, this.#file.fd)) {
      throw new FilesLost(`${basename(this.#path)} was deleted, moved or replaced`);
    }
    this.checkUntouched();
  }

  /** Reaches only the page cache: a second sync would double the cost of a commit. */
  raise(encodedSeal: Buffer): void {
    writeSync(this.#file.fd, encodedSeal, 0, encodedSeal.length, 0);
    this.#lastRaised = encodedSeal;
  }

  async raiseDurably(seal: Seal): Promise<void> {
    const bytes = encodeSeal(seal);
    this.raise(bytes);
    await this.#file.truncate(bytes.length);
    await this.sync();
  }

  sync(): Promise<void> {
    return this.#file.datasync();
  }

  async close(): Promise<void> {
    try {
      await this.sync();
    } finally {
      await this.#file.close();
    }
  }
}
