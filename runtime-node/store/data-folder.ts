import { mkdir, open, readdir, realpath, rm, rmdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { StorageError } from '../../actors/errors.ts';
import { FilesLost, statOf } from './file-identity.ts';
import { type FolderLock, tryLock } from './folder-lock.ts';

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

/** The folders that this thread has locked, or is locking. */
const heldHere = new Set<string>();

/** A folder that this user may not list, or whose file system has no such sync, cannot be helped. */
const CANNOT_SYNC = ['EACCES', 'EPERM', 'EINVAL', 'EROFS', 'ENOTSUP'];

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
  readonly #lock: FolderLock;
  readonly #found: Found;

  private constructor(path: string, lock: FolderLock, found: Found) {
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
    if (!names.includes(ENTRIES.mark)) await syncAncestors(path);
    const held = await lock(path);
    // Another replica may have come and gone since the folder was listed.
    const wasEmpty = names.length === 0 && !statOf(join(path, ENTRIES.mark));
    return new DataFolder(path, held, { givenPath, created, wasEmpty });
  }

  /** Throws if this is no longer the folder that was claimed. */
  checkInPlace(): void {
    if (this.#lock.isInPlace()) return;
    throw new FilesLost(
      statOf(this.path) ? `it was emptied or replaced, or ${ENTRIES.lock} was` : 'it was deleted or moved',
    );
  }

  pathOf(entry: keyof typeof ENTRIES): string {
    return join(this.path, ENTRIES[entry]);
  }

  /** With `undo`, a folder that was empty or absent is left that way. */
  async release({ undo }: { undo: boolean }): Promise<void> {
    try {
      // A leftover does no harm, and is not worth hiding the error that made the replica give up.
      if (undo && this.#found.wasEmpty) await this.#removeOwnFiles().catch(() => {});
      await this.#lock.release();
    } finally {
      heldHere.delete(this.path);
    }
  }

  async #removeOwnFiles(): Promise<void> {
    this.checkInPlace();
    // The lock goes last, as the next replica may start once it is gone.
    for (const name of OWN_NAMES) if (name !== ENTRIES.lock) await remove(join(this.path, name));
    await remove(this.pathOf('lock'));
    const { givenPath, created } = this.#found;
    if (created === undefined) return;
    for (let path = givenPath; path.length >= created.length; path = dirname(path)) await rmdir(path);
  }
}

/** The database's own lock would not cover the checks and repairs that precede its opening. */
async function lock(folder: string): Promise<FolderLock> {
  const locked = (holder: string) =>
    new StorageError(`The data folder ${folder} is locked by ${holder}. Stop that, or use another dataDir.`, {
      code: 'STORAGE_LOCKED',
    });
  if (heldHere.has(folder)) throw locked('another replica in this process');
  heldHere.add(folder);
  try {
    const held = await tryLock(join(folder, ENTRIES.lock));
    if (!held) throw locked('another process, or another thread or copy of paxos-stm in this one');
    return held;
  } catch (error) {
    heldHere.delete(folder);
    throw error;
  }
}

/** All of them: whoever made a new folder's parents, a moment ago perhaps, need not have synced them. */
async function syncAncestors(path: string): Promise<void> {
  for (let child = path; dirname(child) !== child; child = dirname(child)) {
    await syncFolder(dirname(child)).catch((error: unknown) => {
      if (!CANNOT_SYNC.includes(Object(error).code)) throw error;
    });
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
