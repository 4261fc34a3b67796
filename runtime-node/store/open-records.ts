import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { copyFile, link, mkdir, readdir, readFile, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import { messageOf } from '../../actors/errors.ts';
import { DAMAGE_KEY } from '../../actors/ports.ts';
import { type DataFolder, remove, syncFolder } from './data-folder.ts';
import type { Mark } from './mark.ts';
import { DamageFound, isDamage, Records } from './records.ts';
import { lastSequenceIn, type Seal, TAG_BYTES } from './seal.ts';
import { isIntactTable } from './table-file.ts';

const NEWEST_TABLES_COPIED = 3;

const isTable = (name: string): boolean => name.endsWith('.ldb');
const isLog = (name: string): boolean => name.endsWith('.log');

export interface Opened {
  records: Records;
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
export async function openRecords(folder: DataFolder, mark: Mark): Promise<Opened> {
  const path = folder.pathOf('records');
  const scratch = folder.pathOf('scratch');
  const rebuilt = join(scratch, 'rebuilt');
  const marked = await mark.read();
  // A crash between the two renames below leaves the rebuilt database complete, but not in its place.
  if (!existsSync(path) && existsSync(rebuilt)) await rename(rebuilt, path);
  await mkdir(path, { recursive: true });
  const finished = marked ? await lastFinishedWrite(path, marked) : 0;
  const tag = randomBytes(TAG_BYTES);
  await mark.raiseDurably({ tag, sequence: finished, digest: 0 });
  await syncFolder(folder.path);

  await remove(scratch);
  const asFound = await copyDatabase(path, join(scratch, 'found'));
  const opened = await openIntact(path, tag, finished).catch(async (error): Promise<Opened> => {
    if (!isDamage(error)) throw error;
    const damage = messageOf(Object(error).cause ?? error);
    const repaired = await repairedCopy(asFound, join(scratch, 'repaired'));
    await rebuild(repaired, rebuilt, { tag, sequence: finished + 1 }, damage);
    await remove(folder.pathOf('damaged'));
    await rename(asFound, folder.pathOf('damaged'));
    // The old database must not vanish before the mark can testify to the loss.
    await mark.raiseDurably({ tag, sequence: finished + 1, digest: 0 });
    await rename(path, join(scratch, 'replaced'));
    await rename(rebuilt, path);
    await syncFolder(folder.path);
    return { ...(await openIntact(path, tag, finished)), damage };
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

async function openIntact(path: string, tag: Buffer, finished: number): Promise<Opened> {
  await checkManifestName(path);
  // A crash can leave a half-written table that nothing refers to. LevelDB objects if another is missing.
  await removeDamagedTables(path);
  const records = await Records.open(path);
  try {
    const sequence = await records.verify();
    if (sequence < finished) throw new DamageFound(`it holds ${sequence} of ${finished} finished writes`);
    return { records, seal: { tag, sequence, digest: records.digest } };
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
 */
async function copyDatabase(from: string, to: string): Promise<string> {
  await mkdir(to, { recursive: true });
  const names = (await readdir(from)).sort();
  const newestTables = names.filter(isTable).slice(-NEWEST_TABLES_COPIED);
  for (const name of names) {
    const [first, fallback] = newestTables.includes(name) ? [copyFile, link] : [link, copyFile];
    const [source, target] = [join(from, name), join(to, name)];
    await first(source, target).catch(() => fallback(source, target));
  }
  return to;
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

async function rebuild(from: string, to: string, stamp: Omit<Seal, 'digest'>, why: string): Promise<void> {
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
