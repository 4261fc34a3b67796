import type { Cell } from '../heap/cell.ts';
import { IdTable } from '../heap/id-table.ts';

export class WeakCell extends WeakRef<Cell> {
  readonly id: number;

  constructor(cell: Cell) {
    super(cell);
    this.id = cell.id;
  }
}

/** Freed cells that users may still hold. If any replica stores one again, it is the same object here. */
export class FreedCells {
  readonly #cells = new IdTable<WeakCell>();
  /** Tells when the engine has collected its garbage. Registering each cell would double what one costs. */
  readonly #finalizer = new FinalizationRegistry<undefined>(() => this.#purge());
  #isPurgeDue = false;

  get(id: number): Cell | undefined {
    return this.#cells.get(id)?.deref();
  }

  add(cell: WeakCell): void {
    this.delete(cell.id);
    this.#cells.add(cell);
    this.#purgeLater();
  }

  delete(id: number): void {
    const cell = this.#cells.size > 0 && this.#cells.get(id);
    if (cell) this.#cells.delete(cell);
  }

  #purgeLater(): void {
    if (this.#isPurgeDue) return;
    this.#isPurgeDue = true;
    this.#finalizer.register({}, undefined);
  }

  #purge(): void {
    this.#isPurgeDue = false;
    for (const cell of this.#cells.values()) if (!cell.deref()) this.#cells.delete(cell);
    if (this.#cells.size > 0) this.#purgeLater();
  }
}
