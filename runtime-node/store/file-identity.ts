import { type BigIntStats, fstatSync, statSync } from 'node:fs';

/** What is at `path` now, or `undefined` if nothing is. Inode numbers can exceed a double. */
export function statOf(path: string): BigIntStats | undefined {
  try {
    return statSync(path, { bigint: true, throwIfNoEntry: false });
  } catch (error) {
    if (Object(error).code === 'ENOTDIR') return undefined;
    throw error;
  }
}

export const isSameFile = (a: BigIntStats | undefined, b: BigIntStats | undefined): boolean =>
  a !== undefined && b !== undefined && a.ino === b.ino && a.dev === b.dev;

/** Whether `path` still leads to the file that is open as `descriptor`. */
export const leadsTo = (path: string, descriptor: number): boolean =>
  isSameFile(statOf(path), fstatSync(descriptor, { bigint: true }));

/** Files were taken from under an open store. The message says which, as a clause. */
export class FilesLost extends Error {}
