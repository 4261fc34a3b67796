import { setTimeout as sleep } from 'node:timers/promises';
import { StorageError } from '../../actors/errors.ts';
import type { Logger, Store, StoreChange } from '../../actors/ports.ts';
import { hasSpareDescriptors, isDescriptorShortage } from './descriptors.ts';
import { explain, SHORTAGE_ADVICE } from './explain.ts';
import { FilesLost } from './file-identity.ts';
import type { Records } from './leveldb-records.ts';
import { Session } from './session.ts';

const UPKEEP_MS = 400;
/** A store that was given less than this since the last upkeep has time to compact. */
const QUIET_BYTES = 64 * 1024;
const DESCRIPTOR_POLL_MS = 50;

/** The writes that wait for the one under way, and will share the next sync. */
interface Group {
  writes: (readonly StoreChange[])[];
  synced: Promise<void>;
}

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
  #upkeep: NodeJS.Timeout | undefined;
  #bytesSinceUpkeep = 0;

  /** `path` is absolute. */
  constructor(path: string, logger?: Logger) {
    this.#path = path;
    this.#logger = logger;
  }

  async open(onFailure?: (error: Error) => void): Promise<void> {
    const session = await Session.open(this.#path).catch((error: unknown) => {
      throw explain('open', this.#path, error);
    });
    this.#session = session;
    this.#failure = undefined;
    this.#upkeep = setInterval(() => {
      this.#keepUp(session).catch((error: unknown) => {
        if (isDescriptorShortage(error) || this.#failure || this.#session !== session) return;
        const failure = this.#fail('use', session, error);
        onFailure?.(failure);
      });
    }, UPKEEP_MS).unref();
    if (session.damage === undefined) return;
    this.#logger?.error(
      { damage: session.damage, keptIn: session.folder.pathOf('damaged') },
      'The data folder was damaged, and has been rebuilt from what could be read.',
    );
  }

  get(key: string): Promise<Uint8Array | undefined> {
    return this.#read((records) => records.get(key));
  }

  keys(prefix: string): Promise<string[]> {
    return this.#read((records) => records.keys(prefix));
  }

  write(changes: readonly StoreChange[]): Promise<void> {
    const session = this.#session;
    if (!session) return Promise.reject(this.#notOpen());
    for (const { value } of changes) this.#bytesSinceUpkeep += value?.length ?? 0;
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
    clearInterval(this.#upkeep);
    await this.#writesDone;
    await session.close().catch((error: unknown) => {
      throw explain('close', this.#path, error);
    });
  }

  async #keepUp(session: Session): Promise<void> {
    if (this.#failure) return;
    const isQuiet = this.#bytesSinceUpkeep < QUIET_BYTES;
    this.#bytesSinceUpkeep = 0;
    session.checkFiles();
    await session.shrink(isQuiet);
  }

  /** A write that failed may have been stored all the same, and is harmless to repeat. */
  async #commit(session: Session, changes: readonly StoreChange[]): Promise<void> {
    for (let isRepeat = false; ; isRepeat = true) {
      if (this.#failure) throw this.#failure;
      try {
        if (isRepeat) await session.reopen();
        await session.write(changes);
        break;
      } catch (error) {
        // After any other failure LevelDB would append behind a torn record, where nothing can be read back.
        if (!(await this.#outwaitShortage(session, error))) throw this.#fail('write to', session, error);
      }
    }
    if (this.#failure) throw this.#failure;
  }

  /** Runs after the writes asked for earlier, and before any later one starts. */
  async #read<Result>(read: (records: Records) => Result | Promise<Result>): Promise<Result> {
    const session = this.#session;
    if (!session) throw this.#notOpen();
    this.#unfinished++;
    await this.#writesDone;
    this.#unfinished--;
    if (this.#failure) throw this.#failure;
    try {
      return await read(session.records);
    } catch (error) {
      if (await this.#outwaitShortage(session, error)) return this.#read(read);
      throw explain('read', this.#path, error);
    }
  }

  /** Resolves with true once it is worth trying again, or with false if `error` has another cause. */
  async #outwaitShortage(session: Session, error: unknown): Promise<boolean> {
    if (!isDescriptorShortage(error)) return false;
    this.#logger?.warn({ err: error }, `The data folder ${this.#path} has to wait. ${SHORTAGE_ADVICE}`);
    do {
      if (this.#session !== session || this.#failure) return false;
      await sleep(DESCRIPTOR_POLL_MS);
    } while (!hasSpareDescriptors());
    return true;
  }

  /** Lost files are named in preference to whatever error their loss has led to. */
  #fail(action: string, session: Session, error: unknown): StorageError {
    let cause = error;
    try {
      session.checkFiles();
    } catch (found) {
      if (found instanceof FilesLost) cause = found;
    }
    this.#failure ??= explain(action, this.#path, cause);
    return this.#failure;
  }

  #notOpen(): StorageError {
    return new StorageError(`The store in ${this.#path} is not open. Start the replica first.`);
  }
}
