// Remembers the latest frozen copy of each shared object, and learns from commits which are out of date.
// A change marks its object, and every copied object that leads to it.
import type { Field } from '../../../machines/certifier/write-history.ts';
import { ABSENT } from '../contents/content.ts';
import { type Change, SET } from '../format/batch.ts';
import { isObject } from '../heap/adoption.ts';
import type { Cell } from '../heap/cell.ts';
import { fieldOf } from '../heap/fields.ts';
import type { Heap, HeapListener } from '../heap/heap.ts';
import { classCount, type ObjectType } from '../heap/types.ts';
import { LEAST_LAYERED_SIZE } from './layered-map.ts';

/** A selector reads this key of an object to follow all that the object reaches. It is never sent. */
export const EVERYTHING = Symbol('everything');

/** A frozen copy of one object. */
export class Copy {
  readonly type: ObjectType;
  readonly value: object;
  /** Laid out as by `Content.toArray`, with a `Copy` for each object. A layered Map has none. */
  parts: readonly unknown[] | undefined;

  constructor(type: ObjectType, value: object) {
    this.type = type;
    this.value = value;
  }
}

/** The copy of `parent` holds that of `child`. */
export interface Link {
  readonly parent: CacheEntry;
  readonly child: CacheEntry;
  /** The primitive key under which a Map holds the child. Otherwise `ABSENT`. */
  readonly key: unknown;
}

interface Edit {
  readonly key: unknown;
  readonly isDeletion: boolean;
}

export class CacheEntry {
  readonly cell: Cell;
  readonly parents = new Set<Link>();
  copy: Copy | undefined;
  isStale = true;
  /** The cache's generation when `copy` was made. */
  generation = -1;
  /** For a large Map, what has happened to it since `copy`. Without it, the whole object has to be read. */
  edits: Edit[] | undefined;
  /** At the places of `Content.toArray`. */
  links: (Link | undefined)[] = [];
  /** Takes the place of `links` for the values under the primitive keys of a Map. */
  linksByKey: Map<unknown, Link> | undefined;

  constructor(cell: Cell) {
    this.cell = cell;
  }

  /** Notes that `child` is at `index` of the object's values, or under `key` of a Map. */
  link(child: CacheEntry, index: number, key: unknown): void {
    const known = key === ABSENT ? this.links[index] : this.linksByKey?.get(key);
    if (known?.child === child) return;
    known?.child.parents.delete(known);
    const link: Link = { parent: this, child, key };
    child.parents.add(link);
    if (key === ABSENT) this.links[index] = link;
    else this.linksByKey = (this.linksByKey ?? new Map()).set(key, link);
  }

  /** Drops the links to children that are no longer in their places. */
  unlinkAllBut(isInPlace: (child: Cell, index: number, key: unknown) => boolean): void {
    this.links.forEach((link, index) => {
      if (!link || isInPlace(link.child.cell, index, ABSENT)) return;
      link.child.parents.delete(link);
      this.links[index] = undefined;
    });
    for (const { child, key } of this.linksByKey?.values() ?? []) {
      if (!isInPlace(child.cell, -1, key)) this.unlinkKey(key);
    }
  }

  unlinkKey(key: unknown): void {
    const link = this.linksByKey?.get(key);
    link?.child.parents.delete(link);
    this.linksByKey?.delete(key);
  }

  /** `key` is `ABSENT` for a change that is not confined to one primitive key. */
  noteEdit(key: unknown, isDeletion: boolean): void {
    if (key === ABSENT || (this.edits?.length ?? 0) > this.cell.content.size) this.edits = undefined;
    else this.edits?.push({ key, isDeletion });
  }
}

const caches = new WeakMap<object, CopyCache>();

export const cacheOf = ({ owner, isShared }: Cell): CopyCache | undefined =>
  owner && isShared ? caches.get(owner) : undefined;

export class CopyCache implements HeapListener {
  readonly #heap: Heap;
  readonly #onWrites: (fields: readonly Field[]) => void;
  readonly #entries = new Map<Cell, CacheEntry>();
  #resetCount = 0;

  /** `onWrites` hears of the `EVERYTHING` field of each object whose copy is now out of date. */
  constructor(heap: Heap, onWrites: (fields: readonly Field[]) => void) {
    this.#heap = heap;
    this.#onWrites = onWrites;
    caches.set(heap, this);
  }

  /** A class that is loaded late gives its methods and defaults to objects that have not changed. */
  get #generation(): number {
    return this.#resetCount + classCount();
  }

  find(cell: Cell): CacheEntry | undefined {
    return this.#entries.get(cell);
  }

  entryFor(cell: Cell): CacheEntry {
    let entry = this.#entries.get(cell);
    if (!entry) {
      entry = new CacheEntry(cell);
      this.#entries.set(cell, entry);
      // Not sooner, so that a replica that takes no snapshots pays nothing.
      this.#heap.listener = this;
    }
    return entry;
  }

  /** The entry's copy, if nothing that it reaches has changed since. */
  currentCopyOf(entry: CacheEntry): Copy | undefined {
    return entry.isStale || entry.generation !== this.#generation ? undefined : entry.copy;
  }

  /** The edits that bring the entry's copy up to date, if they are known. */
  editsOf(entry: CacheEntry): readonly Edit[] | undefined {
    return entry.generation === this.#generation ? entry.edits : undefined;
  }

  update(entry: CacheEntry, copy: Copy): void {
    const { type, content } = entry.cell;
    entry.copy = copy;
    entry.isStale = false;
    entry.generation = this.#generation;
    entry.edits = type.kind === 'map' && content.size >= LEAST_LAYERED_SIZE ? [] : undefined;
  }

  noteChange(cell: Cell, change: Change): void {
    const entry = this.#entries.get(cell);
    if (!entry) return;
    const key = change.op === SET && !isObject(change.key) ? change.key : ABSENT;
    entry.unlinkKey(key);
    entry.noteEdit(key, change.op === SET && change.value === ABSENT);
    this.#markStale(entry);
  }

  noteRelease(cell: Cell): void {
    const entry = this.#entries.get(cell);
    if (!entry) return;
    this.#markStale(entry);
    entry.unlinkAllBut(() => false);
    this.#entries.delete(cell);
  }

  /** A checkpoint has replaced the state. The copies are kept, to be compared with it. */
  noteAllChanged(): void {
    this.#resetCount++;
  }

  #markStale(changed: CacheEntry): void {
    if (changed.isStale) return;
    changed.isStale = true;
    const marked = [changed];
    for (const { parents } of marked) {
      for (const { parent, key } of parents) {
        parent.noteEdit(key, false);
        if (!parent.isStale) marked.push(parent);
        parent.isStale = true;
      }
    }
    this.#onWrites(marked.map(({ cell }) => fieldOf(cell.id, EVERYTHING)));
  }
}
