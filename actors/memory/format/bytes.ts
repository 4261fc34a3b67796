import { MalformedDataError } from '../../errors.ts';

const SLAB_BYTES = 16 * 1024;
/** Up to this length, a loop beats a call into TextEncoder or TextDecoder. */
const SHORT_TEXT = 32;
const CODES_PER_CALL = 8192;

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });
/** Short strings by hash, so that a field name is built once and every object shares it. */
const recentTexts = new Array<string>(1024).fill('');

export function malformed(problem: string): never {
  throw new MalformedDataError(`Encoded shared objects are malformed: ${problem}.`);
}

/** Appends little-endian values. Successive small results share a buffer, to spare allocations. */
export class ByteWriter {
  #bytes = new Uint8Array(0);
  #view = new DataView(this.#bytes.buffer);
  #start = 0;
  #end = 0;

  get size(): number {
    return this.#end - this.#start;
  }

  byte(value: number): void {
    this.#reserve(1);
    this.#bytes[this.#end++] = value;
  }

  /** An unsigned 32-bit integer, seven bits to a byte. */
  count(value: number): void {
    if (value >>> 0 !== value) throw new RangeError(`${value} cannot be written as a count.`);
    let rest = value;
    for (; rest > 127; rest >>>= 7) this.byte(rest | 128);
    this.byte(rest);
  }

  int(value: number): void {
    this.#reserve(4);
    this.#view.setInt32(this.#end, value, true);
    this.#end += 4;
  }

  float(value: number): void {
    this.#reserve(8);
    this.#view.setFloat64(this.#end, value, true);
    this.#end += 8;
  }

  raw(bytes: Uint8Array): void {
    this.#reserve(bytes.length);
    this.#bytes.set(bytes, this.#end);
    this.#end += bytes.length;
  }

