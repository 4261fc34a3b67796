import { ABSENT } from '../contents/content.ts';
import { type Binary, bytesOf, typedArrayOf } from '../contents/fixed.ts';
import { isObject } from '../heap/adoption.ts';
import { CELL, type Cell } from '../heap/cell.ts';
import { SHAPE } from '../heap/fields.ts';
import { EXTRA_PROPERTY_PROBLEM } from '../heap/refusals.ts';
import type { TypedArray } from '../heap/types.ts';
import { read, refuse, splice, track, write } from './access.ts';
import {
  clampIndex,
  commonTraps,
  definedValue,
  indexOf,
  inherited,
  inherits,
  type Method,
  plainProperty,
} from './traps.ts';

/** All of a typed array, or the part that `subarray` gave. */
export class Span {
  readonly cell: Cell<Binary>;
  readonly start: number;
  readonly length: number;

  constructor(cell: Cell<Binary>, start: number, length: number) {
    this.cell = cell;
    this.start = start;
    this.length = length;
  }

  /** The real elements. Every write changes the shape, so reading it stands for reading them all. */
  elements(): TypedArray {
    track(this.cell, SHAPE);
    return this.cell.content.array.subarray(this.start, this.start + this.length);
  }

  copy(): TypedArray {
    return typedArrayOf(this.cell.type, bytesOf(this.elements()));
  }
}

export function typedArrayHandle(cell: Cell<Binary>): object {
  return new Proxy(new Span(cell, 0, cell.content.size), traps);
}

/** The methods of typed arrays and of Buffer that change their receiver. */
const CHANGING = /^(set|fill|sort|reverse|copyWithin|swap\d+|write.*|.*Write|setFrom.*)$/;
const CHANGING_PART = /^(set|write(U?[Ii]nt|Big|Float|Double).*)$/;
const WIDEST_NUMBER_BYTES = 8;
const BUFFER_PROBLEM = 'changes to its buffer could not be tracked. Use a copy made by copyOf';

function changeCopy(span: Span, handle: unknown, method: Method, args: unknown[]): unknown {
  const copy = span.copy();
  const result = method.apply(copy, args);
  const elements = span.elements();
  let from = 0;
  let to = span.length;
  while (from < to && Object.is(copy[from], elements[from])) from++;
  while (from < to && Object.is(copy[to - 1], elements[to - 1])) to--;
  splice(span.cell, span.start + from, to - from, Array.from<unknown>(copy.subarray(from, to)));
  return result === copy ? handle : result;
}

/** `set(values, offset)` and Buffer's `writeInt32LE(value, offset)` family need only a few elements copied. */
function changePart(span: Span, handle: unknown, method: Method, args: unknown[]): unknown {
  const [value, offset = 0, ...rest] = args;
  const count = method.name !== 'set' ? WIDEST_NUMBER_BYTES : isObject(value) && Reflect.get(value, 'length');
  const fits =
    typeof offset === 'number' &&
    offset >>> 0 === offset &&
    count >>> 0 === count &&
    offset + count <= span.length;
  if (!fits) return changeCopy(span, handle, method, args);
  const result = changeCopy(new Span(span.cell, span.start + offset, count), handle, method, [
    value,
    0,
    ...rest,
  ]);
  return typeof result === 'number' ? offset + result : result;
}

function readElements(span: Span, handle: unknown, method: Method, args: unknown[]): unknown {
  const elements = span.elements();
  // Neither a callback nor the caller may get hold of the real elements.
  const hide = (value: unknown): unknown => (value === elements ? handle : value);
  const guard = (argument: unknown): unknown =>
    typeof argument !== 'function'
      ? argument
      : function (this: unknown, ...values: unknown[]) {
          return argument.apply(this, values.map(hide));
        };
  return hide(method.apply(elements, args.map(guard)));
}

function subarray({ cell, start, length }: Span, [begin, end = length]: unknown[]): object {
  const from = clampIndex(begin, length);
  return new Proxy(new Span(cell, start + from, Math.max(0, clampIndex(end, length) - from)), traps);
}

function methodOf(span: Span, handle: unknown, key: PropertyKey, method: Method): Method {
  const isView = key === 'subarray' || (key === 'slice' && span.cell.type.name === 'Buffer');
  const name = String(key);
  const call = CHANGING_PART.test(name) ? changePart : CHANGING.test(name) ? changeCopy : readElements;
  return (...args) => (isView ? subarray(span, args) : call(span, handle, method, args));
}

function element({ cell, start, length }: Span, key: PropertyKey): unknown {
  const index = indexOf(key);
  return index < 0 || index >= length ? ABSENT : read(cell, start + index);
}

function setElement({ cell, start, length }: Span, key: PropertyKey, value: unknown): boolean {
  const index = indexOf(key);
  if (index < 0) refuse(cell, key, EXTRA_PROPERTY_PROBLEM);
  const Widest = cell.type.name.startsWith('Big') ? BigInt64Array : Float64Array;
  const [converted] =
    typeof value === 'number' && Widest === Float64Array ? [value] : Reflect.construct(Widest, [[value]]);
  if (index < length) write(cell, start + index, converted);
  return true;
}

const traps: ProxyHandler<Span> = {
  ...commonTraps(({ cell }) => cell),

  get(span, key, receiver) {
    const { cell } = span;
    if (indexOf(key) >= 0) {
      const value = element(span, key);
      return value === ABSENT ? undefined : value;
    }
    if (key === CELL) return receiver === cell.handle ? cell : undefined;
    if (key === 'length') return span.length;
    if (key === 'buffer' || key === 'parent') refuse(cell, key, BUFFER_PROBLEM);
    if (key === 'byteLength') return span.length * cell.type.elementBytes;
    if (key === 'byteOffset') return span.start * cell.type.elementBytes;
    const value = inherited(cell, key, cell.content.array);
    return typeof value === 'function' && key !== 'constructor'
      ? methodOf(span, receiver, key, value as Method)
      : value;
  },

  set: setElement,

  defineProperty: (span, key, property) =>
    setElement(span, key, definedValue(span.cell, key, property, element(span, key))),

  deleteProperty: (span, key) => element(span, key) === ABSENT,

  has: (span, key) => element(span, key) !== ABSENT || inherits(span.cell, key),

  getOwnPropertyDescriptor(span, key) {
    const value = element(span, key);
    return value === ABSENT ? undefined : plainProperty(value);
  },

  ownKeys: ({ length }) => Array.from({ length }, (_, index) => String(index)),
};
