import { smallKeyOf } from './fields.ts';

/** Items by id, in the order in which they were added. */
export class IdTable<Item extends { readonly id: number }> {
  /** Keyed by the low bits of the id, which is faster and smaller, unless another item has taken those. */
  readonly #items = new Map<number, Item>();

  get size(): number {
    return this.#items.size;
  }

  get(id: number): Item | undefined {
    const item = this.#items.get(smallKeyOf(id));
    return item?.id === id ? item : this.#items.get(-1 - id);
  }

  add(item: Item): void {
    const key = smallKeyOf(item.id);
    this.#items.set(this.#items.has(key) ? -1 - item.id : key, item);
  }

  delete({ id }: Item): void {
    if (!this.#items.delete(-1 - id)) this.#items.delete(smallKeyOf(id));
  }

  values(): IterableIterator<Item, undefined> {
    return this.#items.values();
  }
}