  /** ASCII, or else UTF-16, which unlike UTF-8 keeps lone surrogates. */
  text(value: string): void {
    const sizeBefore = this.size;
    this.count(value.length * 2);
    if (this.#tryAscii(value)) return;
    this.#end = this.#start + sizeBefore;
    this.count(value.length * 2 + 1);
    this.#reserve(value.length * 2);
    for (let index = 0; index < value.length; index++, this.#end += 2) {
      this.#view.setUint16(this.#end, value.charCodeAt(index), true);
    }
  }

  /** Takes what `write` writes. If it throws, what was not yet taken is dropped, and spoils no later result. */
  takeWhole(write: () => void): Uint8Array {
    try {
      write();
      return this.take();
    } catch (error) {
      this.#end = this.#start;
      if (this.#bytes.length > SLAB_BYTES) this.#moveTo(SLAB_BYTES);
      throw error;
    }
  }

  /** What was written since the last call, as a view that later writes leave alone. */
  take(): Uint8Array {
    const taken = new Uint8Array(this.#view.buffer, this.#start, this.size);
    this.#start = this.#end;
    if (this.#bytes.length > SLAB_BYTES) this.#moveTo(SLAB_BYTES);
    return taken;
  }

  #tryAscii(value: string): boolean {
    const { length } = value;
    this.#reserve(length);
    const bytes = this.#bytes;
    const at = this.#end;
    this.#end += length;
    if (length > SHORT_TEXT) {
      return encoder.encodeInto(value, bytes.subarray(at, at + length)).read === length;
    }
    let bits = 0;
    for (let index = 0; index < length; index++) {
      const code = value.charCodeAt(index);
      bits |= code;
      bytes[at + index] = code;
    }
    return bits < 128;
  }

  #reserve(count: number): void {
    if (this.#end + count > this.#bytes.length) this.#moveTo(Math.max(SLAB_BYTES, this.size * 2 + count));
  }

  #moveTo(capacity: number): void {
    const bytes = new Uint8Array(capacity);
    bytes.set(this.#bytes.subarray(this.#start, this.#end));
    this.#bytes = bytes;
    this.#view = new DataView(bytes.buffer);
    this.#end = this.size;
    this.#start = 0;
  }
}

/** Reads what `ByteWriter` wrote. Anything else throws `MalformedDataError`, before it can cost memory. */
export class ByteReader {
  readonly #bytes: Uint8Array;
  readonly #view: DataView;
  #offset = 0;
  #partEnd = Number.POSITIVE_INFINITY;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
    this.#view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  get isAtEnd(): boolean {
    return this.#offset === this.#bytes.length;
  }

  /** Reads a part that may take `maxBytes`. A list that cannot fit is refused before it is allocated. */
  part<T>(maxBytes: number, read: () => T): T {
    this.#partEnd = this.#offset + maxBytes;
    const part = read();
    this.#checkPartHasRoom(0);
    this.#partEnd = Number.POSITIVE_INFINITY;
    return part;
  }

  byte(): number {
    return this.#bytes[this.#offset++] ?? malformed('they end too soon');
  }

  count(): number {
    let value = 0;
    for (let shift = 0; shift < 35; shift += 7) {
      const byte = this.byte();
      value |= (byte & 127) << shift;
      if (byte < 128) return value >>> 0;
    }
    return malformed('a count is too long');
  }

  /** The count of a list whose items take a byte or more each. */
  length(): number {
    const length = this.count();
    this.#checkPartHasRoom(length);
    return length <= this.#bytes.length - this.#offset ? length : malformed('a list is cut short');
  }

  int(): number {
    return this.#view.getInt32(this.#skip(4), true);
  }

  float(): number {
    return this.#view.getFloat64(this.#skip(8), true);
  }

  /** An id, a field or a slot. */
  natural(): number {
    const value = this.float();
    return Number.isSafeInteger(value) && value >= 0 ? value : malformed('a whole number was expected');
  }

  /** A view, not a copy. */
  raw(length: number): Uint8Array {
    return this.#bytes.subarray(this.#skip(length), this.#offset);
  }

  text(): string {
    const header = this.count();
    const length = header >>> 1;
    if (header & 1) return this.#utf16(length);
    return length > SHORT_TEXT ? asciiOf(this.raw(length)) : this.#shortAscii(length);
  }

  #shortAscii(length: number): string {
    const at = this.#skip(length);
    const view = this.#view;
    let hash = length;
    for (let index = 0; index < length; index++) hash = (hash * 31 + view.getUint8(at + index)) & 1023;
    const known = recentTexts[hash] ?? '';
    let matched = 0;
    while (matched < length && known.charCodeAt(matched) === view.getUint8(at + matched)) matched++;
    if (matched === length && known.length === length) return known;
    const codes = new Array<number>(length);
    for (let index = 0; index < length; index++) {
      const code = view.getUint8(at + index);
      codes[index] = code < 128 ? code : malformed('a string is not ASCII');
    }
    const text = String.fromCharCode(...codes);
    recentTexts[hash] = text;
    return text;
  }

  #utf16(length: number): string {
    const at = this.#skip(length * 2);
    const pieces: string[] = [];
    for (let from = 0; from < length; from += CODES_PER_CALL) {
      const codes = new Array<number>(Math.min(CODES_PER_CALL, length - from));
      for (let index = 0; index < codes.length; index++) {
        codes[index] = this.#view.getUint16(at + 2 * (from + index), true);
      }
      pieces.push(String.fromCharCode(...codes));
    }
    return pieces.join('');
  }

  #checkPartHasRoom(bytes: number): void {
    if (this.#offset + bytes > this.#partEnd) malformed('a part is larger than any replica sends');
  }

  #skip(count: number): number {
    const at = this.#offset;
    if (at + count > this.#bytes.length) malformed('they end too soon');
    this.#offset += count;
    return at;
  }
}

function asciiOf(bytes: Uint8Array): string {
  const text = decoder.decode(bytes);
  return text.length === bytes.length && !text.includes('\ufffd') ? text : malformed('a string is not ASCII');
}
