import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, constants, mkdirSync, openSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import { isSameFile, leadsTo, statOf } from './file-identity.ts';

// Both kinds of lock are on the file that LevelDB would lock in the folder `path`, so they exclude each other,
// and release 1. The system lifts them when the process dies.
const LOCK_FILE = 'LOCK';
const ADDON_NODE_API = 9;

export interface FolderLock {
  /** False once the locked file has been removed or replaced, after which it keeps nobody out. */
  isInPlace(): boolean;
  release(): Promise<void>;
}

type FileLocks = typeof import('fs-native-extensions');

/** Resolves with `undefined` if someone else holds the lock. */
export async function tryLock(path: string): Promise<FolderLock | undefined> {
  if (process.platform === 'win32') return lockWithLevelDb(path);
  const addon = await loadAddon();
  return addon ? lockOpenFile(path, addon) : lockWithoutAddon(path);
}

/**
 * It has no build for some systems, such as Alpine Linux. Loading it crashes a Node that is too old for it,
 * which is also why its version is pinned: 1.6 crashes every Node 20.
 */
async function loadAddon(): Promise<FileLocks | undefined> {
  if (Number(process.versions.napi) < ADDON_NODE_API) return undefined;
  return import('fs-native-extensions').catch(() => undefined);
}

/** Kept for the next try: the holder may be release 1 in this very process, and closing would end its lock. */
const refusedDescriptors = new Map<string, number>();

/** This lock belongs to the descriptor, so nothing that other code does with the file can end it. */
function lockOpenFile(path: string, addon: FileLocks): FolderLock | undefined {
  const file = join(path, LOCK_FILE);
  mkdirSync(path, { recursive: true });
  const kept = refusedDescriptors.get(file);
  const descriptor = kept ?? openSync(file, constants.O_RDWR | constants.O_CREAT);
  refusedDescriptors.set(file, descriptor);
  const isLocked = addon.tryLock(descriptor);
  const isInPlace = (): boolean => leadsTo(file, descriptor);
  if (!isInPlace()) {
    refusedDescriptors.delete(file);
    closeSync(descriptor);
    // A file that vanishes right after it was opened is being cleared away by its holder.
    return kept === undefined ? undefined : lockOpenFile(path, addon);
  }
  if (!isLocked) return undefined;
  refusedDescriptors.delete(file);
  const release = async (): Promise<void> => {
    try {
      // A child process that is being started shares the descriptor for a moment.
      addon.unlock(descriptor);
    } finally {
      closeSync(descriptor);
    }
  };
  return { isInPlace, release };
}

/**
 * LevelDB's lock ends when the process closes any descriptor of the file, as LevelDB itself does when it refuses
 * a second thread. On Linux a socket name, which only one can hold, keeps a second start from getting that far.
 */
async function lockWithoutAddon(path: string): Promise<FolderLock | undefined> {
  if (process.platform !== 'linux') return lockWithLevelDb(path);
  mkdirSync(path, { recursive: true });
  const { dev, ino } = statOf(path) ?? {};
  const name = `\0paxos-stm-${createHash('sha256').update(`${dev}:${ino}:${path}`).digest('hex')}`;
  const guard = createServer((socket) => socket.destroy()).unref();
  let lock: FolderLock | undefined;
  try {
    await once(guard.listen({ path: name, exclusive: true }), 'listening');
    lock = await lockWithLevelDb(path);
  } catch (error) {
    if (Object(error).code !== 'EADDRINUSE') throw error;
  } finally {
    if (!lock) guard.close();
  }
  if (!lock) return undefined;
  const { isInPlace, release } = lock;
  return { isInPlace, release: () => release().finally(() => guard.close()) };
}

async function lockWithLevelDb(path: string): Promise<FolderLock | undefined> {
  // Without this file LevelDB starts afresh, so no damage to the lock's own files can matter.
  await rm(join(path, 'CURRENT'), { recursive: true, force: true });
  const level = new ClassicLevel(path);
  try {
    await level.open();
  } catch (error) {
    if (Object(error).cause?.code === 'LEVEL_LOCKED') return undefined;
    throw error;
  }
  const file = join(path, LOCK_FILE);
  const locked = statOf(file);
  return { isInPlace: () => isSameFile(statOf(file), locked), release: () => level.close() };
}
