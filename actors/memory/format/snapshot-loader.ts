import type { Format } from '../../../machines/format-versions.ts';
import type { Slot } from '../../../machines/vocabulary.ts';
import { WeakCell } from '../collection/freed-cells.ts';
import { holdsOnlyNumbers } from '../collection/weight.ts';
import { List } from '../contents/list.ts';
import { Table } from '../contents/table.ts';
import type { SnapshotLoader } from '../contract.ts';
import { Cell, contentOf, NO_CONTENT } from '../heap/cell.ts';
import { type Heap, ROOT_ID } from '../heap/heap.ts';
import { isSameType, OBJECT_TYPE, type ObjectType } from '../heap/types.ts';
import { ByteReader, malformed } from './bytes.ts';
import { IdList } from './id-list.ts';
import { END, MORE_VALUES, OBJECT, PINNED_OBJECT, type Preamble, readPreamble } from './snapshot.ts';
import { readContent, readType } from './values.ts';

interface RecordVisitor {
  resolve(id: number): unknown;
  object(id: number, type: ObjectType, values: unknown[], isPinned: boolean): void;
  /** More values of the object before. */
  more(values: unknown[]): void;
}

/** Reads the chunks of one snapshot, in order. */
class RecordParser {
  preamble: Preamble | undefined;
  isComplete = false;
  readonly #format: Format;
  readonly #visitor: RecordVisitor;
  #latestType: ObjectType | undefined;

  constructor(format: Format, visitor: RecordVisitor) {
    this.#format = format;
    this.#visitor = visitor;
  }

  parse(chunk: Uint8Array): void {
    const reader = new ByteReader(chunk);
    this.preamble ??= readPreamble(reader, this.#format);
    while (!reader.isAtEnd) {
      const tag = reader.byte();
      if (this.isComplete) malformed('a snapshot goes on after its end');
      else if (tag === OBJECT || tag === PINNED_OBJECT) this.#readObject(reader, tag === PINNED_OBJECT);
      else if (tag === MORE_VALUES) this.#readMore(reader);
      else if (tag === END) this.isComplete = true;
      else malformed(`${tag} is no snapshot record`);
    }
  }

  #readObject(reader: ByteReader, isPinned: boolean): void {
    const id = reader.natural() || malformed('0 is no object id');
    const type = readType(reader);
    this.#latestType = type;
    this.#visitor.object(id, type, readContent(reader, type, this.#visitor.resolve), isPinned);
  }

  #readMore(reader: ByteReader): void {
    const type = this.#latestType ?? malformed('values belong to no object');
    if (holdsOnlyNumbers(type)) malformed('values belong to no collection');
    this.#visitor.more(readContent(reader, type, this.#visitor.resolve));
  }
}

const SOME_OBJECT = { id: 0 };

/** Finds every reason why a snapshot could not be installed, and keeps nothing on the heap. */
class SnapshotCheck implements RecordVisitor {
  readonly ids = new IdList();
  /** Ids that this replica knows for an object of another type, which was freed before the id came back. */
  readonly reusedIds = new Set<number>();
  readonly parser: RecordParser;
  readonly #references = new IdList();
  readonly #heap: Heap;

  constructor(heap: Heap, format: Format) {
    this.#heap = heap;
    this.parser = new RecordParser(format, this);
    this.#references.push(ROOT_ID);
  }

  readonly resolve = (id: number): unknown => {
    this.#references.push(id);
    return SOME_OBJECT;
  };

  object(id: number, type: ObjectType): void {
    const known = this.#heap.known(id);
    if (known && !isSameType(known.type, type)) {
      if (id === ROOT_ID) malformed('the registry is not a Map');
      this.reusedIds.add(id);
    }
    this.ids.push(id);
  }

  more(): void {}

  finish(): void {
    const ids = this.ids.sort();
    if (ids.some((id, index) => id === ids[index + 1])) malformed('a snapshot holds an object twice');
    if (!this.#references.sort().every((id) => this.ids.has(id)))
      malformed('a snapshot lacks an object that it refers to');
  }
}

/** Decodes objects into the very cells that users here already know. */
class HeapFiller implements RecordVisitor {
  readonly pinned: Cell[] = [];
  readonly #heap: Heap;
  readonly #reusedIds: ReadonlySet<number>;
  #latest: Cell | undefined;

