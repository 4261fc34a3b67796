import type { Store, StoreChange } from '../../ports.ts';

/** The store of a replica that has no disk. */
export class MemoryStore implements Store {
  readonly records = new Map<string, Uint8Array>();

  async open(): Promise<void> {}

  async get(key: string): Promise<Uint8Array | undefined> {
    return this.records.get(key);
  }

  async keys(prefix: string): Promise<string[]> {
    return [...this.records.keys()].filter((key) => key.startsWith(prefix));
  }

  async write(changes: readonly StoreChange[]): Promise<void> {
    for (const { key, value } of changes) {
      if (value) this.records.set(key, value);
      else this.records.delete(key);
    }
  }

  async close(): Promise<void> {}
}
