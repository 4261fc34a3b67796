import { ABSENT, type KeyedContent, type UndoLog } from './content.ts';

/** Up to 16 entries are searched in turn, which saves small objects the memory of an index. */
const UNINDEXED_SLOTS = 32;

/** What replaced a slot array, so that iterators can find their place again. */
const successors = new WeakMap<unknown[], { slots: unknown[]; wasCleared: boolean }>();

/**
 * An insertion-ordered table. A deleted entry leaves a gap until a final change tidies up,
 * so undoing a deletion puts the entry back in its place.
 */
export class Table implements KeyedContent {
  size = 0;
  /** Keys and values in turn. Both are `ABSENT` in a gap. */
  #slots: unknown[] = [];
  #index: Map<unknown, number> | undefined;
  /** Only gaps lie before it, so a Map that serves as a queue finds its head at once. */
  #first = 0;

  get original(): undefined {
    return undefined;
  }

  get(key: unknown): unknown {
    const at = this.#find(key);
    return at < 0 ? ABSENT : this.#slots[at + 1];
  }

  set(key: unknown, value: unknown, log?: UndoLog): unknown {
    const at = this.#find(key);
    if (at < 0) {
      if (value !== ABSENT) this.#add(key === 0 ? 0 : key, value, log);
      return ABSENT;
    }
    const slots = this.#slots;
    const previous = slots[at + 1];
    if (value === ABSENT) {
      this.#remove(at, log);
    } else {
      slots[at + 1] = value;
      log?.push(() => {
        slots[at + 1] = previous;
      });
    }
    return previous;
  }

  append(pairs: readonly unknown[]): void {
    for (let at = 0; at < pairs.length; at += 2) this.set(pairs[at], pairs[at + 1]);
    // Pushing leaves spare capacity, which would double the size of a small object.
    if (!this.#index) this.#slots = this.#slots.slice();
  }

  /** Gives back the spare capacity that adding to a small table has left. Not while a change may be undone. */
  trim(): void {
    if (!this.#index) this.#replaceSlots(withoutGaps(this.#slots).slice(), false);
  }

  clear(log?: UndoLog): void {
    const [slots, index, first, size] = [this.#slots, this.#index, this.#first, this.size];
    log?.push(() => {
      successors.delete(slots);
      [this.#slots, this.#index, this.#first, this.size] = [slots, index, first, size];
    });
    this.#replaceSlots([], true);
  }

  *keys(): IterableIterator<unknown> {
    let slots = this.#slots;
    let at = this.#first;
    while (true) {
      while (slots !== this.#slots) {
        const successor = successors.get(slots);
        if (!successor) return;
        at = successor.wasCleared ? 0 : withoutGaps(slots.slice(0, at)).length;
        slots = successor.slots;
      }
      if (at >= slots.length) return;
      const key = slots[at];
      at += 2;
      if (key !== ABSENT) yield key;
    }
  }

  toArray(): unknown[] {
    return this.#slots.length === 2 * this.size ? this.#slots.slice() : withoutGaps(this.#slots);
  }

  save(): () => void {
    const pairs = this.toArray();
    return () => this.#replaceSlots(pairs.slice(), true);
  }

  #find(key: unknown): number {
    if (this.#index) return this.#index.get(key) ?? -1;
    const slots = this.#slots;
    for (let at = 0; at < slots.length; at += 2) if (slots[at] === key) return at;
    return Number.isNaN(key) ? slots.findIndex((slot, at) => at % 2 === 0 && Number.isNaN(slot)) : -1;
  }

  #add(key: unknown, value: unknown, log: UndoLog | undefined): void {
    const slots = this.#slots;
    this.#index?.set(key, slots.length);
    slots.push(key, value);
    this.size++;
    log?.push(() => {
      slots.pop();
      slots.pop();
      this.#index?.delete(key);
      this.size--;
    });
    if (!this.#index) this.#buildIndex();
  }

  #remove(at: number, log: UndoLog | undefined): void {
    const slots = this.#slots;
    const [key, value, first] = [slots[at], slots[at + 1], this.#first];
    slots[at] = slots[at + 1] = ABSENT;
    this.#index?.delete(key);
    this.size--;
    while (slots[this.#first] === ABSENT) this.#first += 2;
    if (log) {
      log.push(() => {
        slots[at] = key;
        slots[at + 1] = value;
        this.#index?.set(key, at);
        this.#first = first;
        this.size++;
      });
    } else if (slots.length > 4 * this.size + 16) {
      this.#replaceSlots(withoutGaps(slots), false);
    }
  }

  #replaceSlots(slots: unknown[], wasCleared: boolean): void {
    successors.set(this.#slots, { slots, wasCleared });
    this.#slots = slots;
    this.#first = 0;
    this.size = slots.length / 2;
    this.#index = undefined;
    this.#buildIndex();
  }

  #buildIndex(): void {
    const slots = this.#slots;
    if (slots.length <= UNINDEXED_SLOTS) return;
    const index = new Map<unknown, number>();
    for (let at = 0; at < slots.length; at += 2) if (slots[at] !== ABSENT) index.set(slots[at], at);
    this.#index = index;
  }
}

const withoutGaps = (slots: unknown[]): unknown[] => slots.filter((slot) => slot !== ABSENT);
