import { inspect } from 'node:util';
import { transformSync } from 'esbuild';
import { NoTransactionError, TransactionObject } from 'paxos-stm';
import { beforeEach, expect, test } from 'vitest';
import { decodeValue, encodeValue } from '../../../../actors/memory/value-codec.ts';
import { Cluster } from '../cluster.ts';
import { Account, expectRollback, withClassRenamed } from '../fixtures.ts';

let cluster: Cluster;
beforeEach(() => {
  cluster = new Cluster(2);
});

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
  await expectRollback(cluster, () => account.add(50));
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

test('a constructor finds the marked class in new.target, also that of a base class', () => {
  const seen = [];
  class Base {
    constructor() {
      seen.push(new.target);
    }
  }
  const Derived = TransactionObject('Targeted')(class extends Base {});
  expect(new Derived()).toBeInstanceOf(Derived);
  expect(seen[0]).toBe(Derived);
});

test('two different classes cannot share a name', async () => {
  const First = TransactionObject('Twin')(class {});
  TransactionObject('Twin')(class extends Account {});
  await expect(cluster.share(new First())).rejects.toThrow(/another class has since taken the name Twin/);
});

test('a replica that lacks a class keeps its fields, and finds its methods once it is loaded', async () => {
  const writer = new Cluster(1);
  await writer.share(new (TransactionObject('KnownA')(class extends Account {}))());
  cluster.append(withClassRenamed(writer.log[0].bytes, 'KnownA', 'Absent'));
  const stranger = await cluster.run(cluster.memories[0].getFromRegistry('value'));
  await cluster.atomic(() => stranger.balance++);
  expect([{ ...stranger }, stranger.add]).toEqual([{ balance: 101, history: [] }, undefined]);
  const stored = encodeValue(stranger);
  const Absent = TransactionObject('Absent')(class extends Account {});
  expect(stranger).toBeInstanceOf(Absent);
  expect(decodeValue(stored)).toBeInstanceOf(Absent);
});
