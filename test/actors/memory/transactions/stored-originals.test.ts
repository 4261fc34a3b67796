import { copyOf, NotShareableError } from 'paxos-stm';
import { describe, expect, test } from 'vitest';
import { Account, clusterWithState, expectRollback } from '../fixtures.ts';

const VALUES = [
  ['an array', () => [1], (it) => it.push(2)],
  ['an object', () => ({ a: 1, b: 2 }), (it) => [it.b++, delete it.a, Object.assign(it, { c: it.b })]],
  ['a Map', () => new Map([['n', 1]]), (it) => it.set(it.size, 0)],
  ['a Set', () => new Set([0]), (it) => it.add(it.size)],
  ['a Date', () => new Date(1), (it) => it.setTime(it.getTime() + 1)],
  ['a typed array', () => Int16Array.of(1, 2), (it) => it[1]++],
  ['a part of a value', () => ({ rows: [new Map([[1, { n: 1 }]])] }), (it) => it.rows[0].get(1).n++],
  ['the copy of an instance', () => copyOf(new Account()), (it) => it.add(1)],
];

describe.each(VALUES)('%s that a body stores and then changes directly', (_what, create, change) => {
  const changed = (count) => {
    const value = create();
    for (let left = count; left > 0; left--) change(value);
    return value;
  };

  test('is changed once, though the body runs twice', async () => {
    const { cluster, stm, here, there } = await clusterWithState();
    const value = create();
    let runs = 0;
    const store = () => [runs++, there.n++, there.list.push(value), change(value)];
    await cluster.run(Promise.all([stm.atomic(() => here.n++), cluster.memories[1].atomic(store)]));
    expect([runs, copyOf(here.list[0]), copyOf(value)]).toEqual([2, changed(1), changed(1)]);
  });

  test('is put back by a rollback, in whichever order a handle changed it too', async () => {
    const { cluster, here } = await clusterWithState();
    const value = create();
    const [directly, byHandle] = [() => change(value), () => change(here.list[0])];
    await expectRollback(cluster, () => [here.list.push(value), directly(), byHandle()]);
    await expectRollback(cluster, () => [here.list.push(value), byHandle(), directly()]);
    expect(value).toEqual(changed(0));
  });
});

test('a value that the body left alone keeps what its owner does to it while the call is pending', async () => {
  const { cluster, stm, here, there } = await clusterWithState();
  const list = [1];
  const call = stm.atomic(() => here.list.push(list));
  list.push('later');
  await cluster.run(call);
  expect([list, there.list]).toEqual([[1, 'later'], [[1]]]);
});

describe('frozen input', () => {
  test('is stored as data, which later transactions can change', async () => {
    const { cluster, here, there } = await clusterWithState();
    const frozen = Object.freeze({ tags: Object.freeze(['a']) });
    await cluster.atomic(() => here.list.push(frozen));
    await cluster.atomic(() => here.list[0].tags.push('b'));
    expect([there.list, frozen]).toEqual([[{ tags: ['a', 'b'] }], { tags: ['a'] }]);
  });

  test.each([
    [() => Object.freeze([1, 2]), (it) => it.push(3)],
    [() => Object.freeze([1, 2]), (it) => it.reverse()],
    [() => Object.seal([1, 2]), (it) => it.shift()],
    [() => Object.preventExtensions([1, 2]), (it) => it.pop()],
    [() => Object.freeze({ a: 1 }), (it) => it.a++],
    [() => Object.preventExtensions({ a: 1 }), (it) => delete it.a],
  ])('cannot be changed by the body that stores it, and stays whole: %#', async (create, change) => {
    const { cluster, here } = await clusterWithState();
    const value = create();
    const error = await cluster.atomic(() => [here.list.push(value), change(here.list[0])]).catch((e) => e);
    expect(error).toBeInstanceOf(NotShareableError);
    expect(error.message).toMatch(/frozen or sealed. Store a copy/);
    expect(value).toEqual(create());
  });
});
