import { Cell } from './cell.ts';

/** Work is counted in units: one for an object and one for each of its entries. */
const UNITS_PER_SLOT = 512;
const UNITS_PER_UNIT_WRITTEN = 4;
/** Marking runs ahead of the schedule, so that nothing is left for a collection's last slot. */
const HEAD_START = 1.5;

/** The replicated part of a collector, apart from which cells are pinned. */
export interface CollectorState {
  readonly mayHaveGarbage: boolean;
  /** The units still to pass before the running collection ends; 0 if none is running. */
  readonly unitsLeft: number;
}

const unitsOf = (cell: Cell): number => 1 + (cell.type.kind === 'binary' ? 0 : cell.content.size);

/**
 * Finds the objects that the registry no longer reaches, a little in every slot.
 *
 * Replicas must agree on what is freed and when, though one that loads a snapshot starts its marking
 * over. So a collection ends when the log has paid for it, however far marking has got, and whatever
 * a transaction touches, stores or drops meanwhile is pinned. The survivors are then exactly what the
 * registry and the pinned cells reach, in whatever order that is marked.
 */
export class Collector {
  /** Numbers the collections locally. */
  epoch = 1;
  /** A cell marked in an earlier epoch has been freed, even if it is still in the heap's table. */
  liveFrom = 1;
  liveCount = 0;
  #liveUnits = 0;
  #markedCount = 0;
  #markedUnits = 0;
  #mayHaveGarbage = false;
  #unitsLeft = 0;
  #unitsWritten = 0;
  #pace = HEAD_START;
  #unscanned: Cell[] = [];
  #scanning: unknown[] = [];

  get state(): CollectorState {
    return { mayHaveGarbage: this.#mayHaveGarbage, unitsLeft: this.#unitsLeft };
  }

  get isRunning(): boolean {
    return this.#unitsLeft > 0;
  }

  /** Forgets every cell. Those of a snapshot are then added, and `resume` follows. */
  reset({ mayHaveGarbage, unitsLeft }: CollectorState): void {
    this.liveFrom = ++this.epoch;
    this.liveCount = this.#liveUnits = this.#unitsWritten = 0;
    this.#mayHaveGarbage = mayHaveGarbage;
    this.#unitsLeft = unitsLeft;
    this.#unscanned = [];
    this.#scanning = [];
  }

  resume(root: Cell): void {
    if (this.isRunning) this.#begin(root);
  }

  add(cell: Cell): void {
    cell.markedIn = this.liveFrom;
    cell.pinnedIn = 0;
    this.liveCount++;
    this.#liveUnits += unitsOf(cell);
  }

  noteCreation(cell: Cell): void {
    this.add(cell);
    this.#unitsWritten += unitsOf(cell);
  }

  /** A running collection has pinned the changed cell before. */
  noteChange(growth: number): void {
    this.#liveUnits += growth;
    this.#markedUnits += growth;
    this.#unitsWritten += 1 + Math.abs(growth);
  }

  noteDroppedReference(): void {
    this.#mayHaveGarbage = true;
  }

  pin(cell: Cell): void {
    cell.pinnedIn = this.epoch;
    this.#mark(cell);
  }

  /** Returns the units of work that the slot paid for. */
  finishSlot(root: Cell): number {
    const units = UNITS_PER_SLOT + UNITS_PER_UNIT_WRITTEN * this.#unitsWritten;
    this.#unitsWritten = 0;
    if (!this.isRunning) {
      if (!this.#mayHaveGarbage) return units;
      this.#mayHaveGarbage = false;
      this.#unitsLeft = this.#liveUnits;
      this.#begin(root);
    }
    this.#unitsLeft = Math.max(0, this.#unitsLeft - units);
    this.#scan(this.isRunning ? units * this.#pace : Number.POSITIVE_INFINITY);
    if (!this.isRunning) {
      this.liveFrom = this.epoch;
      this.liveCount = this.#markedCount;
      this.#liveUnits = this.#markedUnits;
    }
    return units;
  }

  #begin(root: Cell): void {
    this.epoch++;
    this.#markedCount = this.#markedUnits = 0;
    this.#pace = (HEAD_START * this.#liveUnits) / this.#unitsLeft;
    this.#mark(root);
  }

  #mark(cell: Cell): void {
    if (cell.markedIn === this.epoch) return;
    cell.markedIn = this.epoch;
    this.#markedCount++;
    this.#markedUnits += unitsOf(cell);
    if (cell.type.kind !== 'binary') this.#unscanned.push(cell);
  }

  #scan(units: number): void {
    // An entry is up to two values.
    for (let steps = 0; steps < 2 * units; steps++) {
      if (this.#scanning.length > 0) {
        const value = this.#scanning.pop();
        if (value instanceof Cell) this.#mark(value);
      } else {
        const cell = this.#unscanned.pop();
        if (!cell) return;
        this.#scanning = cell.content.toArray();
      }
    }
  }
}
