import type { Format } from '../../../machines/format-versions.ts';
import type { Slot } from '../../../machines/vocabulary.ts';
import type { SnapshotLoader, SnapshotReader } from '../contract.ts';
import { Cell, contentOf, NO_CONTENT } from '../objects/cell.ts';
import type { CollectorState } from '../objects/collector.ts';
import { type Heap, type HeapObserver, type LoadedObject, ROOT_ID } from '../objects/heap.ts';
import { IdTable } from '../objects/id-table.ts';
import { List } from '../objects/list.ts';
import { Table } from '../objects/table.ts';
import { isSameType, OBJECT_TYPE, type ObjectType } from '../objects/types.ts';
import { ByteReader, ByteWriter, malformed } from './bytes.ts';
import { readContent, readType, readVersion, writeType, writeValues, writeVersion } from './values.ts';

const CHUNK_BYTES = 256 * 1024;
/** What a value is reckoned to take, apart from a string's characters. */
const VALUE_BYTES = 9;

const END = 0;
const OBJECT = 1;
const PINNED_OBJECT = 2;
const MORE_VALUES = 3;

interface ObjectImage {
  readonly id: number;
  readonly type: ObjectType;
  readonly isPinned: boolean;
  readonly values: readonly unknown[];
  written: number;
}

/** Walks the heap while it changes. An object that changes before its turn is copied first. */
export class HeapReader implements SnapshotReader, HeapObserver {
  readonly #heap: Heap;
  readonly #writer = new ByteWriter();
  readonly #cells: Iterator<Cell, undefined>;
  readonly #lastSerial: number;
  readonly #liveFrom: number;
  readonly #pinEpoch: number | undefined;
  /** By serial. */
  readonly #preserved = new Map<number, ObjectImage>();
  #leftOver: Iterator<ObjectImage, undefined> | undefined;
  #passedSerial = 0;
  #image: ObjectImage | undefined;

  constructor(heap: Heap) {
    const { collector } = heap;
    this.#heap = heap;
    this.#cells = heap.cells.values();
    this.#lastSerial = heap.lastSerial;
    this.#liveFrom = collector.liveFrom;
    this.#pinEpoch = collector.isRunning ? collector.epoch : undefined;
    heap.observers.add(this);
    writeVersion(this.#writer);
    this.#writer.byte(Number(collector.state.mayHaveGarbage));
    this.#writer.float(collector.state.unitsLeft);
  }

  preserve(cell: Cell): void {
    if (this.#isAhead(cell) && !this.#preserved.has(cell.serial)) {
      this.#preserved.set(cell.serial, this.#imageOf(cell));
    }
  }

  next(): Uint8Array | undefined {
    if (!this.#heap.observers.has(this)) return undefined;
    const writer = this.#writer;
    while (writer.size < CHUNK_BYTES) {
      const image = this.#image ?? this.#nextImage();
      if (!image) {
        writer.byte(END);
        this.close();
        break;
      }
      writePart(writer, image);
      this.#image = image.written < image.values.length ? image : undefined;
    }
    return writer.take().slice();
  }

  close(): void {
    this.#heap.observers.delete(this);
    this.#preserved.clear();
    this.#image = undefined;
  }

  #isAhead({ serial, markedIn }: Cell): boolean {
    return serial > this.#passedSerial && serial <= this.#lastSerial && markedIn >= this.#liveFrom;
  }

  #imageOf({ id, type, pinnedIn, content }: Cell): ObjectImage {
    return { id, type, isPinned: pinnedIn === this.#pinEpoch, values: content.toArray(), written: 0 };
  }

  #nextImage(): ObjectImage | undefined {
    while (!this.#leftOver) {
      const cell = this.#cells.next().value;
      if (!cell || cell.serial > this.#lastSerial) {
        this.#leftOver = this.#preserved.values();
      } else if (this.#isAhead(cell)) {
        this.#passedSerial = cell.serial;
        if (!this.#preserved.has(cell.serial)) return this.#imageOf(cell);
      }
    }
    return this.#leftOver.next().value;
  }
}

function writePart(writer: ByteWriter, image: ObjectImage): void {
  const { values, written } = image;
  if (written === 0) {
    writer.byte(image.isPinned ? PINNED_OBJECT : OBJECT);
    writer.float(image.id);
    writeType(writer, image.type);
  } else {
    writer.byte(MORE_VALUES);
  }
  const end = endOfPart(values, written, CHUNK_BYTES - writer.size);
  writeValues(writer, end - written === values.length ? values : values.slice(written, end));
  image.written = end;
}

/**
 * A part never ends between a key and its value. This loop stands alone because V8, having compiled it
 * in mid-run for one long array, would otherwise abandon that code again for every small object after it.
 */
function endOfPart(values: readonly unknown[], start: number, roomBytes: number): number {
  let end = start;
  for (let bytes = 0; end < values.length && (bytes < roomBytes || end % 2 || end === start); ) {
    const value = values[end++];
    bytes += VALUE_BYTES + (typeof value === 'string' ? value.length : 0);
  }
  return end;
}

/** Builds contents on the side, for the very cells that users here already know. */
export class HeapLoader implements SnapshotLoader {
  readonly #heap: Heap;
  readonly #format: Format;
  readonly #onInstall: () => void;
  readonly #serialAtStart: number;
  #objects = new IdTable<LoadedObject>();
  #cells = new IdTable<Cell>();
  #state: CollectorState | undefined;
  #latest: LoadedObject | undefined;
  #missingCount = 0;
  #isComplete = false;

