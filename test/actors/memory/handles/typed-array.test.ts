import { copyOf, NoTransactionError } from 'paxos-stm';
import { describe, expect, test } from 'vitest';
import { Cluster } from '../cluster.ts';

describe('shared bytes that a web API would take for text', () => {
  const SENDERS = [(bytes) => new Response(bytes), (bytes) => new Blob([bytes])];
  const sent = async (send, bytes) => [...new Uint8Array(await send(bytes).arrayBuffer())];

  test.each([[Uint8Array.of(97, 98)], [Float32Array.of(1)], [Buffer.from([0xff, 0])]])(
    'are refused with the remedy: %o',
    async (plain) => {
      const [shared] = await new Cluster(1).share(plain);
      for (const send of SENDERS) {
        expect(() => send(shared)).toThrow('Pass copyOf(bytes)');
        expect(await sent(send, copyOf(shared))).toEqual(await sent(send, plain));
      }
      expect(shared.toString()).toBe(plain.toString());
    },
  );

  test('pass if the text has the same bytes', async () => {
    const [shared] = await new Cluster(1).share(Buffer.from('\ufeffhé'));
    for (const send of SENDERS) expect(await sent(send, shared)).toEqual([...Buffer.from('\ufeffhé')]);
  });
});

describe('a method of a shared Buffer', () => {
  const create = () => ({ a: Buffer.from('abcdefgh'), b: Buffer.from('cd') });

  test.each([
    ({ a, b }) => a.fill(b) === a,
    ({ a, b }) => a.fill(b, 3, 6) === a,
    ({ a }) => a.fill('6869', 1, 6, 'hex') === a,
    ({ a }) => a.fill('6869', 2, 'hex') === a,
    ({ a }) => a.fill(a.subarray(1, 3), 2) === a,
    ({ a, b }) => [a.equals(b), a.subarray(2, 4).equals(b), a.compare(b), a.indexOf(b), a.includes(b)],
    ({ a, b }) => [b.copy(a, 5), a.copy(b, 0, 1), a.copy(a, 1, 0, 4)],
    ({ a }, target = Buffer.alloc(3)) => [a.copy(target), target],
    ({ a }) => a.set(a.subarray(0, 4), 2),
    ({ a, b }) => [a.fill.call(b, 1) === b, a.fill.call(Buffer.alloc(2), 7)],
    ({ a }) => String(a.subarray(1).values()),
  ])('gives what it gives on a plain one: %s', async (use) => {
    const cluster = new Cluster(2);
    const [here, there] = await cluster.share(create());
    const plain = create();
    expect(await cluster.atomic(() => use(here))).toEqual(use(plain));
    expect(copyOf(there)).toEqual(plain);
  });

  test('cannot copy into another outside a transaction', async () => {
    const [{ a, b }] = await new Cluster(1).share(create());
    expect(() => b.copy(a)).toThrow(NoTransactionError);
    expect(copyOf(a)).toEqual(create().a);
  });

  test.each(['fill', 'equals', 'subarray'])('throws if it is taken from the prototype: %s', async (name) => {
    const cluster = new Cluster(1);
    const [{ a }] = await cluster.share(create());
    const argument = name === 'equals' ? create().a : 1;
    await expect(cluster.atomic(() => Buffer.prototype[name].call(a, argument))).rejects.toThrow();
    expect(copyOf(a)).toEqual(create().a);
  });
});

test('an iterator that was made outside a body reads inside it', async () => {
  const cluster = new Cluster(2);
  const [here, there] = await cluster.share({ bytes: Uint8Array.of(0, 0), n: 0 });
  const values = there.bytes.values();
  const copy = () => Reflect.set(there, 'n', values.next().value);
  await cluster.run(
    Promise.all([cluster.memories[0].atomic(() => here.bytes.fill(5)), cluster.memories[1].atomic(copy)]),
  );
  expect(here.n).toBe(5);
});

test.each([
  [new ArrayBuffer(1), 'Store a Uint8Array'],
  [new DataView(new ArrayBuffer(1)), 'Store a Uint8Array'],
  [new Error('no'), 'ObjectWrapper with a codec'],
  ...(globalThis.Float16Array ? [[new Float16Array(1), 'Store a Float32Array']] : []),
])('%o is refused with a remedy that works', async (value, remedy) => {
  await expect(new Cluster(1).share(value)).rejects.toThrow(remedy);
});
