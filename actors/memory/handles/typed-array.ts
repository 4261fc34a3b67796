import { ABSENT } from '../contents/content.ts';
import { type Binary, bytesOf, typedArrayOf } from '../contents/fixed.ts';
import { isObject } from '../heap/adoption.ts';
import { CELL, type Cell } from '../heap/cell.ts';
import { SHAPE } from '../heap/fields.ts';
import { EXTRA_PROPERTY_PROBLEM } from '../heap/refusals.ts';
import type { TypedArray } from '../heap/types.ts';
import { read, refuse, splice, track, write } from './access.ts';
import { isSvelteStateKey } from './frameworks.ts';
import {
  clampIndex,
  commonTraps,
  definedValue,
  indexOf,
  inherited,
  inherits,
  iteratorPrototype,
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

/** The handle of a typed array, or of a part of one, answers this key with its span. */
const SPAN = Symbol('span');

const spanOf = (value: unknown): Span | undefined => (isObject(value) ? Reflect.get(value, SPAN) : undefined);

/** Built-in methods take only real typed arrays as arguments. */
const toReal = (argument: unknown): unknown => spanOf(argument)?.elements() ?? argument;

export function typedArrayHandle(cell: Cell<Binary>): object {
  return new Proxy(new Span(cell, 0, cell.content.size), traps);
}

/** The methods of typed arrays and of Buffer that change their receiver. */
const CHANGING = /^(set|fill|sort|reverse|copyWithin|swap\d+|write.*|.*Write|setFrom.*)$/;
const CHANGING_PART = /^(set|write(U?[Ii]nt|Big|Float|Double).*)$/;
const WIDEST_NUMBER_BYTES = 8;
/** What decoding puts for bytes that are not UTF-8. */
const REPLACEMENT_CHARACTER = '\ufffd';
const TEXT_PROBLEM =
  'it is about to be taken for text. Pass copyOf(bytes) where bytes are wanted, or call its toString()';
const BUFFER_PROBLEM = 'changes to its buffer could not be tracked. Use a copy made by copyOf';

function changeCopy(span: Span, handle: unknown, method: Method, args: unknown[]): unknown {
  const copy = span.copy();
  const result = method.apply(copy, args.map(toReal));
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
  const fits = isIndex(offset) && isIndex(count) && offset + count <= span.length;
  if (!fits) return changeCopy(span, handle, method, args);
  const result = changeCopy(new Span(span.cell, span.start + offset, count), handle, method, [
    value,
    0,
    ...rest,
  ]);
  return typeof result === 'number' ? offset + result : result;
}

/** `fill(value, start, end)` needs only that range copied. A Buffer's may also be given an encoding. */
function fill(span: Span, handle: unknown, method: Method, args: unknown[]): unknown {
  const [value, start, end = span.length, ...rest] = args;
  const isRange = isIndex(start) && isIndex(end) && start < end && end <= span.length;
  if (!isRange) return changeCopy(span, handle, method, args);
  const part = new Span(span.cell, span.start + start, end - start);
  return changeCopy(part, handle, method, [value, 0, part.length, ...rest]);
}

const isIndex = (value: unknown): value is number => typeof value === 'number' && value >>> 0 === value;

/** Buffer's `copy(target)` changes its argument. */
function copyTo(span: Span, handle: unknown, method: Method, args: unknown[]): unknown {
  const [target, ...rest] = args;
  const targetSpan = spanOf(target);
  if (!targetSpan) return readElements(span, handle, method, args);
  const copyInto = function (this: unknown): unknown {
    return method.call(span.elements(), this, ...rest);
  };
  return changeCopy(targetSpan, target, copyInto, []);
}

const ITERATOR_PROTOTYPE = iteratorPrototype('Array Iterator');

/** An iterator may outlive the body that made it, so each step is a read. */
const iterateWith =
  (itemOf: (value: unknown, index: number) => unknown): Call =>
  ({ cell, start, length }) => {
    let index = 0;
    const iterator = Object.create(ITERATOR_PROTOTYPE);
    iterator.next = (): IteratorResult<unknown, undefined> => {
      if (index >= length) return { value: undefined, done: true };
      track(cell, SHAPE);
      return { value: itemOf(cell.content.array[start + index], index++), done: false };
    };
    return iterator;
  };

/**
 * `Response`, `Blob` and their like do not know a proxy for bytes, and would send it as text such as "97,98,99".
 * They make that text as a template literal does, so both are refused, unless the text has the very same bytes.
 */
function toText(span: Span): string {
  if (span.cell.type.name === 'Buffer') {
    const text = span.elements().toString();
    if (!text.includes(REPLACEMENT_CHARACTER)) return text;
  }
  return refuse(span.cell, ABSENT, TEXT_PROBLEM);
}

function readElements(span: Span, handle: unknown, method: Method, args: unknown[]): unknown {
  const elements = span.elements();
  // Neither a callback nor the caller may get hold of the real elements.
  const hide = (value: unknown): unknown => (value === elements ? handle : value);
  const guard = (argument: unknown): unknown =>
    typeof argument !== 'function'
      ? toReal(argument)
      : function (this: unknown, ...values: unknown[]) {
          return argument.apply(this, values.map(hide));
        };
  return hide(method.apply(elements, args.map(guard)));
}

function subarray({ cell, start, length }: Span, [begin, end = length]: unknown[]): object {
  const from = clampIndex(begin, length);
  return new Proxy(new Span(cell, start + from, Math.max(0, clampIndex(end, length) - from)), traps);
}

type Call = (span: Span, handle: unknown, method: Method, args: unknown[]) => unknown;

const CALLS = new Map<PropertyKey, Call>([
  ['fill', fill],
  ['copy', copyTo],
  ['keys', iterateWith((_, index) => index)],
  ['entries', iterateWith((value, index) => [index, value])],
  ['values', iterateWith((value) => value)],
  [Symbol.iterator, iterateWith((value) => value)],
]);

function callFor(key: PropertyKey): Call {
  const name = String(key);
  return (
    CALLS.get(key) ??
    (CHANGING_PART.test(name) ? changePart : CHANGING.test(name) ? changeCopy : readElements)
  );
}

/** Stands in for the built-in `method`, which it calls as it is on anything but a handle. */
function methodOf(key: PropertyKey, method: Method): Method {
  return function (...args) {
    const span = spanOf(this);
    if (!span) return method.apply(this, args);
    const isView = key === 'subarray' || (key === 'slice' && span.cell.type.name === 'Buffer');
    return isView ? subarray(span, args) : callFor(key)(span, this, method, args);
  };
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
    if (key === SPAN) return span;
    if (key === Symbol.toPrimitive) return () => toText(span);
    if (key === 'length') return span.length;
    if (key === 'buffer' || key === 'parent') refuse(cell, key, BUFFER_PROBLEM);
    if (key === 'byteLength') return span.length * cell.type.elementBytes;
    if (key === 'byteOffset' || (key === 'offset' && cell.type.name === 'Buffer'))
      return span.start * cell.type.elementBytes;
    if (isSvelteStateKey(key)) return receiver;
    const value = inherited(cell, key, cell.content.array);
    return typeof value === 'function' && key !== 'constructor' ? methodOf(key, value as Method) : value;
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
