import { inspect } from 'node:util';
import { runInNewContext } from 'node:vm';
import { copyOf, NoTransactionError, NotShareableError, TransactionObject } from 'paxos-stm';
import { beforeEach, describe, expect, test } from 'vitest';
import { decodeValue, encodeValue } from '../../../../actors/memory/value-codec.ts';
import { Cluster } from '../cluster.ts';
import { Account, expectRollback } from '../fixtures.ts';

let cluster: Cluster;
beforeEach(() => {
  cluster = new Cluster(2);
});

describe('values', () => {
  const exotic = () => ({
    numbers: [0, -0, Number.NaN, -Infinity, 2 ** 31, -(2 ** 31), 5e-324, 0.1, Number.MAX_VALUE],
    bigints: [0n, -1n, 2n ** 200n, -(2n ** 64n)],
    strings: [
      '',
      '\0',
      'é',
      '\ud800',
      '\ufeffa',
      '😀',
      'x'.repeat(33),
      `${'x'.repeat(20_000)}\udc00`,
      '\ufffd'.repeat(40),
    ],
    nothing: [undefined, null, true, false],
    sparse: Object.assign(new Array(5), { 1: undefined, 3: 1 }),
    bare: Object.assign(Object.create(null), { a: 1 }),
    dates: [new Date(-1), new Date(Number.NaN)],
    bytes: [
      Uint8Array.of(1, 2, 3).subarray(1),
      Buffer.from('hi'),
      Float64Array.of(-0),
      BigUint64Array.of(2n ** 63n),
    ],
    map: new Map<unknown, unknown>([
      [Number.NaN, 1],
      [1, 2],
      ['1', 3],
      [1n, 4],
      [undefined, undefined],
    ]),
    account: new Account(),
  });
  const show = (value) => inspect(value, { depth: null, maxStringLength: null });

  test('arrive exactly, on the writer too, and survive the value codec and a snapshot', async () => {
    const copies = await cluster.share(exotic());
    const late = cluster.join();
    late.install(cluster.members[0].snapshot());
    late.memory.open();
    copies.push(await cluster.run(late.memory.getFromRegistry('value')), decodeValue(encodeValue(exotic())));
    for (const copy of copies) {
      expect(show(copy)).toBe(show(exotic()));
      expect(copyOf(copy)).toStrictEqual(exotic());
      expect(structuredClone(copyOf(copy)).account).toEqual({ balance: 100, history: [] });
    }
  });

  test('keep their aliases, cycles and identity', async () => {
    const node = { self: undefined };
    node.self = node;
    for (const graph of await cluster.share({
      node,
      list: [node],
      keyed: new Map([[node, new Set([node])]]),
    })) {
      for (const it of [graph, copyOf(graph)]) {
        expect(it.node.self).toBe(it.list[0]);
        expect(it.keyed.get(it.node).has(it.node)).toBe(true);
      }
      expect(inspect(graph.node, { depth: null })).toBe(inspect(node));
    }
  });

  test('from another realm are ordinary values', async () => {
    const [, there] = await cluster.share(runInNewContext('({ list: [new Map([[1, new Date(5)]])] })'));
    expect(copyOf(there)).toEqual({ list: [new Map([[1, new Date(5)]])] });
  });

  test('under keys named like members of Object.prototype are plain data', async () => {
    const names = Object.getOwnPropertyNames(Object.prototype);
    const [here, there] = await cluster.share({
      given: JSON.parse('{"__proto__":{"a":1}}'),
      set: {},
      account: new Account(),
    });
    await cluster.atomic(() => {
      for (const name of names) here.set[name] = here.account[name] = name;
    });
    for (const it of [here, there, copyOf(there)]) {
      expect(JSON.stringify(it.given)).toBe('{"__proto__":{"a":1}}');
      expect(Object.entries(it.set)).toEqual(names.map((name) => [name, name]));
      expect(Object.getPrototypeOf(it.set)).toBe(Object.prototype);
      expect(it.account).toBeInstanceOf(Account);
    }
  });

  const changes = {
    Date: (it) => it.date.setFullYear(1999),
    Map: (it) => it.map.delete('a') && it.map.set('a', 1),
    Set: (it) => it.set.clear(),
    bytes: (it) => it.bytes.fill(9),
    byte: (it) => it.bytes[0]++,
    array: (it) => it.list.sort(),
  };
  const nested = () => ({
    date: new Date(5),
    map: new Map(Object.entries({ a: 1, b: 2 })),
    set: new Set([1]),
    bytes: Uint8Array.of(1, 2),
    list: [2, 1],
  });

  test.each(Object.entries(changes))(
    'a change to a nested %s leaves no trace, or throws',
    async (_name, change) => {
      const [here] = await cluster.share(nested());
      const unshared = Object.assign(new Account(), { nested: nested() });
      await expectRollback(cluster, () => [change(here), change(unshared.nested)]);
      expect(() => change(here)).toThrow(NoTransactionError);
      expect([show(here), show(unshared.nested)]).toEqual([show(nested()), show(nested())]);
      expect(new Date(here.date).getTime()).toBe(5);
    },
  );

  test('a plain value is taken as it stands when the body ends, and is then only a copy', async () => {
    const [here, there] = await cluster.share(new Map());
    const list = [];
    const readBack = await cluster.atomic(() => {
      here.set('list', list);
      list.push(1);
      here.get('list').push(2);
      list.push(3);
      return here.get('list');
    });
    list.push('only in the copy');
    expect(readBack).toBe(here.get('list'));
    await cluster.atomic(() => readBack.push(4));
    expect(there.get('list')).toEqual([1, 2, 3, 4]);
  });

  test('a constant stored by many transactions at once becomes an object for each', async () => {
    const [here, there] = await cluster.share(new Map());
    const empty = Object.freeze([]);
    await cluster.run(
      Promise.all([0, 1].map((key) => cluster.memories[0].atomic(() => here.set(key, empty)))),
      1,
    );
    await cluster.atomic(() => here.get(0).push('x'));
    expect([...there.values()]).toEqual([['x'], []]);
  });

  test('an iterator held across commits keeps its place', async () => {
    const [here] = await cluster.share(new Set(Array(100).keys()));
    const members = here.values();
    expect([members.next().value, members.next().value]).toEqual([0, 1]);
    await cluster.atomic(() => [...here].filter((n) => n > 0 && n < 98).map((n) => here.delete(n)));
    expect([...members]).toEqual([98, 99]);
  });
});

