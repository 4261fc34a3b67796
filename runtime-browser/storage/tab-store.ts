import { StorageError } from '../../actors/errors.ts';
import type { Store, StoreChange } from '../../actors/ports.ts';
import { type Release, takeLock } from '../locks.ts';
import { FencedStore } from './fenced-store.ts';

/** After a reload, the old page may hold on to its lock for a moment. A duplicated tab waits in vain. */
const RELOAD_WAIT_MS = 500;
const MAX_COPIES = 1000;

/** Session storage is a convenience: workers have none, and it may be blocked or full. */
function inSession<T>(use: (storage: Storage) => T): T | undefined {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}

interface TabStoreOwner {
  /** Precedes the opening, which fails if this does. */
  prepare(): Promise<void>;
  lost(error: StorageError): void;
}

/**
 * The store of the page's own replica: one of several numbered copies, each under a Web Lock.
 * A reloaded tab gets its copy back, and a new tab takes the first that is free.
 */
export class TabStore implements Store {
  readonly #prefix: string;
  readonly #owner: TabStoreOwner;
  #held: { store: FencedStore; release: Release } | undefined;

  constructor(namespace: string, owner: TabStoreOwner) {
    this.#prefix = `${namespace}copy/`;
    this.#owner = owner;
  }

  get isInDoubt(): boolean {
    return this.#held?.store.isInDoubt ?? false;
  }

  async open(): Promise<void> {
    await this.#owner.prepare();
    const previous = inSession((storage) => storage.getItem(this.#prefix));
    if (previous && (await this.#take(previous, { signal: AbortSignal.timeout(RELOAD_WAIT_MS) }))) return;
    for (let copy = 0; copy < MAX_COPIES; copy++) {
      if (await this.#take(String(copy), { ifAvailable: true })) return;
    }
    throw new StorageError(`${MAX_COPIES} replicas are open in this browser. Stop those no longer needed.`, {
      code: 'STORAGE_LOCKED',
    });
  }

  async #take(copy: string, options: LockOptions): Promise<boolean> {
    const release = await takeLock(this.#prefix + copy, options);
    if (!release) return false;
    const store = new FencedStore(this.#prefix + copy, ({ message, code }) =>
      this.#owner.lost(new StorageError(`${message} Reload the page, or create a new replica.`, { code })),
    );
    this.#held = { store, release };
    inSession((storage) => storage.setItem(this.#prefix, copy));
    await store.open();
    return true;
  }

  get #store(): FencedStore {
    if (!this.#held) throw new StorageError('The store is not open.');
    return this.#held.store;
  }

  get(key: string): Promise<Uint8Array | undefined> {
    return this.#store.get(key);
  }

  keys(prefix: string): Promise<string[]> {
    return this.#store.keys(prefix);
  }

  write(changes: readonly StoreChange[]): Promise<void> {
    return this.#store.write(changes);
  }

  async close(): Promise<void> {
    await this.#held?.store.close();
    await this.#held?.release();
  }
}