  constructor(heap: Heap, format: Format, onInstall: () => void) {
    this.#heap = heap;
    this.#format = format;
    this.#onInstall = onInstall;
    this.#serialAtStart = heap.lastSerial;
    this.#objectOf(ROOT_ID);
  }

  add(chunk: Uint8Array): void {
    const reader = new ByteReader(chunk);
    if (!this.#state) {
      readVersion(reader);
      this.#state = { mayHaveGarbage: reader.byte() !== 0, unitsLeft: reader.natural() };
    }
    while (!reader.isAtEnd) {
      const tag = reader.byte();
      if (this.#isComplete) malformed('a snapshot goes on after its end');
      else if (tag === OBJECT || tag === PINNED_OBJECT) this.#readObject(reader, tag === PINNED_OBJECT);
      else if (tag === MORE_VALUES) this.#readMore(reader);
      else if (tag !== END) malformed(`${tag} is no snapshot record`);
      else if (this.#missingCount > 0) malformed('a snapshot lacks an object that it refers to');
      else this.#isComplete = true;
    }
  }

  install(slot: Slot): void {
    if (!this.#isComplete || !this.#state) malformed('a snapshot ends too soon');
    if (this.#heap.lastSerial !== this.#serialAtStart) this.#rebind();
    this.#heap.format = this.#format;
    this.#heap.install(slot, this.#objects, this.#cells, this.#state);
    this.#objects = new IdTable();
    this.#isComplete = false;
    this.#onInstall();
  }

  readonly #resolve = (id: number): Cell => this.#objectOf(id).cell;

  #objectOf(id: number): LoadedObject {
    let object = this.#objects.get(id);
    if (!object) {
      const cell = this.#heap.known(id) ?? new Cell(OBJECT_TYPE, NO_CONTENT);
      cell.id = id || malformed('0 is no object id');
      object = { id, cell, type: cell.type, content: NO_CONTENT, isPinned: false };
      this.#objects.add(object);
      this.#cells.add(cell);
      this.#missingCount++;
    }
    return object;
  }

  #readObject(reader: ByteReader, isPinned: boolean): void {
    const object = this.#objectOf(reader.natural());
    const type = readType(reader);
    if (object.content !== NO_CONTENT) malformed('a snapshot holds an object twice');
    if (object.cell.owner && !isSameType(object.type, type)) malformed('an object has changed its type');
    object.type = type;
    object.isPinned = isPinned;
    object.content = contentOf(type, readContent(reader, type, this.#resolve));
    this.#missingCount--;
    this.#latest = object;
  }

  #readMore(reader: ByteReader): void {
    const { type, content } = this.#latest ?? malformed('values belong to no object');
    const values = readContent(reader, type, this.#resolve);
    if (content instanceof Table) content.append(values);
    else if (content instanceof List) content.splice(content.size, 0, values);
    else malformed('values belong to no collection');
  }

  /** Slots applied during the load have made cells, which users may hold, for objects of the snapshot. */
  #rebind(): void {
    const replacements = new Map<unknown, Cell>();
    for (const object of this.#objects.values()) {
      const known = this.#heap.known(object.id);
      if (!known || known === object.cell || !isSameType(known.type, object.type)) continue;
      replacements.set(object.cell, known);
      object.cell = known;
    }
    if (replacements.size === 0) return;
    const isReplaced = (value: unknown): boolean => value instanceof Cell && replacements.has(value);
    const replace = (value: unknown): unknown => replacements.get(value) ?? value;
    this.#cells = new IdTable();
    for (const object of this.#objects.values()) {
      this.#cells.add(object.cell);
      const values = object.content.toArray();
      if (values.some(isReplaced)) object.content = contentOf(object.type, values.map(replace));
    }
  }
}
