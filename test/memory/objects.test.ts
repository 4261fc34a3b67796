import { inspect } from 'node:util';
import { runInNewContext } from 'node:vm';
import { transformSync } from 'esbuild';
import { copyOf, NoTransactionError, NotShareableError, RollbackError, TransactionObject } from 'paxos-stm';
import { beforeEach, describe, expect, test } from 'vitest';
import { decodeValue, encodeValue } from '../../actors/memory/value-codec.ts';
import { Cluster } from './cluster.ts';

@TransactionObject
class Account {
  balance = 100;
  history = [];
  add(amount) {
    this.balance += amount;
    this.history.push(amount);
  }
}

let cluster: Cluster;
beforeEach(() => {
  cluster = new Cluster(2);
});

const rollBack = (body) =>
  expect(cluster.atomic((tx) => [body(), tx.rollback()])).rejects.toThrow(RollbackError);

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
      await rollBack(() => [change(here), change(unshared.nested)]);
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
      () => Object.assign(here.map, { extra: 1 }),
      () => new DataView(here.bytes.buffer),
    ]) {
      await expect(cluster.atomic(change)).rejects.toThrow(NotShareableError);
    }
    await expect(cluster.atomic(() => Map.prototype.set.call(here.map, 1, 1))).rejects.toThrow(TypeError);
  });
});

describe('marked classes', () => {
  const source = (mark) => `
    ${mark(
      'Base',
      `{ static made = 0; cents = 100; constructor() { Base.made++; }
      get euros() { return this.cents / 100; } set euros(value) { this.cents = value * 100; } }`,
    )}
    ${mark('Derived', 'extends Base { rate = 2; grow() { this.euros *= this.rate; } }')}
    classes.push(Base, Derived);`;
  const decorated = (name, body) => `@TransactionObject class ${name} ${body}`;

  test.each([
    ['standard decorators', decorated, {}],
    ['experimentalDecorators', decorated, { experimentalDecorators: true, useDefineForClassFields: false }],
    ['a given name', (name, body) => `@TransactionObject('my.${name}') class ${name} ${body}`, {}],
    ['plain JavaScript', (name, body) => `const ${name} = TransactionObject(class ${name} ${body});`, {}],
  ])('work with %s, with inheritance, accessors and methods', async (_style, mark, compilerOptions) => {
    const { code } = transformSync(source(mark), {
      loader: 'ts',
      target: 'es2022',
      tsconfigRaw: { compilerOptions },
    });
    const classes = [];
    new Function('TransactionObject', 'classes', code)(TransactionObject, classes);
    const [Base, Derived] = classes;
    const made = new Derived();
    const [here, there] = await cluster.share(made);
    await cluster.atomic(() => there.grow(), 1);
    expect(here).toBe(made);
    expect([made.euros, JSON.stringify(there), Base.made]).toEqual([2, '{"cents":200,"rate":2}', 1]);
    expect([there instanceof Base, there.constructor === Derived]).toEqual([true, true]);
    expect(inspect(there)).toMatch(/^Derived\d* { cents: 200, rate: 2 }/);
  });

  test('before it is shared, an instance is free outside a body and undone with an attempt', async () => {
    const account = new Account();
    account.add(1);
    await rollBack(() => account.add(50));
    await cluster.atomic(() => account.add(2));
    const [here, there] = await cluster.share({ n: 0 });
    const rival = cluster.memories[1].atomic(() => there.n++);
    cluster.members[1].send();
    const both = [3, 4].map((amount) => cluster.memories[0].atomic(() => [here.n++, account.add(amount)]));
    const localOnly = cluster.memories[0].atomic(() => account.add(5));
    expect(account.balance).toBe(103);
    await cluster.run(Promise.all([rival, ...both, localOnly]));
    expect([account.balance, [...account.history].sort()]).toEqual([115, [1, 2, 3, 4, 5]]);
  });

  test('no change is lost while an instance is on its way to being shared', async () => {
    const [stm] = cluster.memories;
    const account = new Account();
    const { history } = account;
    const calls = [
      stm.addToRegistry('a', account),
      stm.atomic(() => account.add(1)),
      stm.addToRegistry('b', { account }),
    ];
    expect(() => account.add(9)).toThrow(NoTransactionError);
    expect(() => account.history.push(9)).toThrow(NoTransactionError);
    await cluster.run(Promise.all(calls));
    const there = await cluster.atomic(({ registry }) => [registry.get('a'), registry.get('b').account], 1);
    expect(there[0]).toBe(there[1]);
    expect([there[0].balance, history]).toEqual([101, [1]]);
    expect(account.history).toBe(history);
  });

  test('the this that a constructor hands out is the same object', async () => {
    const escaped = [];
    @TransactionObject
    class Tree {
      size = 1;
      child = { parent: this };
      constructor() {
        escaped.push(this);
      }
    }
    const tree = new Tree();
    expect(tree.child.parent).toBe(tree);
    const [, there] = await cluster.share(tree);
    await cluster.atomic(() => escaped[0].size++);
    expect([there.size, there.child.parent === there]).toEqual([2, true]);
    expect(() => escaped[0].size++).toThrow(NoTransactionError);
  });

  test('an instance made through the inner name of a class expression works once it is shared', async () => {
    const Marked = TransactionObject(
      class Point {
        x = 1;
        static origin() {
          return new Point();
        }
      },
    );
    const point = Marked.origin();
    const [, there] = await cluster.share({ point });
    await cluster.atomic(() => point.x++);
    expect([there.point.x, JSON.stringify(point), point instanceof Marked]).toEqual([2, '{"x":2}', true]);
    expect(() => point.x++).toThrow(NoTransactionError);
  });

  test('static #private members, and a # in a string, are no obstacle', async () => {
    const Ticket = TransactionObject(
      class Ticket {
        static #issued = 0;
        colour = ' #fff; this.#x ';
        number = ++Ticket.#issued;
      },
    );
    expect((await cluster.share(new Ticket()))[1].number).toBe(1);
  });

  test('two different classes cannot share a name', async () => {
    const First = TransactionObject('Twin')(class {});
    TransactionObject('Twin')(class extends Account {});
    await expect(cluster.share(new First())).rejects.toThrow(/another class has since taken the name Twin/);
  });

  test('a replica that lacks a class keeps its fields, and finds its methods once it is loaded', async () => {
    const writer = new Cluster(1);
    await writer.share(new (TransactionObject('KnownA')(class extends Account {}))());
    cluster.append(
      Buffer.from(Buffer.from(writer.log[0].bytes).toString('latin1').replace('KnownA', 'Absent'), 'latin1'),
    );
    const stranger = await cluster.run(cluster.memories[0].getFromRegistry('value'));
    await cluster.atomic(() => stranger.balance++);
    expect([{ ...stranger }, stranger.add]).toEqual([{ balance: 101, history: [] }, undefined]);
    const stored = encodeValue(stranger);
    const Absent = TransactionObject('Absent')(class extends Account {});
    expect(stranger).toBeInstanceOf(Absent);
    expect(decodeValue(stored)).toBeInstanceOf(Absent);
  });
});
