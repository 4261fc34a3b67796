import { FIRST_FORMAT, type Format } from '../../../machines/format-versions.ts';
import type { CollectorState } from '../collection/collector.ts';
import { SizeLimit } from '../collection/size-limit.ts';
import type { SnapshotReader } from '../contract.ts';
import type { Cell } from '../heap/cell.ts';
import type { Heap, HeapObserver } from '../heap/heap.ts';
import type { ObjectType } from '../heap/types.ts';
import { type ByteReader, ByteWriter } from './bytes.ts';
import { readVersion, writeType, writeValues, writeVersion } from './values.ts';

const CHUNK_BYTES = 256 * 1024;
/** What a value is reckoned to take, apart from a string's characters. */
const VALUE_BYTES = 9;
/** The share of the state's limit that a reader may keep alive beyond it, before it begins to encode ahead. */
const TOLERATED_EXCESS = 1 / 32;
const BYTES_AHEAD_PER_BYTE_WRITTEN = 32;

export const END = 0;
export const OBJECT = 1;
export const PINNED_OBJECT = 2;
export const MORE_VALUES = 3;

/** What precedes the objects in the first chunk. */
export interface Preamble {
  readonly collector: CollectorState;
  readonly limit: SizeLimit;
}

function writePreamble(writer: ByteWriter, { collector: { state }, limit, format }: Heap): void {
  writeVersion(writer);
  writer.byte(Number(state.mayHaveGarbage));
  writer.float(state.unitsLeft);
  if (format === FIRST_FORMAT) return;
  writer.byte(Number(state.hasSpared));
  writer.float(limit.bytes);
  writer.float(limit.ceilingBytes);
}

export function readPreamble(reader: ByteReader, format: Format): Preamble {
  readVersion(reader);
  const collector = { mayHaveGarbage: reader.byte() !== 0, unitsLeft: reader.natural(), hasSpared: false };
  if (format === FIRST_FORMAT) return { collector, limit: SizeLimit.NONE };
  collector.hasSpared = reader.byte() !== 0;
  return { collector, limit: new SizeLimit(reader.natural(), reader.natural()) };
}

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
  readonly #writtenAtStart: number;
  /** Chunks that were encoded before they were asked for. */
  #ahead: Uint8Array[] = [];
  #aheadBytes = 0;
  #leftOver: Iterator<ObjectImage, undefined> | undefined;
  #passedSerial = 0;
  #image: ObjectImage | undefined;
  #failure: { error: unknown } | undefined;

  constructor(heap: Heap) {
    const { collector } = heap;
    this.#heap = heap;
    this.#cells = heap.cells.values();
    this.#lastSerial = heap.lastSerial;
    this.#liveFrom = collector.liveFrom;
    this.#pinEpoch = collector.isRunning ? collector.epoch : undefined;
    this.#writtenAtStart = collector.writtenWeight;
    heap.observers.add(this);
    writePreamble(this.#writer, heap);
  }

  preserve(cell: Cell): void {
    if (this.#isAhead(cell) && !this.#preserved.has(cell.serial)) {
      this.#preserved.set(cell.serial, this.#imageOf(cell));
    }
    this.#encodeAheadIfTight();
  }

  next(): Uint8Array | undefined {
    return this.#ahead.shift() ?? this.#encodeChunk();
  }

  close(): void {
    this.#ahead = [];
    this.#stopObserving();
  }

  /** The copies keep replaced values alive, which a nearly full heap cannot afford. Chunks lie outside it. */
  #encodeAheadIfTight(): void {
    const { limit, collector } = this.#heap;
    if (!limit.isSet) return;
    const room = Math.max(0, limit.bytes - collector.liveWeight) + TOLERATED_EXCESS * limit.bytes;
    const excess = collector.writtenWeight - this.#writtenAtStart - room;
    while (this.#aheadBytes < BYTES_AHEAD_PER_BYTE_WRITTEN * excess) {
      const chunk = this.#encodeChunk();
      if (!chunk) return;
      this.#ahead.push(chunk);
      this.#aheadBytes += chunk.length;
    }
  }

  #encodeChunk(): Uint8Array | undefined {
    if (this.#failure) throw this.#failure.error;
    if (!this.#heap.observers.has(this)) return undefined;
    try {
      return this.#writer.takeWhole(() => this.#writeChunk()).slice();
    } catch (error) {
      // The objects of the lost chunk have been passed, so no later chunk could complete the snapshot.
      this.#failure = { error };
      this.close();
      throw error;
    }
  }

  #writeChunk(): void {
    const writer = this.#writer;
    while (writer.size < CHUNK_BYTES) {
      const image = this.#image ?? this.#nextImage();
      if (!image) {
        writer.byte(END);
        this.#stopObserving();
        break;
      }
      writePart(writer, image);
      this.#image = image.written < image.values.length ? image : undefined;
    }
  }

  #stopObserving(): void {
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
    if (typeof value === 'bigint') bytes += value.toString(16).length;
  }
  return end;
}
