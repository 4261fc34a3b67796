import type { Clock } from '../../ports.ts';

export interface WaitLimits {
  timeoutMs?: number;
  signal?: AbortSignal | undefined;
}

/** Lets a caller wait for the machines to reach some state. They are looked at after each turn. */
export class Conditions {
  readonly #clock: Clock;
  readonly #waiting = new Set<{ isMet(): boolean; end(): void }>();
  #isClosed = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Resolves with false if a limit, or the end of the replica, comes first. */
  until(isMet: () => boolean, { timeoutMs, signal }: WaitLimits = {}): Promise<boolean> {
    if (isMet() || this.#isClosed || signal?.aborted) return Promise.resolve(isMet());
    return new Promise((resolve) => {
      const end = (): void => {
        this.#waiting.delete(wait);
        cancelTimer?.();
        signal?.removeEventListener('abort', end);
        resolve(isMet());
      };
      const wait = { isMet, end };
      const cancelTimer = timeoutMs === undefined ? undefined : this.#clock.after(timeoutMs, end);
      signal?.addEventListener('abort', end);
      this.#waiting.add(wait);
    });
  }

  check(): void {
    for (const { isMet, end } of this.#waiting) if (isMet()) end();
  }

  close(): void {
    this.#isClosed = true;
    for (const { end } of this.#waiting) end();
  }
}
