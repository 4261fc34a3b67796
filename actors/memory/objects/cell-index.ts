import type { Cell } from './cell.ts';
import { smallKeyOf } from './fields.ts';

/** Cells by id, in the order in which they were added. */
export class CellIndex {
  /** Keyed by the low bits of the id, which is faster and smaller, unless another cell has taken those. */
  readonly #cells = new Map<number, Cell>();

  get size(): number {
    return this.#cells.size;
  }

  get(id: number): Cell | undefined {
    const cell = this.#cells.get(smallKeyOf(id));
    return cell?.id === id ? cell : this.#cells.get(-1 - id);
  }

  add(cell: Cell): void {
    const key = smallKeyOf(cell.id);
    this.#cells.set(this.#cells.has(key) ? -1 - cell.id : key, cell);
  }

  delete({ id }: Cell): void {
    if (!this.#cells.delete(-1 - id)) this.#cells.delete(smallKeyOf(id));
  }

  values(): IterableIterator<Cell, undefined> {
    return this.#cells.values();
  }
}
