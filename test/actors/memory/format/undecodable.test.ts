import { copyOf, LimitExceededError, NotShareableError, ObjectWrapper, TransactionObject } from 'paxos-stm';
import { afterEach, describe, expect, test, vi } from 'vitest';
import {
  decodeBatch,
  encodeBatch,
  encodeTransaction,
  SET,
  SPLICE,
} from '../../../../actors/memory/format/batch.ts';
import { ByteWriter } from '../../../../actors/memory/format/bytes.ts';
import { encodeValue } from '../../../../actors/memory/value-codec.ts';
import { Cluster } from '../cluster.ts';
import { clusterWithState, outcomeOf, sampleCluster, throwing } from '../fixtures.ts';

afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllGlobals();
});

const Shape = TransactionObject('Shape')(
  class {
    sides = 3;
  },
);
class Square extends Shape {}
class Circle extends Shape {}
ObjectWrapper.register(Square);
ObjectWrapper.register(Circle, { encode: () => 0, decode: () => new Circle() });

class Temperature {
  degrees = 20;
}
ObjectWrapper.register(Temperature, {
  encode: ({ degrees }) => degrees,
  decode(degrees) {
    if (degrees < -273) throw new RangeError('Too cold');
    return Object.assign(new Temperature(), { degrees });
  },
});

const disguised = (array, Class) => Object.setPrototypeOf(array, Class.prototype);
const timeless = () => Object.defineProperty(new Date(0), 'getTime', { value: () => 'noon' });

describe.each([
  ['a registered subclass of a marked class', () => new Square(), /Square, which extends a marked class/],
  ['such a subclass with a codec', () => new Circle(), /Circle, which extends a marked class/],
  ['such a subclass in a wrapper', () => new ObjectWrapper([new Square()]), /Square, which extends/],
  ['bytes that pose as whole integers', () => disguised(new Uint8Array(3), Int32Array), /real Int32Array/],
  ['floats that pose as integers', () => disguised(Float32Array.of(1), Int32Array), /real Int32Array/],
  ['a Date whose time is no number', timeless, /could not be decoded again/],
  ['such a Date in a wrapper', () => new ObjectWrapper(timeless()), /could not be decoded again/],
  [
    'a value that its codec cannot decode',
    () => new ObjectWrapper(Object.assign(new Temperature(), { degrees: -300 })),
    /Too cold/,
  ],
])('%s', (_name, create, remedy) => {
  test.each([
    ['by themselves', (state) => state.other++],
    ['as a chain', (state) => state.n++],
  ])('is refused, and the calls around it commit %s', async (_how, after) => {
    const { cluster, stm, here, there } = await clusterWithState();
    const bodies = [() => here.n++, () => here.list.push(create()), () => after(here)];
    const calls = bodies.map((body) => outcomeOf(stm.atomic(body)));
    const [, error] = await cluster.run(Promise.all(calls));
    expect(error).toBeInstanceOf(NotShareableError);
    expect(error.message).toMatch(remedy);
    expect([there.n + there.other, there.list.length]).toEqual([2, 0]);
    cluster.join().install(cluster.members[0].snapshot());
    expect(cluster.hashes.size).toBe(1);
  });

  test('is neither stored through getStorage nor copied', () => {
    expect(() => encodeValue({ value: create() })).toThrow(remedy);
    expect(() => copyOf({ value: create() })).toThrow(remedy);
  });
});

test('a change that the codec of a wrapper cannot decode is refused', async () => {
  const cluster = new Cluster(2);
  const [here, there] = await cluster.share(new ObjectWrapper(new Temperature()));
  const freeze = () => Object.assign(here.get(), { degrees: -300 });
  await expect(cluster.atomic(freeze)).rejects.toThrow(NotShareableError);
  expect([here.get().degrees, there.get().degrees]).toEqual([20, 20]);
});

describe('encoding that throws halfway', () => {
  const transactionWith = (change) => ({
    losses: 0,
    reads: [1],
    writes: [],
    creations: [],
    changes: [change],
  });
  const sound = transactionWith({ op: SET, id: 1, key: 'label', value: 1 });

  test.each([
    { op: SET, id: 1, key: 'label', value: () => {} },
    { op: SET, id: 1, key: Symbol('label'), value: 1 },
    { op: SPLICE, id: 1, start: -1, count: 0, values: [] },
    { op: SPLICE, id: 1, start: 2 ** 32, count: 0, values: [] },
    { op: SPLICE, id: 1, start: 0, count: 0.5, values: [] },
  ])('over what has no encoding leaves nothing in the writer: %#', (change) => {
    const writer = new ByteWriter();
    expect(() => encodeTransaction(writer, transactionWith(change))).toThrow(/no encoding|as a count/);
    expect(encodeTransaction(writer, sound)).toEqual(encodeTransaction(new ByteWriter(), sound));
  });

  test('a batch leaves nothing in the writer', () => {
    const writer = new ByteWriter();
    vi.spyOn(writer, 'raw').mockImplementationOnce(throwing(new RangeError('No memory')));
    expect(() => encodeBatch(writer, [{ start: 1, transactions: [Uint8Array.of(0)] }])).toThrow('No memory');
    expect(writer.size).toBe(0);
  });

  test('a snapshot gives no further chunk, and no end', async () => {
    const reader = (await sampleCluster()).memories[0].readSnapshot();
    vi.spyOn(ByteWriter.prototype, 'raw').mockImplementationOnce(throwing(new RangeError('No memory')));
    for (const _call of ['first', 'second']) expect(() => reader.next()).toThrow('No memory');
  });

  test('costs only its own call', async () => {
    const { cluster, stm, here, there } = await clusterWithState();
    const error = new RangeError('Array buffer allocation failed');
    vi.spyOn(ByteWriter.prototype, 'raw').mockImplementationOnce(throwing(error));
    const calls = [() => here.list.push(new Uint8Array(9)), () => ++here.n].map((body) => stm.atomic(body));
    expect(await cluster.run(Promise.all(calls.map(outcomeOf)))).toEqual([error, 1]);
    expect([there.n, there.list.length]).toEqual([1, 0]);
  });
});

test('a replica certifies its own batch from the decoding that it checked, until the batch is settled', async () => {
  const { cluster, stm, here } = await clusterWithState();
  const call = stm.atomic(() => here.list.push({ at: new Date(1), bytes: Uint8Array.of(1) }, -1n, 'é'));
  cluster.members[0].send();
  const [{ bytes }] = cluster.travelling;
  const decodedNow = () => stm.decode(bytes)[0].transactions[0];
  const checked = decodedNow();
  expect(stm.decode(bytes)).toEqual(decodeBatch(bytes, 1));
  expect(decodedNow()).toBe(checked);
  await cluster.run(call);
  expect(decodedNow()).not.toBe(checked);
});

test('a bigint that this engine cannot hold is not taken for a malformed batch, which others would apply', async () => {
  const { log } = await sampleCluster();
  vi.stubGlobal('BigInt', throwing(new RangeError('BigInt is too large to allocate')));
  expect(() => decodeBatch(log[0].bytes, 1)).toThrow(LimitExceededError);
});
