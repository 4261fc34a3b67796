import type { StoreChange } from '../../actors/ports.ts';
import { DataFolder, syncFolder } from './data-folder.ts';
import { hasSpareDescriptors } from './descriptors.ts';
import type { Records } from './leveldb-records.ts';
import { Mark } from './mark.ts';
import { type Opened, openRecords, reopenRecords } from './open-records.ts';

/** A claimed folder with its database and mark, from the opening of a store to its closing. */
export class Session {
  readonly folder: DataFolder;
  readonly #mark: Mark;
  #opened: Opened;
  /** The newest of LevelDB's logs whose entry in the folder is known to be durable. */
  #syncedLogName: string | undefined;

  private constructor(folder: DataFolder, mark: Mark, opened: Opened) {
    this.folder = folder;
    this.#mark = mark;
    this.#opened = opened;
  }

  static async open(path: string): Promise<Session> {
    const folder = await DataFolder.claim(path);
    let mark: Mark | undefined;
    try {
      mark = await Mark.open(folder.pathOf('mark'));
      return new Session(folder, mark, await openRecords(folder, mark));
    } catch (error) {
      await Promise.allSettled([mark?.close()]);
      await folder.release({ undo: true });
      throw error;
    }
  }

  get records(): Records {
    return this.#opened.records;
  }

  /** Why the database had to be rebuilt, if it had. */
  get damage(): string | undefined {
    return this.#opened.damage;
  }

  /** One at a time. Resolves only if the changes are synced to files that the next start will find. */
  async write(changes: readonly StoreChange[]): Promise<void> {
    const { records, seal, files } = this.#opened;
    seal.sequence++;
    const sealed = await records.write(changes, seal);
    files.check();
    const { logName } = files;
    if (logName !== this.#syncedLogName) {
      await syncFolder(this.folder.pathOf('records'));
      this.#syncedLogName = logName;
    }
    // On macOS, LevelDB's sync ends in the drive's cache. Node's empties that cache, whichever file it is for.
    if (process.platform === 'darwin') await this.#mark.sync();
    this.#mark.checkUntouched();
    this.#mark.raise(sealed);
  }

  /** Throws if any file that the store relies on is no longer where it was. */
  checkFiles(): void {
    this.folder.checkInPlace();
    this.#mark.checkInPlace();
    if (this.records.isOpen) this.#opened.files.checkAll();
  }

  /** Once LevelDB has failed to open a file in the background, it takes no write until it is opened again. */
  async reopen(): Promise<void> {
    this.checkFiles();
    await this.records.close();
    this.#opened = await reopenRecords(this.folder, this.#mark);
  }

  /** Gives back the space of deleted records, if that is worth the work. Writes go on meanwhile. */
  async shrink(isQuiet: boolean): Promise<void> {
    const { records } = this;
    if (records.isOpen && records.isWorthCompacting(isQuiet) && hasSpareDescriptors())
      await records.compact();
  }

  async close(): Promise<void> {
    const results = await Promise.allSettled([this.records.close(), this.#mark.close()]);
    await this.folder.release({ undo: this.#opened.seal.sequence === 0 });
    const failed = results.find((result) => result.status === 'rejected');
    if (failed) throw failed.reason;
  }
}
