import { FIRST_FORMAT, type Format } from '../../../machines/format-versions.ts';
import type { Slot } from '../../../machines/vocabulary.ts';
import type { Clock } from '../../ports.ts';
import { Collector } from '../collection/collector.ts';
import { FreedCells, WeakCell } from '../collection/freed-cells.ts';
import { SizeLimit } from '../collection/size-limit.ts';
import type { KeyedContent } from '../contents/content.ts';
import { Table } from '../contents/table.ts';
import type { Change } from '../format/batch.ts';
import { Cell } from './cell.ts';
import { IdTable } from './id-table.ts';
import { MAP_TYPE } from './types.ts';
import { ValueDigest } from './value-digest.ts';

export const ROOT_ID = 1;

/** Each this many bytes written let the sweep pass one cell more, so that it stays ahead of large values. */
const WEIGHT_PER_SWEPT_CELL = 64;

/** Is told just before a shared cell changes, is pinned or is freed. */
export interface HeapObserver {
  preserve(cell: Cell): void;
}

/** Hears of each committed change to a shared cell, and of each cell that stops being shared. */
export interface HeapListener {
  noteChange(cell: Cell, change: Change): void;
  noteRelease(cell: Cell): void;
}

/** The shared objects of one replica, by id. */
export class Heap {
  /** The registry. */
  readonly root: Cell<KeyedContent> = new Cell(MAP_TYPE, new Table());
  readonly collector = new Collector();
  /** Of the values that applied changes have replaced, and the sizes that they left. */
  readonly overwritten = new ValueDigest();
  readonly observers = new Set<HeapObserver>();
  /** Local cells that pending transactions will share. */
  readonly unborn = new Map<number, Cell>();
  /** In the order of their serials. Freed cells stay until the sweep comes by. */
  readonly cells = new IdTable<Cell>();
  listener: HeapListener | undefined;
  lastSerial = 0;
  /** The last slot applied. */
  slot: Slot = 0;
  /** The format in force, whose rules the next transaction is applied by. */
  format: Format = FIRST_FORMAT;
  limit = SizeLimit.NONE;
  /** Users may hold one of its Dates. See `ANY_DATE`. */
  hasDateHandles = false;

  readonly #clock: Clock;
  #nextId = 0;
  #sweep: Iterator<Cell, undefined> | undefined;
  readonly #freed = new FreedCells();

  constructor(clock: Clock) {
    this.#clock = clock;
    this.root.id = ROOT_ID;
    this.admit(this.root);
    this.collector.add(this.root);
  }

  /** Ids count up from a random point, so replicas need not agree on them beforehand. */
  newId(): number {
    while (this.#nextId === 0 || this.cells.get(this.#nextId)) {
      const draw = (): number => Math.floor(this.#clock.random() * 2 ** 26);
      this.#nextId = ROOT_ID + 1 + draw() * 2 ** 26 + draw();
    }
    return this.#nextId++;
  }

  live(id: number): Cell | undefined {
    const cell = this.cells.get(id);
    if (cell) this.releaseIfFreed(cell);
    return cell?.isShared ? cell : undefined;
  }

  /** The cell that users here may know under `id`. */
  known(id: number): Cell | undefined {
    return this.cells.get(id) ?? this.unborn.get(id) ?? this.#freed.get(id);
  }

  /** Makes a local cell the one that is shared when any replica creates an object with its id. */
  expect(cell: Cell): void {
    cell.owner = this;
    this.#freed.add(new WeakCell(cell));
  }

  admit(cell: Cell): void {
    this.cells.add(cell);
    cell.owner = this;
    cell.isShared = true;
    cell.serial = ++this.lastSerial;
    this.#freed.delete(cell.id);
  }

  preserve(cell: Cell): void {
    if (this.observers.size === 0) return;
    for (const observer of this.observers) observer.preserve(cell);
  }

  /** Makes a cell local if a collection has freed it. */
  releaseIfFreed(cell: Cell): void {
    if (cell.markedIn < this.collector.liveFrom && this.cells.get(cell.id) === cell) this.release(cell);
  }

  release(cell: Cell, weakCell = new WeakCell(cell)): void {
    this.preserve(cell);
    this.cells.delete(cell);
    cell.isShared = false;
    this.#freed.add(weakCell);
    this.listener?.noteRelease(cell);
  }

  /** Shares nothing with the collector's marking, so that it can check it. */
  countGarbage(): number {
    const reached = new Set<Cell>([this.root]);
    for (const { content } of reached) {
      for (const value of content.toArray()) if (value instanceof Cell) reached.add(value);
    }
    return this.collector.liveCount - reached.size;
  }

  raiseFormat(format: Format): void {
    if (this.format === FIRST_FORMAT && format > FIRST_FORMAT) this.collector.leaveFirstFormat();
    this.format = format;
  }

  finishSlot(slot: Slot): void {
    const { collector } = this;
    const writtenBefore = collector.writtenWeight;
    this.slot = slot;
    const units = collector.finishSlot(this.root, this.format);
    this.sweep(units + (collector.writtenWeight - writtenBefore) / WEIGHT_PER_SWEPT_CELL);
  }

  /** Lets go of the freed cells among the next `count`. Replicas need not do this in step. */
  sweep(count: number): void {
    for (let left = count; this.cells.size > this.collector.liveCount; left--) {
      if (left <= 0) return;
      this.#sweep ??= this.cells.values();
      const cell = this.#sweep.next().value;
      if (cell) this.releaseIfFreed(cell);
      else this.#sweep = undefined;
    }
    this.#sweep = undefined;
  }
}
