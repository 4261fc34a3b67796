import { copyOf } from 'paxos-stm';
import { expect, test } from 'vitest';
import { Cluster } from '../cluster.ts';
import { Account, expectRollback } from '../fixtures.ts';

async function strictCluster(strict = true) {
  const cluster = new Cluster(2, 1, { strict });
  const [here, there] = await cluster.share({});
  return { cluster, here, there };
}

test.each([true, false])('with strict %j, a body that returns what it stored', async (strict) => {
  const { cluster, here, there } = await strictCluster(strict);
  const original = [];
  const list = await cluster.atomic(() => (here.list = original));
  await cluster.atomic(() => list.push('x'));
  expect([list === here.list, Object.isFrozen(original), there.list.length]).toEqual([
    strict,
    strict,
    Number(strict),
  ]);
});

test('originals are replaced inside a plain result, and in that of a nested call', async () => {
  const { cluster, here } = await strictCluster();
  let nested: Promise<unknown>;
  const result = await cluster.atomic(() => {
    const order = { lines: [] };
    nested = cluster.memories[0].atomic(() => (here.order = order));
    return { lists: [order.lines], byId: new Map([[1, order]]) };
  });
  expect(result.lists[0]).toBe(here.order.lines);
  expect(result.byId.get(1)).toBe(here.order);
  expect(await nested).toBe(here.order);
});

test('every part of an original refuses a change, and it can be stored again', async () => {
  const { cluster, here, there } = await strictCluster();
  const original = { list: [], map: new Map([[1, 2]]), set: new Set(), date: new Date(0) };
  await cluster.atomic(() => Object.assign(here, { first: original }));
  const { list, map, set, date } = original;
  for (const change of [() => list.push(1), () => map.clear(), () => set.add(1), () => date.setTime(1)]) {
    expect(change).toThrow(TypeError);
  }
  await cluster.atomic(() => Object.assign(here, { second: original }));
  await cluster.atomic(() => here.second.map.set(3, 4));
  expect([copyOf(there.first), there.second.map.size]).toEqual([original, 2]);
});

test('a marked instance stays usable, and a value that was not committed stays free', async () => {
  const { cluster, here, there } = await strictCluster();
  const [account, original] = [new Account(), []];
  await expectRollback(cluster, () => Object.assign(here, { original }));
  await cluster.atomic(() => Object.assign(here, { account }));
  await cluster.atomic(() => account.add(1));
  expect([Object.isFrozen(original), [...there.account.history]]).toEqual([false, [1]]);
});