describe('what cannot be shared', () => {
  class Unmarked {}
  class Savings extends Account {}
  @TransactionObject
  class Secret {
    #pin = 1234;
    get pin() {
      return this.#pin;
    }
  }

  test.each([
    [{ on: [() => {}] }, '.on[0]', /function/],
    [new Map([['k', Symbol('s')]]), '["k"]', /symbol/],
    [{ [Symbol('s')]: 1 }, '[Symbol(s)]', /symbol/],
    [new Set([new Unmarked()]), '.keys()[0]', /Unmarked.*@TransactionObject.*ObjectWrapper/],
    [{ savings: new Savings() }, '.savings', /Savings.*@TransactionObject/],
    [{ secret: new Secret() }, '.secret', /Secret has #/],
    [{ pattern: /a/ }, '.pattern', /RegExp/],
    [Object.defineProperty({}, 'now', { get: Date.now, enumerable: true }), '.now', /getter/],
    [Object.assign([1], { extra: 1 }), '.extra', /named properties/],
    [Object.assign(new Map(), { extra: 1 }), '.extra', /named properties/],
    [Object.assign(new Account(), { notify() {} }), '.notify', /function/],
  ])('is refused with its path and the remedy: %#', async (value, path, remedy) => {
    const error = await cluster.memories[0].addToRegistry('label', value).catch((error) => error);
    expect(error).toBeInstanceOf(NotShareableError);
    expect(error.path).toBe(`registry["label"]${path}`);
    expect(error.message).toMatch(remedy);
    expect(() => encodeValue(value)).toThrow(`value${path}`);
    expect(cluster.memories[0].hasUnsent()).toBe(false);
  });

  test('a change that could not be replicated throws', async () => {
    const [here] = await cluster.share({ list: [], map: new Map(), bytes: new Uint8Array(1) });
    for (const change of [
      () => Object.freeze(here),
      () => Object.setPrototypeOf(here, null),
      () => Object.defineProperty(here, 'hidden', { value: 1 }),
      () => Object.assign(here, { [Symbol('s')]: 1 }),
      () => Object.assign(here.list, { extra: 1 }),
      () => Map.prototype.set.call(here.map, 1, 1),
      () => new DataView(here.bytes.buffer),
    ]) {
      await expect(cluster.atomic(change)).rejects.toThrow(NotShareableError);
    }
    await expect(cluster.atomic(() => Object.assign(here.map, { extra: 1 }))).rejects.toThrow(TypeError);
  });
});
