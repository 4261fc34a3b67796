import { StorageError } from '../../errors.ts';
import type { Cancel, Clock } from '../../ports.ts';
import type { Tuning } from '../settings.ts';
import type { TimedStore } from './timed-store.ts';

const MIN_PATIENCE_MS = 5000;
const CHECKS = 10;

export const storeStaysOpen = (): StorageError =>
  new StorageError(
    'The replica has ended, but its disk hangs. Its store stays locked until the disk has finished, or the process has ended.',
    { code: 'STORAGE_HUNG' },
  );

/**
 * Resolves with true when `closing` does, or with false once the store has been silent for too long.
 * `silentMs` of that have passed already. The closing itself goes on: releasing the store sooner would let a new owner in beside an unfinished write.
 */
export function closesInTime(
  closing: Promise<void>,
  store: TimedStore,
  clock: Clock,
  { suspectMs }: Tuning,
  silentMs: number,
): Promise<boolean> {
  const periodMs = Math.max(MIN_PATIENCE_MS, suspectMs) / CHECKS;
  return new Promise((resolve, reject) => {
    let cancel: Cancel | undefined;
    const wait = (finished: number, checksLeft: number): void => {
      cancel = clock.after(periodMs, () => {
        if (store.finished !== finished) wait(store.finished, CHECKS);
        else if (checksLeft > 1) wait(finished, checksLeft - 1);
        else resolve(false);
      });
    };
    wait(store.finished, CHECKS - Math.floor(silentMs / periodMs));
    closing.finally(() => cancel?.()).then(() => resolve(true), reject);
  });
}
