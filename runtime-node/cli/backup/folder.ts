import { existsSync } from 'node:fs';
import { chmod, copyFile, mkdir, mkdtemp, readdir } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { messageOf, PaxosStmError, StorageError } from '../../../actors/errors.ts';
import {
  type Backup,
  backupOfStore,
  type CheckedBackup,
  checkBackup,
} from '../../../actors/replica/log/backup.ts';
import { nodeClock } from '../../clock.ts';
import { DataFolder, ENTRIES } from '../../store/data-folder.ts';
import { DiskStore } from '../../store/disk-store.ts';
import { tell, withProgress } from '../output/terminal.ts';
import { withTemporary } from '../signals.ts';

/** Keeps a replica from using the folder during `work`, and throws if one is using it already. */
export async function whileLocked<T>(path: string, work: () => Promise<T>): Promise<T> {
  const folder = await DataFolder.claim(path).catch((error: unknown) => {
    // No replica runs in a folder that cannot be claimed for another reason, such as a read-only disk.
    if (Object(error).code !== 'STORAGE_LOCKED') return undefined;
    const message = `A replica is running in ${path}. Stop it first; nothing was changed.`;
    throw new StorageError(message, { code: 'STORAGE_LOCKED' });
  });
  try {
    return await work();
  } finally {
    await folder?.release({ undo: true });
  }
}

/** All that a stopped replica's folder holds. Opening a store writes to it, so this reads a copy. */
export async function backupOfFolder(path: string): Promise<Backup> {
  if (!existsSync(join(path, ENTRIES.records))) {
    const message = `${path} is not a replica's data folder. Name the one that has ${ENTRIES.records} in it, such as paxos-stm-data/0.`;
    throw new StorageError(message, { code: 'STORAGE_FOREIGN' });
  }
  const copy = await mkdtemp(join(tmpdir(), 'paxos-stm-copy-'));
  return withTemporary([copy], () => backupThroughCopy(path, copy));
}

async function backupThroughCopy(path: string, copy: string): Promise<Backup> {
  const store = new DiskStore(copy);
  try {
    await withProgress('Copying the folder', () => whileLocked(path, () => copyStore(path, copy)));
    const { findings, ...backup } = await withProgress('Reading the folder', async () => {
      await store.open();
      return backupOfStore(store, nodeClock);
    });
    if (findings.length > 0) {
      tell(`warning: In ${path}, ${findings.join('; ')}. Commits after slot ${backup.slot} may be lost.`);
    }
    return backup;
  } catch (cause) {
    if (cause instanceof PaxosStmError) throw cause;
    throw new StorageError(`Cannot copy ${path} to ${tmpdir()}: ${messageOf(cause)}.`, { cause });
  } finally {
    await store.close();
  }
}

async function copyStore(from: string, to: string): Promise<void> {
  await mkdir(join(to, ENTRIES.records));
  const records = (await readdir(join(from, ENTRIES.records))).map((name) => join(ENTRIES.records, name));
  for (const name of existsSync(join(from, ENTRIES.mark)) ? [...records, ENTRIES.mark] : records) {
    await copyFile(join(from, name), join(to, name));
    // The original may have been made read-only for safekeeping.
    await chmod(join(to, name), 0o600);
  }
}

export async function readFolder(path: string): Promise<CheckedBackup> {
  const { chunks } = await backupOfFolder(path);
  return withProgress('Checking the state', (advance) => checkBackup(paced(chunks, advance), nodeClock));
}

/** Pauses between chunks, in which progress can be shown. */
async function* paced(
  chunks: Iterable<Uint8Array>,
  advance: (bytes: number) => void,
): AsyncGenerator<Uint8Array> {
  for (const chunk of chunks) {
    advance(chunk.length);
    yield await setImmediate(chunk);
  }
}
