import { messageOf, StorageError } from '../../actors/errors.ts';
import { isDescriptorShortage } from './descriptors.ts';
import { FilesLost } from './file-identity.ts';
import { isDamage } from './leveldb-records.ts';

const ADVICE_BY_CODE: Record<string, string> = {
  EACCES: 'This user may not write there; change its permissions, or use another dataDir.',
  EPERM: 'This user may not write there; change its permissions, or use another dataDir.',
  EROFS: 'It is on a read-only file system; use another dataDir.',
  EEXIST: 'It is a file; set dataDir to a folder.',
  ENOTDIR: 'A part of its path is a file; set dataDir to a folder.',
};

export const SHORTAGE_ADVICE =
  'File descriptors have run out; raise the limit (ulimit -n), or find what holds so many.';

/** Says what could not be done to the data folder at `path`, why, and what helps. */
export function explain(action: string, path: string, cause: unknown): StorageError {
  if (cause instanceof StorageError) return cause;
  if (cause instanceof FilesLost) {
    const message =
      `The data folder ${path} was changed under the running replica: ${cause.message}. Find what did that. ` +
      'Then move the folder back if it was only moved; otherwise empty it, and let the voter rejoin or restore a backup.';
    return new StorageError(message, { cause });
  }
  const root: unknown = Object(cause).cause ?? cause;
  const what = `Cannot ${action} the data folder ${path}: ${messageOf(root)}.`;
  if (isDamage(cause)) {
    const message = `${what} It is damaged; restart the replica to have it rebuilt.`;
    return new StorageError(message, { cause, code: 'STORAGE_DAMAGED' });
  }
  const advice = isDescriptorShortage(cause) ? SHORTAGE_ADVICE : ADVICE_BY_CODE[Object(root).code];
  return new StorageError(`${what} ${advice ?? 'Check the disk and its free space, then restart.'}`, {
    cause,
  });
}
