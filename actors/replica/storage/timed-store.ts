import type { Clock, Store, StoreChange } from '../../ports.ts';
import { Histogram } from '../status/histogram.ts';

/** Passes everything on to a store, and notes how long its writes take and whether it still answers. */
export class TimedStore implements Store {
  readonly syncTimes = new Histogram();
  /** Reads and writes that are under way, and that have ended, well or badly. */
  unfinished = 0;
  finished = 0;
  readonly #store: Store;
  readonly #clock: Clock;

  constructor(store: Store, clock: Clock) {
    this.#store = store;
    this.#clock = clock;
  }

  open(...parameters: Parameters<Store['open']>): Promise<void> {
    return this.#store.open(...parameters);
  }

  get(key: string): Promise<Uint8Array | undefined> {
    return this.#count(this.#store.get(key), this.#noteEnd);
  }

  keys(prefix: string): Promise<string[]> {
    return this.#count(this.#store.keys(prefix), this.#noteEnd);
  }

  write(changes: readonly StoreChange[]): Promise<void> {
    const startMs = this.#clock.now();
    return this.#count(this.#store.write(changes), () => {
      this.syncTimes.add(this.#clock.now() - startMs);
      this.#noteEnd();
    });
  }

  close(): Promise<void> {
    return this.#store.close();
  }

  /** Returns `work` itself, so that the caller hears of its end no later than without this class. */
  #count<T>(work: Promise<T>, onSuccess: () => void): Promise<T> {
    this.unfinished++;
    work.then(onSuccess, this.#noteEnd);
    return work;
  }

  readonly #noteEnd = (): void => {
    this.unfinished--;
    this.finished++;
  };
}
