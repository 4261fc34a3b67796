/**
 * Passes once this replica has applied all that was committed before the barrier was added. It rides in the
 * next batch that is sealed, which the log puts after all of those commits.
 */
export interface Barrier {
  pass(): void;
  fail(error: Error): void;
  isWithdrawn?(): boolean;
}

export class Barriers {
  #unsent: Barrier[] = [];
  readonly #sealed = new Set<Barrier>();
  #passed: Barrier[] = [];

  get hasUnsent(): boolean {
    return this.#unsent.length > 0;
  }

  add(barrier: Barrier): void {
    this.#unsent.push(barrier);
  }

  dropWithdrawn(): void {
    this.#unsent = this.#unsent.filter((barrier) => !barrier.isWithdrawn?.());
  }

  seal(): Barrier[] {
    for (const barrier of this.#unsent) this.#sealed.add(barrier);
    return this.#unsent.splice(0);
  }

  /** Barriers whose batch may not have been certified go into another. */
  settle(barriers: readonly Barrier[], wasCertified: boolean): void {
    for (const barrier of barriers) {
      this.#sealed.delete(barrier);
      (wasCertified ? this.#passed : this.#unsent).push(barrier);
    }
  }

  publish(): void {
    for (const barrier of this.#passed.splice(0)) barrier.pass();
  }

  close(reason: Error): void {
    const all = [...this.#unsent.splice(0), ...this.#sealed, ...this.#passed.splice(0)];
    this.#sealed.clear();
    for (const barrier of all) barrier.fail(reason);
  }
}
