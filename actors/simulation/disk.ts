import { StorageError } from '../errors.ts';
import type { Store, StoreChange } from '../ports.ts';
import { MemoryStore } from '../replica/storage/memory-store.ts';
import type { SimulatedProcess } from './process.ts';
import type { Random } from './random.ts';
import type { Scheduler } from './scheduler.ts';

interface PendingWrite {
  changes: readonly StoreChange[];
  finish(): void;
}

/** A disk that outlives the processes that use it. A write is durable only once it has finished. */
export class SimulatedDisk {
  syncMs: readonly [number, number] = [0.5, 2];
  /** While true, writes fail and store nothing. */
  isFull = false;
  /** Hears of changes as they become durable. */
  readonly listeners = new Set<(changes: readonly StoreChange[]) => void>();
  readonly #durable = new MemoryStore();
  readonly #scheduler: Scheduler;
  readonly #random: Random;
  readonly #pending = new Set<PendingWrite>();
  #isHeld = false;

  constructor(scheduler: Scheduler, random: Random) {
    this.#scheduler = scheduler;
    this.#random = random;
  }

  get records(): Map<string, Uint8Array> {
    return this.#durable.records;
  }

  /** Keeps every write open until `release`. */
  hold(): void {
    this.#isHeld = true;
  }

  release(): void {
    this.#isHeld = false;
    for (const write of this.#pending) this.#finishLater(write);
  }

  /** Each unfinished write is lost, or with `survivalChance` lands whole. */
  losePower(survivalChance: number): void {
    const unfinished = [...this.#pending];
    this.#pending.clear();
    for (const { changes } of unfinished) if (this.#random.chance(survivalChance)) this.#apply(changes);
  }

  flipBit(key: string): void {
    const record = this.records.get(key)?.slice();
    if (!record) throw new RangeError(`The disk has no record ${JSON.stringify(key)}.`);
    const offset = this.#random.below(record.length);
    record[offset] = (record[offset] ?? 0) ^ (1 << this.#random.below(8));
    this.records.set(key, record);
  }

  storeFor(process: SimulatedProcess): Store {
    return {
      open: async () => {},
      get: (key) => this.#durable.get(key),
      keys: (prefix) => this.#durable.keys(prefix),
      write: (changes) =>
        new Promise((resolve, reject) => {
          if (!process.isAlive) return;
          if (this.isFull)
            return reject(new StorageError('The simulated disk is full.', { code: 'STORAGE_FULL' }));
          const write = { changes, finish: () => process.run(resolve) };
          this.#pending.add(write);
          this.#finishLater(write);
        }),
      close: async () => {},
    };
  }

  #finishLater(write: PendingWrite): void {
    this.#scheduler.after(this.#random.between(...this.syncMs), () => {
      if (this.#isHeld || !this.#pending.delete(write)) return;
      this.#apply(write.changes);
      write.finish();
    });
  }

  #apply(changes: readonly StoreChange[]): void {
    void this.#durable.write(changes);
    for (const listener of this.listeners) listener(changes);
  }
}
