import { messageOf, StorageError } from '../../actors/errors.ts';
import type { Logger, Store, StoreChange } from '../../actors/ports.ts';
import { DataFolder } from './data-folder.ts';
import { Mark } from './mark.ts';
import { type Opened, openRecords } from './open-records.ts';
import { isDamage } from './records.ts';

interface Session extends Opened {
  folder: DataFolder;
  mark: Mark;
}

/** The writes that wait for the one under way, and will share the next sync. */
interface Group {
  writes: (readonly StoreChange[])[];
  synced: Promise<void>;
}

const ADVICE_BY_CODE: Record<string, string> = {
  EACCES: 'This user may not write there; change its permissions, or use another dataDir.',
  EPERM: 'This user may not write there; change its permissions, or use another dataDir.',
  EROFS: 'It is on a read-only file system; use another dataDir.',
  EEXIST: 'It is a file; set dataDir to a folder.',
  ENOTDIR: 'A part of its path is a file; set dataDir to a folder.',
};

/** The store of a Node replica: LevelDB in a locked folder. It notices when it has lost a finished write. */
export class DiskStore implements Store {
  readonly #path: string;
  readonly #logger: Logger | undefined;
  #session: Session | undefined;
  #waiting: Group | undefined;
  /** Settles when every write asked for so far has. It never rejects. */
  #writesDone: Promise<void> = Promise.resolve();
  /** The commits and reads that a new write must not overtake. */
  #unfinished = 0;
  #failure: StorageError | undefined;

  /** `path` is absolute. */
  constructor(path: string, logger?: Logger) {
    this.#path = path;
    this.#logger = logger;
  }

  async open(): Promise<void> {
    let folder: DataFolder | undefined;
    let mark: Mark | undefined;
    try {
      folder = await DataFolder.claim(this.#path);
      mark = await Mark.open(folder.pathOf('mark'));
      this.#session = { folder, mark, ...(await openRecords(folder, mark)) };
      this.#failure = undefined;
    } catch (error) {
      await Promise.allSettled([mark?.close()]);
      await folder?.release({ undo: true });
      throw this.#explain('open', error);
    }
    const { damage } = this.#session;
    if (damage === undefined) return;
    const details = { damage, keptIn: folder.pathOf('damaged') };
    this.#logger?.error(
      details,
      'The data folder was damaged, and has been rebuilt from what could be read.',
    );
  }

  get(key: string): Promise<Uint8Array | undefined> {
    return this.#read(({ records }) => records.get(key));
  }

  keys(prefix: string): Promise<string[]> {
    return this.#read(({ records }) => records.keys(prefix));
  }

  write(changes: readonly StoreChange[]): Promise<void> {
    const session = this.#session;
    if (!session) return Promise.reject(this.#notOpen());
    // At once, so that the disk works while the replica sends.
    if (this.#unfinished === 0) return this.#track(this.#commit(session, changes));
    if (!this.#waiting) {
      const writes: Group['writes'] = [];
      const synced = this.#writesDone.then(() => {
        this.#waiting = undefined;
        return this.#commit(session, writes.flat());
      });
      this.#waiting = { writes, synced: this.#track(synced) };
    }
    this.#waiting.writes.push(changes);
    return this.#waiting.synced;
  }

  #track(synced: Promise<void>): Promise<void> {
    const finish = (): void => void this.#unfinished--;
    this.#unfinished++;
    this.#writesDone = synced.then(finish, finish);
    return synced;
  }

  async close(): Promise<void> {
    const session = this.#session;
    if (!session) return;
    this.#session = undefined;
    await this.#writesDone;
    const results = await Promise.allSettled([session.records.close(), session.mark.close()]);
    await session.folder.release({ undo: session.seal.sequence === 0 });
    const failed = results.find((result) => result.status === 'rejected');
    if (failed) throw this.#explain('close', failed.reason);
  }

  async #commit({ records, mark, seal }: Session, changes: readonly StoreChange[]): Promise<void> {
    if (this.#failure) throw this.#failure;
    try {
      seal.sequence++;
      mark.raise(await records.write(changes, seal));
    } catch (error) {
      // LevelDB would go on appending after the torn record, where nothing could be read back.
      this.#failure = this.#explain('write to', error);
      throw this.#failure;
    }
  }

  /** Runs after the writes asked for earlier, and before any later one starts. */
  async #read<Result>(read: (session: Session) => Result | Promise<Result>): Promise<Result> {
    const session = this.#session;
    if (!session) throw this.#notOpen();
    this.#unfinished++;
    await this.#writesDone;
    this.#unfinished--;
    if (this.#failure) throw this.#failure;
    try {
      return await read(session);
    } catch (error) {
      throw this.#explain('read', error);
    }
  }

  #notOpen(): StorageError {
    return new StorageError(`The store in ${this.#path} is not open. Start the replica first.`);
  }

  #explain(action: string, cause: unknown): StorageError {
    if (cause instanceof StorageError) return cause;
    const root: unknown = Object(cause).cause ?? cause;
    const what = `Cannot ${action} the data folder ${this.#path}: ${messageOf(root)}.`;
    if (isDamage(cause)) {
      const message = `${what} It is damaged; restart the replica to have it rebuilt.`;
      return new StorageError(message, { cause, code: 'STORAGE_DAMAGED' });
    }
    const advice = ADVICE_BY_CODE[Object(root).code] ?? 'Check the disk and its free space, then restart.';
    return new StorageError(`${what} ${advice}`, { cause });
  }
}
