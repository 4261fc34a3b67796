import { promisifyRequest } from 'idb-keyval';
import { StorageError } from '../../actors/errors.ts';
import { checkEnvironment } from '../environment.ts';
import { locksUnder } from '../locks.ts';
import { checkReplicaOptions, namespaceOf, type ReplicaOptions } from '../options.ts';
import { storageErrorOf } from './database.ts';

/**
 * Deletes for good what replicas created with these options have stored in this browser: all the data
 * of a cluster of tabs, or the copies of a Node cluster's, and what `getStorage()` holds.
 *
 * @throws StorageError with the code `STORAGE_LOCKED` while such a replica runs in any tab.
 */
export async function deleteStoredData(options: ReplicaOptions = {}): Promise<void> {
  checkReplicaOptions(options);
  await checkEnvironment();
  const namespace = namespaceOf(options);
  if ((await locksUnder(namespace)).length > 0) {
    throw new StorageError('The data is in use. Stop its replicas in all tabs first; nothing was deleted.', {
      code: 'STORAGE_LOCKED',
    });
  }
  try {
    const names = (await indexedDB.databases()).map(({ name = '' }) => name);
    const own = names.filter((name) => name.startsWith(namespace));
    await Promise.all(own.map((name) => promisifyRequest(indexedDB.deleteDatabase(name))));
  } catch (error) {
    throw storageErrorOf(error, `${namespace}*`);
  }
}
