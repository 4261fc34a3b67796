import { get } from 'idb-keyval';
import { ClusterMismatchError } from '../../actors/errors.ts';
import { openDatabase, storageErrorOf } from './database.ts';

const KEY = 'seats';

async function firstSeatCount(name: string, seats: number): Promise<unknown> {
  const { use, close } = await openDatabase(name);
  try {
    const stored = await get(KEY, use);
    if (stored !== undefined) return stored;
    await use('readwrite', (records) => void records.add(seats, KEY));
    return seats;
  } catch (error) {
    // Another tab may have been quicker. Browsers name that refusal differently, so the record decides.
    const stored = await get(KEY, use);
    if (stored === undefined) throw error;
    return stored;
  } finally {
    close();
  }
}

/** Turns away a tab that counts the seats differently, before it can take one from those that agree. */
export async function checkSeatCount(namespace: string, seats: number): Promise<void> {
  const name = `${namespace}settings`;
  const stored = await firstSeatCount(name, seats).catch((error: unknown) => {
    throw storageErrorOf(error, name);
  });
  if (stored === seats) return;
  throw new ClusterMismatchError(
    `This cluster has ${stored} seats, but option seats is ${seats}. Correct it, or use another cluster name; nothing was changed.`,
  );
}
