/** Steady slowness stretches the limit up to this factor. */
const MAX_STRETCH = 4;

/** Something that a replica waits on, such as its disk. */
export interface Awaited {
  isPending(): boolean;
  /** Changes with every step forward. */
  progress(): unknown;
}

/**
 * Counts the ticks for which something has been pending without a step forward. Ticks are not made up for
 * after a pause, so a blocked event loop is not blamed on the disk or on peers.
 */
export class WaitCounter {
  readonly #awaited: Awaited;
  readonly #limitTicks: number;
  #progress: unknown;
  #ticks = 0;
  #lastWaitTicks = 0;
  /** The shorter of the last two waits: one long wait is an incident, and two in a row are the pace. */
  #usualTicks = 0;

  constructor(limitTicks: number, awaited: Awaited) {
    this.#limitTicks = limitTicks;
    this.#awaited = awaited;
  }

  tick(): void {
    const progress = this.#awaited.progress();
    if (progress !== this.#progress) {
      this.#progress = progress;
      this.#usualTicks = Math.min(this.#lastWaitTicks, this.#ticks);
      this.#lastWaitTicks = this.#ticks;
      this.#ticks = 0;
    }
    this.#ticks = this.#awaited.isPending() ? this.#ticks + 1 : 0;
  }

  /** Turns false with the next step forward, without waiting for a tick. */
  isOverdue(extraTicks = 0): boolean {
    const stretched = Math.min(2 * this.#usualTicks, MAX_STRETCH * this.#limitTicks);
    if (this.#ticks <= Math.max(this.#limitTicks, stretched) + extraTicks) return false;
    return this.#awaited.progress() === this.#progress && this.#awaited.isPending();
  }
}
