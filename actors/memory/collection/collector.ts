import { FIRST_FORMAT, type Format } from '../../../machines/format-versions.ts';
import { Cell } from '../heap/cell.ts';
import { contentWeight } from './weight.ts';

/** Work is counted in units: one for an object and one for each of its entries. */
const UNITS_PER_SLOT = 512;
const UNITS_PER_UNIT_WRITTEN = 4;
/** From format 2 on, a collection ends at the latest when this share of the state's weight has been written. */
const WEIGHT_PER_COLLECTION = 1 / 16;
/** Marking runs ahead of the schedule, so that nothing is left for a collection's last slot. */
const HEAD_START = 1.5;

/** The replicated part of a collector, apart from which cells are pinned. */
export interface CollectorState {
  readonly mayHaveGarbage: boolean;
  /** The last collection spared pinned cells, which may have been garbage already. Never at format 1. */
  readonly hasSpared: boolean;
  /** The units still to pass before the running collection ends; 0 if none is running. */
  readonly unitsLeft: number;
}

const unitsOf = (cell: Cell): number => 1 + (cell.type.kind === 'binary' ? 0 : cell.content.size);

/**
 * Finds the objects that the registry no longer reaches, a little in every slot.
 *
 * Replicas must agree on what is freed and when, though one that loads a snapshot starts its marking
 * over. So the log alone says when a collection ends, however far marking has got: each slot allows an
 * amount of work that follows from what it writes, and a command can end it sooner. Whatever a
 * transaction touches, stores or drops meanwhile is pinned. The survivors are then exactly what the
 * registry and the pinned cells reach, in whatever order that is marked.
 */
export class Collector {
  /** Numbers the collections locally. */
  epoch = 1;
  /** A cell marked in an earlier epoch has been freed, even if it is still in the heap's table. */
  liveFrom = 1;
  /** These three count every cell that has not been freed, garbage included. */
  liveCount = 0;
  liveUnits = 0;
  liveWeight = 0;
  /** Local totals: the collections that have ended, the weight that they freed, and the weight written. */
  endedCount = 0;
  freedWeight = 0;
  writtenWeight = 0;
  #markedCount = 0;
  #markedUnits = 0;
  #markedWeight = 0;
  #mayHaveGarbage = false;
  #hasSpared = false;
  #unitsLeft = 0;
  #unitsInSlot = 0;
  #weightInSlot = 0;
  #isHurried = false;
  #pace = HEAD_START;
  #unscanned: Cell[] = [];
  #scanning: unknown[] = [];