  constructor(heap: Heap, reusedIds: ReadonlySet<number>) {
    this.#heap = heap;
    this.#reusedIds = reusedIds;
  }

  readonly resolve = (id: number): Cell => {
    const heap = this.#heap;
    const present = heap.cells.get(id);
    if (present) return present;
    const cell = (!this.#reusedIds.has(id) && heap.known(id)) || new Cell(OBJECT_TYPE, NO_CONTENT);
    cell.id = id;
    heap.admit(cell);
    return cell;
  };

  object(id: number, type: ObjectType, values: unknown[], isPinned: boolean): void {
    const cell = this.resolve(id);
    if (!cell.handle) cell.type = type;
    cell.replaceContent(contentOf(type, values));
    if (isPinned) this.pinned.push(cell);
    this.#latest = cell;
  }

  more(values: unknown[]): void {
    const content = this.#latest?.content;
    if (content instanceof Table) content.append(values);
    else if (content instanceof List) content.splice(content.size, 0, values);
  }
}

/**
 * Replaces the state without having two states on the heap. Chunks are checked as they come and kept as
 * bytes, which lie outside it. Only a whole and sound snapshot is decoded, after the old contents have gone.
 */
export class HeapLoader implements SnapshotLoader {
  readonly #heap: Heap;
  readonly #format: Format;
  readonly #onInstall: () => void;
  readonly #chunks: Uint8Array[] = [];
  readonly #slotAtStart: Slot;
  readonly #check: SnapshotCheck;
  /** For the cells that the snapshot lacks. Set once all of it has been checked. */
  #leaving: WeakCell[] | undefined;

  constructor(heap: Heap, format: Format, onInstall: () => void) {
    this.#heap = heap;
    this.#format = format;
    this.#onInstall = onInstall;
    this.#slotAtStart = heap.slot;
    this.#check = new SnapshotCheck(heap, format);
  }

  add(chunk: Uint8Array): void {
    const check = this.#check;
    check.parser.parse(chunk);
    this.#chunks.push(chunk);
    if (!check.parser.isComplete) return;
    check.finish();
    // A WeakRef keeps its target alive for the job that made it, so these are made before the install's job.
    this.#leaving = [];
    for (const cell of this.#heap.cells.values())
      if (!check.ids.has(cell.id)) this.#leaving.push(new WeakCell(cell));
  }

  install(slot: Slot): void {
    const heap = this.#heap;
    const { preamble } = this.#check.parser;
    if (!this.#leaving || !preamble) malformed('a snapshot ends too soon');
    const { reusedIds } = heap.slot === this.#slotAtStart ? this.#check : this.#checkAgain();
    this.#emptyHeap(this.#leaving, reusedIds);
    this.#leaving = undefined;
    heap.collector.reset(preamble.collector);

    const filler = new HeapFiller(heap, reusedIds);
    const parser = new RecordParser(this.#format, filler);
    for (const chunk of this.#chunks.splice(0)) parser.parse(chunk);
    heap.slot = slot;
    heap.format = this.#format;
    heap.limit = preamble.limit;
    for (const cell of heap.cells.values()) heap.collector.add(cell);
    heap.collector.resume(heap.root);
    if (heap.collector.isRunning) for (const cell of filler.pinned) heap.collector.pin(cell);
    this.#onInstall();
  }

  /** Slots applied during the load may have made cells for objects of the snapshot. */
  #checkAgain(): SnapshotCheck {
    const check = new SnapshotCheck(this.#heap, this.#format);
    for (const chunk of this.#chunks) check.parser.parse(chunk);
    return check;
  }

  /** Cells that leave keep their content, for users who hold them. The engine reclaims the others. */
  #emptyHeap(leaving: readonly WeakCell[], reusedIds: ReadonlySet<number>): void {
    const heap = this.#heap;
    for (const weakCell of leaving) {
      const cell = heap.cells.get(weakCell.id);
      if (cell) heap.release(cell, weakCell);
    }
    for (const cell of heap.cells.values()) {
      const comesBack = this.#check.ids.has(cell.id) && !reusedIds.has(cell.id);
      // A freed cell needs a new serial, or an open reader would take it for one that was there all along.
      if (comesBack && cell.markedIn >= heap.collector.liveFrom) heap.preserve(cell);
      else heap.release(cell);
      if (comesBack) cell.replaceContent(NO_CONTENT);
    }
  }
}
