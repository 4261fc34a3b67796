import type { Field } from '../../../machines/certifier/write-history.ts';

/** A retrying call or a watcher. */
export interface Sleeper {
  wake(): void;
}

/** Wakes sleepers when a field that they read is written. A woken sleeper has to be added again. */
export class Wakeups {
  /** Rises with every commit, so whoever finds it unchanged knows that nothing has been written. */
  writeCount = 0;
  readonly #fieldsOf = new Map<Sleeper, readonly Field[]>();
  readonly #sleepersOn = new Map<Field, Set<Sleeper>>();
  readonly #due = new Set<Sleeper>();

  get hasDue(): boolean {
    return this.#due.size > 0;
  }

  add(sleeper: Sleeper, fields: readonly Field[]): void {
    this.#fieldsOf.set(sleeper, fields);
    for (const field of fields) {
      this.#sleepersOn.set(field, (this.#sleepersOn.get(field) ?? new Set()).add(sleeper));
    }
  }

  isDue(sleeper: Sleeper): boolean {
    return this.#due.has(sleeper);
  }

  addDue(sleeper: Sleeper): void {
    this.#due.add(sleeper);
  }

  remove(sleeper: Sleeper): void {
    for (const field of this.#fieldsOf.get(sleeper) ?? []) {
      const sleepers = this.#sleepersOn.get(field);
      if (sleepers?.delete(sleeper) && sleepers.size === 0) this.#sleepersOn.delete(field);
    }
    this.#fieldsOf.delete(sleeper);
    this.#due.delete(sleeper);
  }

  noteWrites(fields: readonly Field[]): void {
    this.writeCount++;
    if (this.#sleepersOn.size === 0) return;
    for (const field of fields) {
      const sleepers = this.#sleepersOn.get(field);
      if (!sleepers) continue;
      for (const sleeper of sleepers) this.#due.add(sleeper);
      this.#sleepersOn.delete(field);
    }
  }

  noteAllWritten(): void {
    this.writeCount++;
    for (const sleeper of this.#fieldsOf.keys()) this.#due.add(sleeper);
  }

  wakeDue(): void {
    if (!this.hasDue) return;
    for (const sleeper of [...this.#due]) {
      // An earlier sleeper's code may have removed this one.
      if (!this.#due.has(sleeper)) continue;
      this.remove(sleeper);
      sleeper.wake();
    }
  }

  clear(): void {
    this.#fieldsOf.clear();
    this.#sleepersOn.clear();
    this.#due.clear();
  }
}
