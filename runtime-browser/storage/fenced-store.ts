import { getMany, promisifyRequest, type UseStore } from 'idb-keyval';
import { StorageError } from '../../actors/errors.ts';
import type { Store, StoreChange } from '../../actors/ports.ts';
import { trimmed } from '../trimmed.ts';
import { type Database, HOLDER, isNamed, openDatabase, storageErrorOf } from './database.ts';

const REOPEN_ATTEMPTS = 10;
const REOPEN_PAUSE_MS = 50;

/** Holders' keys are numbers, which IndexedDB keeps apart from the strings that replicas use. */
const holderKeys = (): IDBKeyRange => IDBKeyRange.bound(0, Number.POSITIVE_INFINITY);
const firstAfterStrings: IDBValidKey = [];

/**
 * An IndexedDB database that belongs to whoever opened it last. Each write ends by putting this holder's
 * record. Once a successor has its own there, the unique index refuses that, and with it the whole write.
 */
export class FencedStore implements Store {
  readonly #name: string;
  readonly #onLost: (error: StorageError) => void;
  readonly #holderKey = crypto.getRandomValues(new Uint32Array(2)).reduce((a, b) => a * 2 ** 20 + b, 0);
  #database: Promise<Database> | undefined;
  #nextRead: { keys: string[]; values: Promise<(Uint8Array | undefined)[]> } | undefined;
  #isReconnecting = false;
  #end: StorageError | undefined;

  /** `onLost` hears once that the database was taken over or cleared, or cannot be reopened. */
  constructor(name: string, onLost: (error: StorageError) => void) {
    this.#name = name;
    this.#onLost = onLost;
  }

  /** From when the connection drops until the data is known to be there still. */
  get isInDoubt(): boolean {
    return this.#isReconnecting || this.#end !== undefined;
  }

  async open(): Promise<void> {
    this.#database = this.#connect((use) =>
      use('readwrite', (records) => {
        records.delete(holderKeys());
        records.put(HOLDER, this.#holderKey);
      }),
    );
    await this.#database;
  }

  /** Reads that are asked for together share a transaction, which costs far more than a read. */
  async get(key: string): Promise<Uint8Array | undefined> {
    if (!this.#nextRead) {
      const keys: string[] = [];
      const values = Promise.resolve().then(() => {
        this.#nextRead = undefined;
        return this.#run(({ use }) => getMany<Uint8Array>(keys, use));
      });
      this.#nextRead = { keys, values };
    }
    const index = this.#nextRead.keys.push(key) - 1;
    return (await this.#nextRead.values)[index];
  }

  async keys(prefix: string): Promise<string[]> {
    const last = prefix.length - 1;
    const end = prefix
      ? prefix.slice(0, last) + String.fromCharCode(prefix.charCodeAt(last) + 1)
      : firstAfterStrings;
    const range = IDBKeyRange.bound(prefix, end, false, true);
    const keys = await this.#run(({ use }) =>
      use('readonly', (records) => promisifyRequest(records.getAllKeys(range))),
    );
    return keys.map(String);
  }

  write(changes: readonly StoreChange[]): Promise<void> {
    return this.#run(async ({ use, useAtomically }) => {
      // If a lone change fails, there is nothing to undo.
      await (changes.length > 1 ? useAtomically : use)('readwrite', (records) => {
        // What this write leaves in an emptied database stays. The next holder takes it for damage.
        const holders = records.count(holderKeys());
        holders.onsuccess = () => holders.result === 0 && queueMicrotask(() => this.#lose(this.#cleared()));
        for (const { key, value } of changes) {
          if (value) records.put(trimmed(value), key);
          else records.delete(key);
        }
        // It must be last, for its refusal to abort the transaction in every browser.
        records.put(HOLDER, this.#holderKey);
      });
      // Also for a write that was queued behind the one that met an emptied database.
      if (this.#end) throw this.#end;
    });
  }

  async close(): Promise<void> {
    this.#end ??= new StorageError(`The database ${this.#name} is closed.`);
    const database = await this.#database?.catch(() => undefined);
    database?.close();
  }

  async #run<T>(work: (database: Database) => Promise<T>, mayRetry = true): Promise<T> {
    const database = this.#database;
    try {
      if (!database) throw new StorageError(`The database ${this.#name} is not open.`);
      const connection = await database;
      if (this.#end) throw this.#end;
      return await work(connection);
    } catch (error) {
      if (this.#end) throw this.#end;
      const mayBeConnection = !(error instanceof StorageError || isNamed(error, 'QuotaExceededError'));
      if (!mayRetry || !mayBeConnection) throw storageErrorOf(error, this.#name);
      // Browsers name a refusal by the fence differently, so the holder record is asked, not the error.
      if (database === this.#database) this.#reconnect();
      return this.#run(work, false);
    }
  }

  #reconnect(): void {
    if (this.#end) return;
    this.#database?.then(({ close }) => close()).catch(() => undefined);
    this.#isReconnecting = true;
    this.#database = this.#reopen(REOPEN_ATTEMPTS);
    this.#database.then(
      () => {
        this.#isReconnecting = false;
      },
      (error: unknown) => this.#lose(storageErrorOf(error, this.#name)),
    );
  }

  /** Browsers close connections for reasons of their own. The holder record shows that the data is still there. */
  async #reopen(attempts: number): Promise<Database> {
    try {
      return await this.#connect(async (use) => {
        const holder = await use('readonly', (records) => promisifyRequest(records.getKey(holderKeys())));
        if (holder !== this.#holderKey) throw holder === undefined ? this.#cleared() : this.#takenOver();
      });
    } catch (error) {
      // While the browser is clearing a site's data, it closes new connections too.
      if (this.#end || attempts === 1 || storageErrorOf(error, this.#name).code !== 'STORAGE_FAILED')
        throw error;
      await new Promise((resolve) => setTimeout(resolve, REOPEN_PAUSE_MS));
      return this.#reopen(attempts - 1);
    }
  }

  async #connect(firstStep: (use: UseStore) => Promise<void>): Promise<Database> {
    let database: Database | undefined;
    let isInUse = false;
    try {
      database = await openDatabase(this.#name, () => isInUse && this.#reconnect());
      await firstStep(database.use);
      isInUse = true;
      return database;
    } catch (error) {
      database?.close();
      throw storageErrorOf(error, this.#name);
    }
  }

  #lose(error: StorageError): void {
    if (this.#end) return;
    this.#end = error;
    this.#onLost(error);
  }

  #takenOver(): StorageError {
    return new StorageError(`Another tab has taken over the database ${this.#name}.`, {
      code: 'STORAGE_LOCKED',
    });
  }

  #cleared(): StorageError {
    const message = `The database ${this.#name} was cleared while in use, by the user, the page or the browser.`;
    return new StorageError(message, { code: 'STORAGE_CLEARED' });
  }
}
