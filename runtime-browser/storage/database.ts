import { promisifyRequest, type UseStore } from 'idb-keyval';
import { messageOf, StorageError } from '../../actors/errors.ts';

const OBJECT_STORE = 'records';

/** A unique index admits one record with this value per database, under whatever key. */
export const HOLDER = { holder: 1 };

/** Neither a holder's key nor a replica's. */
const TRIAL_KEY = -1;

/**
 * Both ways to use it are custom stores for idb-keyval. Their callback must make all its requests before
 * it returns, and they reject if any request fails.
 */
export interface Database {
  /**
   * Commits in the task that began the transaction. Left to commit by itself, it would wait for this page
   * to handle its results, and a page that froze just then would keep the database from all others.
   * Only a failure of the last request is sure to undo the others: Firefox looks at no other.
   */
  use: UseStore;
  /** All or nothing, whichever request fails. Where that takes waiting for the results, it waits. */
  useAtomically: UseStore;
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
  const begin = (mode: IDBTransactionMode) =>
    connection.transaction(OBJECT_STORE, mode, { durability: 'strict' });
  const isEarlyCommitAtomic = await abortsOnAnyFailure(connection);
  return {
    use: async (mode, callback) => transact(begin(mode), callback, true),
    useAtomically: async (mode, callback) => transact(begin(mode), callback, isEarlyCommitAtomic),
    close: () => connection.close(),
  };
}

/**
 * Whether a failed request that is not the last aborts a transaction after `commit()`, as the
 * specification demands. The trial leaves nothing behind either way.
 */
function abortsOnAnyFailure(connection: IDBDatabase): Promise<boolean> {
  const transaction = connection.transaction(OBJECT_STORE, 'readwrite', { durability: 'relaxed' });
  const records = transaction.objectStore(OBJECT_STORE);
  records.add(0, TRIAL_KEY);
  records.add(0, TRIAL_KEY);
  records.delete(TRIAL_KEY);
  transaction.commit();
  return new Promise((resolve) => {
    transaction.oncomplete = () => resolve(false);
    transaction.onabort = () => resolve(isNamed(transaction.error, 'ConstraintError'));
  });
}

async function transact<T>(
  transaction: IDBTransaction,
  callback: (store: IDBObjectStore) => T | PromiseLike<T>,
  commitsEarly: boolean,
): Promise<T> {
  let result: T | PromiseLike<T>;
  try {
    result = callback(transaction.objectStore(OBJECT_STORE));
  } catch (error) {
    transaction.abort();
    throw error;
  }
  const succeeded = successOf(transaction);
  if (commitsEarly) transaction.commit();
  // A request that was merely aborted must not hide the cause.
  await Promise.allSettled([succeeded, result]);
  await succeeded;
  return result;
}

/** Rejects with the cause of a failure, which one browser gives the request and another the transaction. */
function successOf(transaction: IDBTransaction): Promise<void> {
  const errors: unknown[] = [];
  const cause = () => errors.find((error) => error && !isNamed(error, 'AbortError'));
  return new Promise((resolve, reject) => {
    transaction.addEventListener('error', ({ target }) => errors.push(Object(target).error));
    transaction.addEventListener('complete', () =>
      errors.length === 0 ? resolve() : reject(cause() ?? errors[0]),
    );
    transaction.addEventListener('abort', () =>
      reject(cause() ?? transaction.error ?? new Error('it was aborted')),
    );
  });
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
