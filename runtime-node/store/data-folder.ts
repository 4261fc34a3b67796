import { mkdir, open, readdir, realpath, rm, rmdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import { StorageError } from '../../actors/errors.ts';

export const ENTRIES = {
  records: 'stm-records',
  mark: 'stm-mark',
  lock: 'stm-lock',
  /** The database as it was found when damage was last noticed. */
  damaged: 'stm-damaged',
  /** Used only while the store opens. */
  scratch: 'stm-scratch',
};
const OWN_NAMES = Object.values(ENTRIES);

/** LevelDB would refuse these too, but in doing so it releases the process's lock on them. */
const heldByThisProcess = new Set<string>();

/** Volumes, file managers and version control leave these in folders that are otherwise empty. */
const isClutter = (name: string): boolean =>
  /^(lost\+found|\.DS_Store|\.git(keep|ignore)|Thumbs\.db)$/.test(name);

interface Found {
  givenPath: string;
  /** The outermost folder that had to be created, if any. */
  created: string | undefined;
  wasEmpty: boolean;
}

/** A replica's folder, which nobody else can claim until it is released. */
export class DataFolder {
  readonly path: string;
  readonly #lock: ClassicLevel;
  readonly #found: Found;

  private constructor(path: string, lock: ClassicLevel, found: Found) {
    this.path = path;
    this.#lock = lock;
    this.#found = found;
  }

  static async claim(givenPath: string): Promise<DataFolder> {
    const created = await mkdir(givenPath, { recursive: true, mode: 0o700 });
    const path = await realpath(givenPath);
    const names = (await readdir(path)).filter((name) => !isClutter(name));
    if (names.length > 0 && !names.some((name) => OWN_NAMES.includes(name))) {
      throw new StorageError(
        `The data folder ${givenPath} holds files that are not a replica's, such as ${JSON.stringify(names[0])}. ` +
          'Set dataDir to a new or empty folder.',
        { code: 'STORAGE_FOREIGN' },
      );
    }
    if (created) await syncFolder(dirname(path));
    return new DataFolder(path, await lock(path), { givenPath, created, wasEmpty: names.length === 0 });
  }

  pathOf(entry: keyof typeof ENTRIES): string {
    return join(this.path, ENTRIES[entry]);
  }

  /** With `undo`, a folder that was empty or absent is left that way. */
  async release({ undo }: { undo: boolean }): Promise<void> {
    try {
      // A leftover does no harm, and is not worth hiding the error that made the replica give up.
      if (undo && this.#found.wasEmpty) await this.#removeOwnFiles().catch(() => {});
      await this.#lock.close();
    } finally {
      heldByThisProcess.delete(this.path);
    }
  }

  async #removeOwnFiles(): Promise<void> {
    for (const name of OWN_NAMES) await remove(join(this.path, name));
    const { givenPath, created } = this.#found;
    if (created === undefined) return;
    for (let path = givenPath; path.length >= created.length; path = dirname(path)) await rmdir(path);
  }
}

/**
 * Node has no file locks, so an empty LevelDB database serves as one; the system releases it when the
 * process dies. The real database's lock would not cover the checks and repairs that precede its opening.
 */
async function lock(folder: string): Promise<ClassicLevel> {
  const locked = (holder: string) =>
    new StorageError(`The data folder ${folder} is locked by ${holder}. Stop that, or use another dataDir.`, {
      code: 'STORAGE_LOCKED',
    });
  if (heldByThisProcess.has(folder)) throw locked('another replica in this process');
  heldByThisProcess.add(folder);
  try {
    const path = join(folder, ENTRIES.lock);
    // Without this file LevelDB starts afresh, so no damage to the lock's own files can matter.
    await remove(join(path, 'CURRENT'));
    const level = new ClassicLevel(path);
    await level.open();
    return level;
  } catch (error) {
    heldByThisProcess.delete(folder);
    throw Object(error).cause?.code === 'LEVEL_LOCKED' ? locked('another process') : error;
  }
}

export const remove = (path: string): Promise<void> => rm(path, { recursive: true, force: true });

/** Makes the creation and renaming of a folder's entries durable. Windows has no such call. */
export async function syncFolder(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const folder = await open(path, 'r');
  try {
    await folder.sync();
  } finally {
    await folder.close();
  }
}
