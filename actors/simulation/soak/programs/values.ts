import { LONG_SPLICE, spreadIndex } from './collections.ts';
import { defineSubject, range, type Subject } from './subject.ts';

const DAY_MS = 86_400_000;

const dates = defineSubject('dates', {
  create: () => ({ from: new Date(0), to: new Date(DAY_MS) }),
  reads: {
    getTime: ({ from }) => from.getTime(),
    toISOString: ({ to }) => to.toISOString(),
    compare: ({ from, to }) => from < to,
    copy: ({ from }) => new Date(from),
  },
  writes: {
    setTime: ({ from }, { value }) => from.setTime((value * DAY_MS) / 7),
    addDay: ({ to }) => to.setUTCDate(to.getUTCDate() + 1),
    follow: ({ from, to }) => from.setTime(to.getTime() + 1),
    replace: (period, { value }) => Reflect.set(period, 'to', new Date(value)),
    alias: (period) => Reflect.set(period, 'to', period.from),
  },
});

type Numbers = Int32Array | Uint8Array | Float64Array;

const sumOf = (numbers: Iterable<number>): number => [...numbers].reduce((sum, number) => sum + number, 0);

const typedArray = (label: string, create: () => Numbers): Subject =>
  defineSubject(label, {
    create,
    reads: {
      get: (numbers, { key }) => numbers[spreadIndex(key)],
      at: (numbers, { key }) => numbers.at(spreadIndex(key)),
      iterate: (numbers) => sumOf(numbers),
      lastIndexOf: (numbers) => numbers.lastIndexOf(0, spreadIndex(3)),
      slice: (numbers, { key }) => numbers.slice(spreadIndex(key), spreadIndex(key) + 2),
      getInSubarray: (numbers, { key }) => numbers.subarray(spreadIndex(key))[0],
    },
    writes: {
      setElement: (numbers, { key, value }) => Reflect.set(numbers, spreadIndex(key), 1.5 * value),
      setInSubarray: (numbers, { key, value }) => Reflect.set(numbers.subarray(spreadIndex(key)), 0, value),
      set: (numbers, { key, value }) => numbers.set([value, -value], spreadIndex(key)),
      fill: (numbers, { value }) => void numbers.fill(value, 0, LONG_SPLICE),
      copyWithin: (numbers, { key }) => void numbers.copyWithin(0, spreadIndex(key), spreadIndex(key) + 2),
      reversePart: (numbers) => void numbers.subarray(0, spreadIndex(1) + 1).reverse(),
    },
  });

/** Each is larger than a batch and than most checkpoint intervals of a run. */
const large = defineSubject('large values', {
  create: () => ({ text: '', bytes: new Uint8Array(1), rows: [{ id: 0 }] }),
  reads: {
    text: ({ text }) => text,
    lastByte: ({ bytes }) => bytes[bytes.length - 1],
    lastRow: ({ rows }) => rows.at(-1),
  },
  writes: {
    setText: (page, { key, value }) => Reflect.set(page, 'text', `${value}${'x€'[key % 2]}`.repeat(2000)),
    setBytes: (page, { value }) => Reflect.set(page, 'bytes', new Uint8Array(20_000).fill(value)),
    setLastByte: ({ bytes }, { value }) => Reflect.set(bytes, bytes.length - 1, value),
    setRows: (page, { value }) =>
      Reflect.set(
        page,
        'rows',
        range(30, value).map((id) => ({ id })),
      ),
  },
});

export const VALUES: readonly Subject[] = [
  dates,
  typedArray('Int32Array', () => new Int32Array(LONG_SPLICE + 2)),
  typedArray('Float64Array', () => new Float64Array(LONG_SPLICE + 2)),
  large,
];
