import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { copyFile, link, mkdir, open, readdir, readFile, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import { messageOf } from '../../actors/errors.ts';
import { DAMAGE_KEY } from '../../actors/ports.ts';
import { type DataFolder, remove, syncFolder } from './data-folder.ts';
import { isDescriptorShortage } from './descriptors.ts';
import { DamageFound, isDamage, Records } from './leveldb-records.ts';
import type { Mark } from './mark.ts';
import { isLog, isTable, RecordFiles } from './record-files.ts';
import { lastSequenceIn, type Seal, TAG_BYTES } from './seal.ts';
import { isIntactTable } from './table-file.ts';

const NEWEST_TABLES_COPIED = 3;

export interface Opened {
  records: Records;
  files: RecordFiles;
  /** That of the last write, with the tag for the writes to come. */
  seal: Seal;
  /** Why the database had to be rebuilt, if it had. */
  damage?: string;
}

/**
 * Opens the database if it holds every write that is known to have finished. Otherwise it puts in its
 * place one with what can still be read and `DAMAGE_KEY`. A crash at any step leaves the damage to be
 * found again, because the mark is raised before LevelDB can erase the evidence, and is never lowered.
 */
export function openRecords(folder: DataFolder, mark: Mark): Promise<Opened> {
  return openTwice(folder, mark, 'rebuild');
}

/** For a store that is in use, and must not go on with less than it had. */
export function reopenRecords(folder: DataFolder, mark: Mark): Promise<Opened> {
  return openTwice(folder, mark, 'throw');
}

type OnDamage = 'rebuild' | 'throw';

/**
 * If LevelDB cannot open its log, for want of a file descriptor say, it passes over the log and then deletes it.
 * So a failed opening is undone, and damage is believed only when a second opening finds it too.
 */
async function openTwice(folder: DataFolder, mark: Mark, onDamage: OnDamage): Promise<Opened> {
  try {
    return await openOnce(folder, mark, 'throw');
  } catch (error) {
    if (!isDamage(error)) throw error;
    return openOnce(folder, mark, onDamage);
  }
}

async function openOnce(folder: DataFolder, mark: Mark, onDamage: OnDamage): Promise<Opened> {
  const path = folder.pathOf('records');
  const scratch = folder.pathOf('scratch');
  const marked = await mark.read();
  // A crash in `replaceRecords` leaves the replacement complete, but not in its place.
  if (!existsSync(path) && existsSync(replacementIn(folder))) await rename(replacementIn(folder), path);
  await mkdir(path, { recursive: true });
  const finished = marked ? await lastFinishedWrite(path, marked) : 0;
  const stamp = { tag: randomBytes(TAG_BYTES), sequence: finished };
  await mark.raiseDurably({ ...stamp, digest: 0 });
  await syncFolder(folder.path);

  await remove(scratch);
  const asFound = await copyDatabase(path, join(scratch, 'found'));
  const opened = await openIntact(path, stamp).catch(async (error): Promise<Opened> => {
    if (isDamage(error) && onDamage === 'rebuild') {
      const damage = messageOf(Object(error).cause ?? error);
      return { ...(await openRebuilt(folder, mark, asFound, stamp, damage)), damage };
    }
    if (isDamage(error) || isDescriptorShortage(error)) await putBack(folder, asFound);
    throw error;
  });
  try {
    await mark.raiseDurably(opened.seal);
    await remove(scratch);
    return opened;
  } catch (error) {
    await opened.records.close();
    throw error;
  }
}

type Stamp = Omit<Seal, 'digest'>;

async function openRebuilt(
  folder: DataFolder,
  mark: Mark,
  asFound: string,
  stamp: Stamp,
  damage: string,
): Promise<Opened> {
  const next = { ...stamp, sequence: stamp.sequence + 1 };
  const repaired = await repairedCopy(asFound, join(folder.pathOf('scratch'), 'repaired'));
  await rebuild(repaired, replacementIn(folder), next, damage);
  await remove(folder.pathOf('damaged'));
  await rename(asFound, folder.pathOf('damaged'));
  // The old database must not vanish before the mark can testify to the loss.
  await mark.raiseDurably({ ...next, digest: 0 });
  await replaceRecords(folder);
  await syncFolder(folder.path);
  return openIntact(folder.pathOf('records'), stamp);
}

/** Needs no file descriptor. */
async function putBack(folder: DataFolder, asFound: string): Promise<void> {
  await rename(asFound, replacementIn(folder));
  await replaceRecords(folder);
}

const replacementIn = (folder: DataFolder): string => join(folder.pathOf('scratch'), 'rebuilt');

async function replaceRecords(folder: DataFolder): Promise<void> {
  await rename(folder.pathOf('records'), join(folder.pathOf('scratch'), 'replaced'));
  await rename(replacementIn(folder), folder.pathOf('records'));
}

/**
 * A power cut can leave the mark behind. But writes are made one at a time, so a seal in LevelDB's log,
 * even past a damaged place, proves that the write before it had finished. The very last may be torn.
 */
async function lastFinishedWrite(path: string, marked: Seal): Promise<number> {
  let finished = marked.sequence;
  for (const name of (await readdir(path)).filter(isLog)) {
    finished = Math.max(finished, lastSequenceIn(await readFile(join(path, name)), marked.tag) - 1);
  }
  return finished;
}

async function openIntact(path: string, { tag, sequence: finished }: Stamp): Promise<Opened> {
  await checkManifestName(path);
  // A crash can leave a half-written table that nothing refers to. LevelDB objects if another is missing.
  await removeDamagedTables(path);
  const records = await Records.open(path);
  try {
    const sequence = await records.verify();
    if (sequence < finished) throw new DamageFound(`it holds ${sequence} of ${finished} finished writes`);
    const files = new RecordFiles(path, () => records.tables().map(({ number }) => number));
    return { records, files, seal: { tag, sequence, digest: records.digest } };
  } catch (error) {
    await records.close();
    throw error;
  }
}

/** LevelDB would report a wrong name as a failing disk, and take a missing one for a new database. */
async function checkManifestName(path: string): Promise<void> {
  const names = await readdir(path);
  const current = names.includes('CURRENT') ? await readFile(join(path, 'CURRENT'), 'utf8') : undefined;
  const isSound =
    current === undefined
      ? !names.some((name) => isTable(name) || isLog(name))
      : names.some((name) => name.startsWith('MANIFEST-') && current === `${name}\n`);
  if (!isSound) throw new DamageFound('its manifest cannot be found');
}

async function removeDamagedTables(path: string): Promise<void> {
  for (const name of (await readdir(path)).filter(isTable)) {
    if (!isIntactTable(await readFile(join(path, name)))) await remove(join(path, name));
  }
}

/**
 * Hard links make the copy cheap, as LevelDB changes no file from an earlier run. The exception is
 * a manifest that lost its end: LevelDB then reuses the names of the newest tables.
 * The copy is synced, because it may take the place of the original.
 */
async function copyDatabase(from: string, to: string): Promise<string> {
  await mkdir(to, { recursive: true });
  const names = (await readdir(from)).sort();
  const newestTables = names.filter(isTable).slice(-NEWEST_TABLES_COPIED);
  for (const name of names) {
    const [first, fallback] = newestTables.includes(name) ? [copyDurably, link] : [link, copyDurably];
    const [source, target] = [join(from, name), join(to, name)];
    await first(source, target).catch(async (error: unknown) => {
      if (isDescriptorShortage(error)) throw error;
      await fallback(source, target);
    });
  }
  await syncFolder(to);
  return to;
}

async function copyDurably(from: string, to: string): Promise<void> {
  await copyFile(from, to);
  const copy = await open(to, process.platform === 'win32' ? 'r+' : 'r');
  try {
    await copy.datasync();
  } finally {
    await copy.close();
  }
}

/** LevelDB's repair would read logs without their checksums, so they are left to the next opening. */
async function repairedCopy(from: string, to: string): Promise<string> {
  await copyDatabase(from, to);
  const logs = (await readdir(to)).filter(isLog);
  for (const name of logs) await remove(join(to, name));
  await removeDamagedTables(to);
  await ClassicLevel.repair(to);
  for (const name of logs) await copyFile(join(from, name), join(to, name));
  return to;
}

async function rebuild(from: string, to: string, stamp: Stamp, why: string): Promise<void> {
  const target = await Records.open(to);
  try {
    const source = await Records.open(from);
    try {
      for await (const entries of source.scan()) await target.write(entries, stamp);
    } finally {
      await source.close();
    }
    await target.write([{ key: DAMAGE_KEY, value: Buffer.from(why) }], stamp);
  } finally {
    await target.close();
  }
  await syncFolder(to);
}
