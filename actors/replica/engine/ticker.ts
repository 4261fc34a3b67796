import type { Cancel, Clock } from '../../ports.ts';

/**
 * The beat in which all timeouts are counted. Missed beats are not made up for, so a replica that was
 * paused does not blame its peers for the silence. The next beat only tells how many there were.
 */
export class Ticker {
  readonly #clock: Clock;
  readonly #periodMs: number;
  readonly #onTick: (missed: number) => void;
  #lastTickMs = 0;
  #cancel: Cancel | undefined;

  constructor(clock: Clock, periodMs: number, onTick: (missed: number) => void) {
    this.#clock = clock;
    this.#periodMs = periodMs;
    this.#onTick = onTick;
  }

  start(): void {
    this.#lastTickMs = this.#clock.now();
    this.#cancel = this.#clock.after(this.#periodMs, () => this.#tick());
  }

  /** Browsers slow a hidden tab's timers but not its messages, so its peers' traffic keeps it in step. */
  nudge(): void {
    if (this.#cancel && this.#clock.now() - this.#lastTickMs > 1.5 * this.#periodMs) this.#tick();
  }

  stop(): void {
    this.#cancel?.();
    this.#cancel = undefined;
  }

  #tick(): void {
    const beats = Math.floor((this.#clock.now() - this.#lastTickMs) / this.#periodMs);
    this.stop();
    this.start();
    this.#onTick(Math.max(0, beats - 1));
  }
}