  get state(): CollectorState {
    return { mayHaveGarbage: this.#mayHaveGarbage, hasSpared: this.#hasSpared, unitsLeft: this.#unitsLeft };
  }

  get isRunning(): boolean {
    return this.#unitsLeft > 0;
  }

  /** A collection is running, or begins with the next slot. */
  get isBusy(): boolean {
    return this.isRunning || this.#mayHaveGarbage;
  }

  /** The registry reaches every cell that has not been freed. */
  get isClean(): boolean {
    return !this.isBusy && !this.#hasSpared;
  }

  /** The value of `endedCount` by which all that is unreachable now will have been looked at. */
  get thoroughAt(): number {
    return this.endedCount + (this.isRunning ? 2 : 1);
  }

  /** Ending the running collection now would take no time. */
  get isMarkingDone(): boolean {
    return this.#unscanned.length === 0 && this.#scanning.length === 0;
  }

  /** Forgets every cell. Those of a snapshot are then added, and `resume` follows. */
  reset({ mayHaveGarbage, hasSpared, unitsLeft }: CollectorState): void {
    this.liveFrom = ++this.epoch;
    this.liveCount = this.liveUnits = this.liveWeight = this.#unitsInSlot = this.#weightInSlot = 0;
    this.#mayHaveGarbage = mayHaveGarbage;
    this.#hasSpared = hasSpared;
    this.#unitsLeft = unitsLeft;
    this.#unscanned = [];
    this.#scanning = [];
  }

  resume(root: Cell): void {
    if (this.isRunning) this.#begin(root);
  }

  /** Format 1 keeps no record of what its collections spared, so any object may be garbage. */
  leaveFirstFormat(): void {
    this.#hasSpared = this.liveCount > 1;
  }

  add(cell: Cell): void {
    cell.markedIn = this.liveFrom;
    cell.pinnedIn = 0;
    cell.weight = contentWeight(cell.type, cell.content);
    this.liveCount++;
    this.liveUnits += unitsOf(cell);
    this.liveWeight += cell.weight;
  }

  noteCreation(cell: Cell): void {
    this.add(cell);
    this.#unitsInSlot += unitsOf(cell);
    this.#weightInSlot += cell.weight;
  }

  /** A running collection has pinned the changed cell before. */
  noteChange(cell: Cell, addedEntries: number, addedWeight: number): void {
    this.liveUnits += addedEntries;
    this.#markedUnits += addedEntries;
    this.#unitsInSlot += 1 + Math.abs(addedEntries);
    cell.weight += addedWeight;
    this.liveWeight += addedWeight;
    this.#markedWeight += addedWeight;
    this.#weightInSlot += Math.max(0, addedWeight);
  }

  noteDroppedReference(): void {
    this.#mayHaveGarbage = true;
  }

  pin(cell: Cell): void {
    cell.pinnedIn = this.epoch;
    this.#mark(cell);
  }

  /** Ends the running collection with this slot. If none runs, one begins unless there is no garbage. */
  hurry(): void {
    this.#isHurried = true;
  }

  /** Gets ahead of the schedule, which changes nothing that replicas must agree on. */
  markAhead(units: number): void {
    this.#scan(units);
  }

  /** Returns the units of work that the slot allows. */
  finishSlot(root: Cell, format: Format): number {
    const units = this.#allowance(format);
    const isHurried = this.#isHurried;
    if (this.isRunning) {
      this.#hasSpared ||= format > FIRST_FORMAT && this.#unitsInSlot > 0;
      this.#advance(isHurried ? this.#unitsLeft : units);
    } else if (this.#mayHaveGarbage || (isHurried && this.#hasSpared)) {
      this.#mayHaveGarbage = this.#hasSpared = false;
      this.#unitsLeft = this.liveUnits;
      this.#begin(root);
      this.#advance(units);
    }
    this.writtenWeight += this.#weightInSlot;
    this.#unitsInSlot = this.#weightInSlot = 0;
    this.#isHurried = false;
    return units;
  }

  #allowance(format: Format): number {
    const units = UNITS_PER_SLOT + UNITS_PER_UNIT_WRITTEN * this.#unitsInSlot;
    if (format === FIRST_FORMAT) return units;
    const collections = this.#weightInSlot / (WEIGHT_PER_COLLECTION * this.liveWeight);
    return Math.max(units, Math.ceil(collections * this.liveUnits));
  }

  #begin(root: Cell): void {
    this.epoch++;
    this.#markedCount = this.#markedUnits = this.#markedWeight = 0;
    this.#pace = (HEAD_START * this.liveUnits) / this.#unitsLeft;
    this.#mark(root);
  }

  #advance(units: number): void {
    this.#unitsLeft = Math.max(0, this.#unitsLeft - units);
    this.#scan(this.isRunning ? units * this.#pace : Number.POSITIVE_INFINITY);
    if (this.isRunning) return;
    this.endedCount++;
    this.freedWeight += this.liveWeight - this.#markedWeight;
    this.liveFrom = this.epoch;
    this.liveCount = this.#markedCount;
    this.liveUnits = this.#markedUnits;
    this.liveWeight = this.#markedWeight;
  }

  #mark(cell: Cell): void {
    if (cell.markedIn === this.epoch) return;
    cell.markedIn = this.epoch;
    this.#markedCount++;
    this.#markedUnits += unitsOf(cell);
    this.#markedWeight += cell.weight;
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
