import { FIRST_FORMAT, type Format } from '../../../machines/format-versions.ts';
import type { Slot } from '../../../machines/vocabulary.ts';
import type { Clock } from '../../ports.ts';
import { Cell } from './cell.ts';
import { Collector, type CollectorState } from './collector.ts';
import type { Content, KeyedContent } from './content.ts';
import { IdTable } from './id-table.ts';
import { Table } from './table.ts';
import { MAP_TYPE, type ObjectType } from './types.ts';
import { ValueDigest } from './value-digest.ts';

export const ROOT_ID = 1;

/** An object as a snapshot gives it. */
export interface LoadedObject {
  readonly id: number;
  cell: Cell;
  type: ObjectType;
  content: Content;
  isPinned: boolean;
}

/** Is told just before a shared cell changes, is pinned or is freed. */
export interface HeapObserver {
  preserve(cell: Cell): void;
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
  cells = new IdTable<Cell>();
  lastSerial = 0;
  /** The last slot applied. */
  slot: Slot = 0;
  /** The format in force, whose rules the next transaction is applied by. */
  format: Format = FIRST_FORMAT;

  readonly #clock: Clock;
  #nextId = 0;
  #sweep: Iterator<Cell, undefined> | undefined;
  /** Freed cells that users may still hold. If any replica stores one again, it is the same object here. */
  readonly #freed = new Map<number, WeakRef<Cell>>();
  readonly #finalizer = new FinalizationRegistry<number>((id) => {
    if (!this.#freed.get(id)?.deref()) this.#freed.delete(id);
  });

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
    return this.cells.get(id) ?? this.unborn.get(id) ?? this.#freed.get(id)?.deref();
  }

  admit(cell: Cell): void {
    this.cells.add(cell);
    this.#share(cell);
  }

  preserve(cell: Cell): void {
    if (this.observers.size === 0) return;
    for (const observer of this.observers) observer.preserve(cell);
  }

  /** Makes a cell local if a collection has freed it. */
  releaseIfFreed(cell: Cell): void {
    if (cell.markedIn >= this.collector.liveFrom || this.cells.get(cell.id) !== cell) return;
    this.preserve(cell);
    this.cells.delete(cell);
    this.#retire(cell);
  }

  finishSlot(slot: Slot): void {
    this.slot = slot;
    let units = this.collector.finishSlot(this.root);
    for (; units > 0 && this.cells.size > this.collector.liveCount; units--) {
      this.#sweep ??= this.cells.values();
      const cell = this.#sweep.next().value;
      if (cell) this.releaseIfFreed(cell);
      else this.#sweep = undefined;
    }
    if (units > 0) this.#sweep = undefined;
  }

  /** `cells` holds the cells of `objects`, in the same order. */
  install(slot: Slot, objects: IdTable<LoadedObject>, cells: IdTable<Cell>, state: CollectorState): void {
    for (const cell of this.cells.values()) {
      this.preserve(cell);
      if (cells.get(cell.id) !== cell) this.#retire(cell);
    }
    this.slot = slot;
    this.cells = cells;
    this.#sweep = undefined;
    this.collector.reset(state);
    for (const { cell, type, content } of objects.values()) {
      if (!cell.handle) cell.type = type;
      cell.replaceContent(content);
      this.#share(cell);
      this.collector.add(cell);
    }
    this.collector.resume(this.root);
    if (!this.collector.isRunning) return;
    for (const { cell, isPinned } of objects.values()) if (isPinned) this.collector.pin(cell);
  }

  #share(cell: Cell): void {
    cell.owner = this;
    cell.isShared = true;
    cell.serial = ++this.lastSerial;
    if (this.#freed.size > 0) this.#freed.delete(cell.id);
  }

  #retire(cell: Cell): void {
    cell.isShared = false;
    this.#freed.set(cell.id, new WeakRef(cell));
    this.#finalizer.register(cell, cell.id);
  }
}
