import { FIRST_FORMAT } from '../../../machines/format-versions.ts';
import type { Heap } from '../heap/heap.ts';

/** A few milliseconds of marking, and a tenth of that while commits would have to wait for it. */
const UNITS_PER_QUIET_TICK = 65_536;
const UNITS_PER_BUSY_TICK = 8192;
const UNITS_PER_SWEPT_CELL = 4;
/** What was only spared is rarely garbage, so it is looked at once writes have paused for this long. */
const QUIET_TICKS_FOR_SPARED = 5;

// Whoever replays the log repeats every collection, so those that free little must be rare. Each adds its
// work to a debt, which time and freed bytes pay off.
const COLLECTIONS_ON_CREDIT = 8;
const UNITS_REPAID_PER_TICK = 2048;
const FREED_BYTES_PER_UNIT_REPAID = 4;

/**
 * Moves collections on between slots, and finds when the log should end one, so that garbage goes even
 * if nobody writes. Nothing here is replicated.
 */
export class BackgroundCollection {
  /** The work of all the collections that commands have ended here. */
  hurriedUnits = 0;
  readonly #heap: Heap;
  #quietTicks = 0;
  #debtUnits = 0;
  #freedWeight = 0;
  /** A refused transaction waits until this many collections have ended. */
  #urgentUntil = 0;

  constructor(heap: Heap) {
    this.#heap = heap;
  }

  noteWrite(): void {
    this.#quietTicks = 0;
  }

  noteRefusal(): void {
    this.#urgentUntil = this.#heap.collector.thoroughAt;
  }

  hurry(): void {
    const { collector } = this.#heap;
    collector.hurry();
    if (!collector.isRunning) return;
    this.hurriedUnits += collector.liveUnits;
    this.#debtUnits += collector.liveUnits;
  }

  /** Returns whether a `collect` command is due. */
  tick(): boolean {
    const { collector, format } = this.#heap;
    if (!collector.isBusy) this.#urgentUntil = 0;
    const isUrgent = collector.endedCount < this.#urgentUntil;
    const units = this.#quietTicks++ > 0 || isUrgent ? UNITS_PER_QUIET_TICK : UNITS_PER_BUSY_TICK;
    collector.markAhead(units);
    this.#heap.sweep(units / UNITS_PER_SWEPT_CELL);
    this.#repay();
    if (format === FIRST_FORMAT || collector.isClean || !collector.isMarkingDone) return false;
    if (isUrgent) return true;
    const hasCredit = this.#debtUnits <= COLLECTIONS_ON_CREDIT * collector.liveUnits;
    return hasCredit && (collector.isBusy || this.#quietTicks > QUIET_TICKS_FOR_SPARED);
  }

  #repay(): void {
    const { freedWeight } = this.#heap.collector;
    const repaid = UNITS_REPAID_PER_TICK + (freedWeight - this.#freedWeight) / FREED_BYTES_PER_UNIT_REPAID;
    this.#freedWeight = freedWeight;
    this.#debtUnits = Math.max(0, this.#debtUnits - repaid);
  }
}
