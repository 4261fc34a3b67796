import { ByteWriter } from '../../../../actors/memory/format/bytes.ts';
import { seededRandom } from '../cluster.ts';

/** Few, so that changes find their objects. Some agree in the low bits, by which the heap's table goes. */
const IDS = [2, 3, 4, 2 ** 30 + 1, 2 ** 30 + 2, 2 ** 53 - 1];
const COUNTS = [0, 0, 1, 2, 3, 2 ** 24, 2 ** 31 - 1, 2 ** 31, 2 ** 32 - 1];
const FLOATS = [
  0,
  -0,
  -1,
  0.5,
  2 ** 32 - 1,
  2 ** 32,
  2 ** 53,
  9e15,
  1e308,
  Number.NaN,
  Number.NEGATIVE_INFINITY,
];
const TEXTS = ['', 'a', 'b', '0', 'length', '__proto__', 'constructor', 'id', '\ud800', 'x'.repeat(40)];
const BIGINTS = ['0', '-0', 'FF ', '-1', `1${'0'.repeat(16)}`, 'f'.repeat(5000)];
const NO_BIGINTS = ['', '-', '--1', 'g', ' 1', '1n'];
const CLASS_NAMES = ['Account', 'ObjectWrapper', 'ArrayWrapper', 'Absent', 'Map', '', '__proto__'];
const TYPE_CODES = [0, 1, 2, 2, 2, 3, 4, 5, 6, 9, 13, 14, 15, 17, 32, 32];

/** Batches that follow the grammar closely enough to be applied, with values that no replica would write. */
export class RandomBatches {
  #random;
  #writer = new ByteWriter();

  constructor(seed) {
    this.#random = seededRandom(seed);
  }

  next() {
    this.#writer.byte(this.#isOdd() ? 2 : 1);
    for (let chains = 1 + this.#below(2); chains > 0; chains--) {
      this.#natural([0, 5, 2 ** 53 - 1, 2 ** 53 - 1]);
      this.#list(this.#below(3), () => this.#transaction());
    }
    const bytes = this.#writer.take().slice();
    if (this.#below(10) === 0) bytes[this.#below(bytes.length)] = this.#below(256);
    return this.#below(30) === 0 ? bytes.subarray(0, this.#below(bytes.length)) : bytes;
  }

  #below(limit) {
    return Math.floor(this.#random() * limit);
  }

  #pick(choices) {
    return choices[this.#below(choices.length)];
  }

  /** Whether to break the grammar here. */
  #isOdd() {
    return this.#below(150) === 0;
  }

  #natural(usual) {
    this.#writer.float(this.#pick(this.#isOdd() ? FLOATS : usual));
  }

  #list(length, writeItem) {
    this.#writer.count(this.#isOdd() ? this.#pick(COUNTS) : length);
    for (let index = 0; index < length; index++) writeItem(index);
  }

  #transaction() {
    this.#writer.count(this.#pick(COUNTS));
    for (const _list of ['reads', 'writes']) this.#list(this.#below(2), () => this.#natural(IDS));
    const created = Array.from({ length: this.#pick([0, 0, 0, 1, 1, 2]) }, () => this.#pick(IDS));
    this.#list(created.length, (index) => this.#creation(created[index]));
    this.#list(created.length + this.#below(2), (index) =>
      index < created.length ? this.#register(created[index]) : this.#change(),
    );
  }

  #creation(id) {
    const writer = this.#writer;
    const code = this.#isOdd() ? this.#pick([18, 33, 34, 255]) : this.#pick(TYPE_CODES);
    this.#natural([id]);
    writer.byte(code);
    if (code >= 32) writer.text(this.#pick(CLASS_NAMES));
    if (code === 2) this.#list(this.#below(5), () => this.#value());
    else if (code === 3 || code === 4) this.#list(2 * this.#below(3), () => this.#value());
    else if (code === 5) this.#list(1, () => this.#value([4, 5, 6]));
    else if (code >= 6 && code < 32) this.#list(1, () => this.#value([11]));
    else this.#list(2 * this.#below(3), (index) => this.#value(index % 2 ? undefined : [7]));
  }

  /** Puts an object in the registry, where it pushes another out. */
  #register(id) {
    const writer = this.#writer;
    writer.byte(0);
    writer.float(1);
    writer.byte(this.#below(4));
    writer.byte(9);
    writer.float(id);
  }

  #change() {
    const op = this.#isOdd() ? 3 : this.#pick([0, 0, 0, 1, 2, 2]);
    this.#writer.byte(op);
    this.#natural([1, ...IDS]);
    if (op === 0) {
      this.#value(this.#pick([[4], [7], undefined]));
      this.#value(this.#below(5) ? undefined : [10]);
    } else if (op === 2) {
      for (const _count of ['start', 'count']) this.#writer.count(this.#pick(COUNTS));
      this.#list(this.#below(4), () => this.#value(this.#below(5) ? undefined : [10]));
    }
  }

  #value(tags = [0, 1, 2, 3, 4, 4, 5, 5, 6, 7, 8, 8, 9]) {
    const writer = this.#writer;
    const tag = this.#isOdd() ? this.#below(13) : this.#pick(tags);
    writer.byte(tag);
    if (tag === 4) writer.int(this.#pick([-1, ...COUNTS]));
    if (tag === 5) writer.float(this.#pick(FLOATS));
    if (tag === 7) writer.text(this.#pick(TEXTS));
    if (tag === 8) writer.text(this.#pick(this.#below(30) ? BIGINTS : NO_BIGINTS));
    if (tag === 9) this.#natural([1, ...IDS]);
    if (tag === 11) this.#list(this.#pick([0, 3, 8, 16, 16]), () => writer.byte(this.#pick([0, 1, 255])));
  }
}
