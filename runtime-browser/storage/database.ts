import { promisifyRequest, type UseStore } from 'idb-keyval';
import { messageOf, StorageError } from '../../actors/errors.ts';

const OBJECT_STORE = 'records';

/** A unique index admits one record with this value per database, under whatever key. */
export const HOLDER = { holder: 1 };

export interface Database {
  /** A custom store for idb-keyval. Its callback must make all its requests before it returns. */
  use: UseStore;
  close(): void;
}

/** `onClosed` is called when the browser closes the connection, or someone deletes the database. */
export async function openDatabase(name: string, onClosed?: () => void): Promise<Database> {
  const request = indexedDB.open(name, 1);
  request.onupgradeneeded = () => {
    request.result.createObjectStore(OBJECT_STORE).createIndex('holder', 'holder', { unique: true });
  };
  const connection = await promisifyRequest(request);
  connection.onclose = connection.onversionchange = () => {
    connection.close();
    onClosed?.();
  };
  return {
    use: async (mode, callback) =>
      transact(connection.transaction(OBJECT_STORE, mode, { durability: 'strict' }), callback),
    close: () => connection.close(),
  };
}

/**
 * Commits in the task that began the transaction. Left to commit by itself, it would wait for this page
 * to handle its results, and a page that froze just then would keep the database from all others.
 */
async function transact<T>(
  transaction: IDBTransaction,
  callback: (store: IDBObjectStore) => T | PromiseLike<T>,
): Promise<T> {
  let result: T | PromiseLike<T>;
  try {
    result = callback(transaction.objectStore(OBJECT_STORE));
  } catch (error) {
    transaction.abort();
    throw error;
  }
  const completed = new Promise((resolve, reject) => {
    transaction.addEventListener('complete', resolve);
    transaction.addEventListener('abort', () => reject(transaction.error ?? new Error('it was aborted')));
  });
  transaction.commit();
  // The transaction's error names the cause, while its requests only say that they were aborted.
  await Promise.allSettled([completed, result]);
  await completed;
  return result;
}

export const isNamed = (error: unknown, name: string): boolean => Object(error).name === name;

export function storageErrorOf(cause: unknown, database: string): StorageError {
  if (cause instanceof StorageError) return cause;
  if (isNamed(cause, 'QuotaExceededError')) {
    const message = `The browser has no room left for the database ${database}. Free some disk space, or store less.`;
    return new StorageError(message, { code: 'STORAGE_FULL', cause });
  }
  const message = `IndexedDB failed on the database ${database} (${messageOf(cause)}). Check that this site may store data.`;
  return new StorageError(message, { cause });
}
