import { existsSync, statSync } from 'node:fs';
import { type FileHandle, open, rename } from 'node:fs/promises';
import { dirname } from 'node:path';
import { MalformedDataError, messageOf, PaxosStmError, StorageError } from '../../../actors/errors.ts';
import { type CheckedBackup, checkBackup } from '../../../actors/replica/log/backup.ts';
import { nodeClock } from '../../clock.ts';
import { syncFolder } from '../../store/data-folder.ts';
import { withProgress } from '../output/terminal.ts';
import { withTemporary } from '../signals.ts';

// docs/cli.md describes this format.
const MAGIC = Buffer.from('paxos-stm backup');
const VERSION = 1;
const NUMBER_BYTES = 4;
const HEADER_BYTES = MAGIC.length + NUMBER_BYTES;

function encodeNumber(value: number): Buffer {
  const bytes = Buffer.alloc(NUMBER_BYTES);
  bytes.writeUInt32LE(value);
  return bytes;
}

/** Throws unless a backup can be written to `path` without losing anything unasked. */
export function checkDestination(path: string, mayReplace: boolean): void {
  if (!existsSync(dirname(path)))
    throw new StorageError(`There is no folder ${dirname(path)}. Create it first.`);
  if (!existsSync(path)) return;
  if (!statSync(path).isFile())
    throw new StorageError(`${path} is not a plain file. Name the file to write.`);
  if (!mayReplace) {
    throw new PaxosStmError(
      'WOULD_OVERWRITE',
      `${path} exists. Choose another name, or add --force to replace it.`,
    );
  }
}

/** The file appears whole and synced, or not at all. Resolves with its size. */
export async function writeBackupFile(path: string, chunks: Iterable<Uint8Array>): Promise<number> {
  const partial = `${path}.partial-${process.pid}`;
  try {
    return await withTemporary([partial], async () => {
      const file = await open(partial, 'wx', 0o600);
      const sizeBytes = await writeChunks(file, chunks).finally(() => file.close());
      await rename(partial, path);
      await syncFolder(dirname(path));
      return sizeBytes;
    });
  } catch (cause) {
    if (cause instanceof PaxosStmError) throw cause;
    throw new StorageError(`Cannot write ${path}: ${messageOf(cause)}.`, { cause });
  }
}

function writeChunks(file: FileHandle, chunks: Iterable<Uint8Array>): Promise<number> {
  return withProgress('Writing the backup', async (advance) => {
    await file.writeFile(Buffer.concat([MAGIC, encodeNumber(VERSION)]));
    for (const chunk of chunks) {
      await file.writeFile(Buffer.concat([encodeNumber(chunk.length), chunk]));
      advance(chunk.length);
    }
    await file.sync();
    return (await file.stat()).size;
  });
}

/** Reads a whole backup, and checks every byte of it. */
export async function readBackupFile(path: string): Promise<CheckedBackup> {
  let file: FileHandle | undefined;
  try {
    file = await open(path);
    return await readChunks(file, path);
  } catch (cause) {
    if (cause instanceof MalformedDataError) {
      throw new MalformedDataError(`${path} is not an intact backup. ${cause.message} Nothing was changed.`);
    }
    if (cause instanceof PaxosStmError) throw cause;
    throw new StorageError(`Cannot read ${path}: ${messageOf(cause)}.`, { cause });
  } finally {
    await file?.close();
  }
}

async function readChunks(file: FileHandle, path: string): Promise<CheckedBackup> {
  const { size } = await file.stat();
  let offset = 0;
  const take = async (length: number): Promise<Buffer> => {
    if (length > size - offset) throw new MalformedDataError('It ends too early.');
    const bytes = Buffer.alloc(length);
    await file.read(bytes, 0, length, offset);
    offset += length;
    return bytes;
  };
  checkHeader(await take(Math.min(size, HEADER_BYTES)), path);

  async function* chunks(advance: (bytes: number) => void): AsyncGenerator<Uint8Array> {
    while (offset < size) {
      const chunk = await take((await take(NUMBER_BYTES)).readUInt32LE());
      advance(chunk.length);
      yield chunk;
    }
  }
  const backup = await withProgress(
    'Checking the backup',
    (advance) => checkBackup(chunks(advance), nodeClock),
    size,
  );
  if (offset < size) throw new MalformedDataError('It goes on after its last chunk.');
  return backup;
}

function checkHeader(header: Buffer, path: string): void {
  const hasMagic = header.length === HEADER_BYTES && header.subarray(0, MAGIC.length).equals(MAGIC);
  const version = hasMagic ? header.readUInt32LE(MAGIC.length) : 0;
  if (version === 0) throw new MalformedDataError('It does not start as the files of `paxos-stm backup` do.');
  if (version > VERSION) {
    const message = `${path} has backup format ${version}, but this release knows only ${VERSION}. Upgrade paxos-stm.`;
    throw new PaxosStmError('NEWER_FORMAT', message);
  }
}
