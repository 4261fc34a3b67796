import { closeSync, openSync } from 'node:fs';
import { devNull } from 'node:os';
import { messageOf } from '../../actors/errors.ts';

/** Enough to open the database again, together with those that closing it gives back. */
const SPARE_DESCRIPTORS = 4;

/** LevelDB passes on only the C library's words, and musl has its own. */
const SHORTAGE = /too many open files|no file descriptors available/i;

/** Whether the process, or the whole system, had run out of file descriptors. */
export function isDescriptorShortage(error: unknown): boolean {
  const { code, cause } = Object(error);
  if (code === 'EMFILE' || code === 'ENFILE') return true;
  if (code === 'LEVEL_IO_ERROR' && SHORTAGE.test(messageOf(error))) return true;
  return cause !== undefined && isDescriptorShortage(cause);
}

export function hasSpareDescriptors(): boolean {
  const opened: number[] = [];
  try {
    while (opened.length < SPARE_DESCRIPTORS) opened.push(openSync(devNull, 'r'));
    return true;
  } catch (error) {
    return !isDescriptorShortage(error);
  } finally {
    for (const descriptor of opened) closeSync(descriptor);
  }
}
