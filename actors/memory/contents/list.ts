import { ABSENT, type IndexedContent, spliceArray, type UndoLog } from './content.ts';

/** The elements of an array, with room in front, so that both ends change in constant time. */
export class List implements IndexedContent {
  #items: unknown[];
  #head = 0;

  constructor(items: unknown[]) {
    this.#items = items;
  }

  get original(): undefined {
    return undefined;
  }

  get size(): number {
    return this.#items.length - this.#head;
  }

  get(index: number): unknown {
    return index < this.size ? this.#items[this.#head + index] : ABSENT;
  }

  set(index: number, value: unknown, log?: UndoLog): unknown {
    if (index >= this.size) return ABSENT;
    const previous = this.get(index);
    this.#items[this.#head + index] = value;
    log?.push(() => this.set(index, previous));
    return previous;
  }

  splice(start: number, count: number, values: readonly unknown[], log?: UndoLog): unknown[] {
    const at = Math.min(start, this.size);
    const removed = this.#splice(at, Math.min(count, this.size - at), values);
    if (log) {
      log.push(() => this.#splice(at, values.length, removed));
    } else if (this.#head > this.size + 16 || removed.length > this.size + 16) {
      this.#items = this.toArray();
      this.#head = 0;
    }
    return removed;
  }

  toArray(): unknown[] {
    return this.#items.slice(this.#head);
  }

  save(): () => void {
    const items = this.toArray();
    return () => {
      this.#items = items.slice();
      this.#head = 0;
    };
  }

  #splice(start: number, count: number, values: readonly unknown[]): unknown[] {
    const at = this.#head + start;
    const isAtEnd = start + count === this.size;
    if (start > 0 && !isAtEnd) return spliceArray(this.#items, at, count, values);
    const removed = this.#items.slice(at, at + count);
    if (isAtEnd) {
      for (let left = count; left > 0; left--) this.#items.pop();
      for (let index = 0; index < values.length; index++) this.#items.push(values[index]);
    } else {
      if (this.#head + count < values.length) this.#makeRoomInFront(values.length + (this.size >> 1));
      this.#items.fill(ABSENT, this.#head, this.#head + count);
      this.#head += count - values.length;
      for (let index = 0; index < values.length; index++) this.#items[this.#head + index] = values[index];
    }
    return removed;
  }

  #makeRoomInFront(room: number): void {
    this.#items = new Array<unknown>(room).fill(ABSENT).concat(this.toArray());
    this.#head = room;
  }
}
