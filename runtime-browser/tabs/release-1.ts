// Tabs of release 1 must keep their seats for as long as they can write. In Firefox, one that writes to
// a database that has been taken over gets past the fence, and then clears that database.
import { FIRST_NON_VOTER } from '../../machines/vocabulary.ts';
import { browserClock } from '../clock.ts';
import type { TabId } from './seating.ts';

/** Release 1 draws from this many ids, and later ones from as many above, so even a silent tab tells which it is. */
const ID_COUNT = 2 ** 48;

/** Such a tab releases its locks before its last writes have ended, and gives no sign when they have. */
const LAST_WRITES_MS = 1000;

export const drawTabId = (): TabId =>
  FIRST_NON_VOTER + ID_COUNT + Math.floor(browserClock.random() * ID_COUNT);

export const runsRelease1 = (tab: TabId): boolean => tab < FIRST_NON_VOTER + ID_COUNT;

export const afterLastWrites = (): Promise<void> =>
  new Promise((resolve) => void browserClock.after(LAST_WRITES_MS, resolve));

/** Whether the lock `name` is held by a page whose lock under `tabPrefix` has an id of release 1. */
export async function isHeldByRelease1(name: string, tabPrefix: string): Promise<boolean> {
  const { held = [] } = await navigator.locks.query();
  const holder = held.find((lock) => lock.name === name);
  return held.some(
    ({ clientId, name = '' }) =>
      clientId === holder?.clientId &&
      name.startsWith(tabPrefix) &&
      runsRelease1(Number(name.slice(tabPrefix.length))),
  );
}
