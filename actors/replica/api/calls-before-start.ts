import type { Clock } from '../../ports.ts';

/** Holds back the calls that are made before recovery has finished. */
export class CallsBeforeStart {
  /** With the time at which each began to wait. */
  readonly #waiting = new Map<() => void, number>();
  readonly #clock: Clock;
  readonly #onWait: () => void;
  #admitsNewcomers = false;

  constructor(clock: Clock, onWait: () => void) {
    this.#clock = clock;
    this.#onWait = onWait;
  }

  /** `call` must reject at once if `signal` has fired, which is how a waiting call ends early. */
  pass<T>(call: () => Promise<T>, options: { signal?: AbortSignal } | undefined): Promise<T> {
    const signal = options?.signal;
    if (this.#admitsNewcomers || (signal && (!(signal instanceof AbortSignal) || signal.aborted)))
      return call();
    return new Promise<void>((resolve) => {
      const proceed = (): void => {
        this.#waiting.delete(proceed);
        signal?.removeEventListener('abort', proceed);
        resolve();
      };
      this.#waiting.set(proceed, this.#clock.now());
      this.#onWait();
      signal?.addEventListener('abort', proceed);
    }).then(call);
  }

  countWaitingSince(ms: number): number {
    return [...this.#waiting.values()].filter((sinceMs) => sinceMs <= ms).length;
  }

  admitNewcomers(): void {
    this.#admitsNewcomers = true;
  }

  open(): void {
    this.admitNewcomers();
    for (const proceed of this.#waiting.keys()) proceed();
  }
}
