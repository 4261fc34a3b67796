import type { Cancel, Clock } from '../ports.ts';
import type { Random } from './random.ts';
import type { Scheduler } from './scheduler.ts';

/** One life of a simulated replica, as its clock. Everything that happens to the replica passes through `run`. */
export class SimulatedProcess implements Clock {
  isAlive = true;
  /** No timer fires sooner than this, as in a hidden tab. */
  minimumDelayMs = 0;
  readonly #scheduler: Scheduler;
  readonly #random: Random;
  #backlog: (() => void)[] | undefined;
  #clockRate = 1;
  #clockOffsetMs = 0;

  constructor(scheduler: Scheduler, random: Random) {
    this.#scheduler = scheduler;
    this.#random = random;
  }

  /** How fast its clock runs: 2 is twice as fast as true time. A change never makes the clock jump. */
  get clockRate(): number {
    return this.#clockRate;
  }

  set clockRate(rate: number) {
    this.#clockOffsetMs += this.#scheduler.nowMs * (this.#clockRate - rate);
    this.#clockRate = rate;
  }

  get isPaused(): boolean {
    return this.#backlog !== undefined;
  }

  run(work: () => void): void {
    if (!this.isAlive) return;
    if (this.#backlog) this.#backlog.push(work);
    else work();
  }

  pause(): void {
    this.#backlog ??= [];
  }

  resume(): void {
    const backlog = this.#backlog ?? [];
    this.#backlog = undefined;
    for (const work of backlog) this.defer(work);
  }

  now(): number {
    return this.#clockOffsetMs + this.#scheduler.nowMs * this.#clockRate;
  }

  after(delayMs: number, callback: () => void): Cancel {
    let isCancelled = false;
    const cancel = this.#scheduler.after(Math.max(delayMs, this.minimumDelayMs) / this.clockRate, () =>
      this.run(() => isCancelled || callback()),
    );
    return () => {
      isCancelled = true;
      cancel();
    };
  }

  defer(callback: () => void): void {
    this.#scheduler.after(0, () => this.run(callback));
  }

  random(): number {
    return this.#random.next();
  }
}
