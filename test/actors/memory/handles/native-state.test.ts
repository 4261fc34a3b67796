import assert from 'node:assert';
import { types } from 'node:util';
import _ from 'lodash';
import { ObjectWrapper } from 'paxos-stm';
import { describe, expect, test } from 'vitest';
import { Cluster } from '../cluster.ts';

const create = (n) => ({ map: new Map([['k', { n }]]), set: new Set([n]) });

describe.each([
  ['shared', (value) => value, (held) => held],
  ["in a wrapper's value", (value) => new ObjectWrapper(value), (held) => held.get()],
])('a Map and a Set that are %s', (_where, wrap, unwrap) => {
  async function share(...numbers) {
    const [all] = await new Cluster(1).share(numbers.map((n) => wrap(create(n))));
    return all.map(unwrap);
  }

  test('are cloned by lodash with their entries, as ordinary objects', async () => {
    const clone = _.cloneDeep((await share(1))[0]);
    expect(structuredClone(clone)).toStrictEqual(create(1));
  });

  test.each(['map', 'set'])('are compared by their entries: %s', async (key) => {
    const [one, same, other] = (await share(1, 1, 2)).map((it) => it[key]);
    const plain = create(1)[key];
    expect([types.isMap(one), types.isSet(one)]).toEqual([key === 'map', key === 'set']);
    for (const equal of [same, plain]) {
      assert.deepStrictEqual(one, equal);
      assert.deepStrictEqual(equal, one);
      expect(_.isEqual(one, equal)).toBe(true);
    }
    assert.notDeepStrictEqual(one, other);
    assert.notDeepEqual(one, other);
    expect(_.isEqual(one, other)).toBe(false);
    expect(one).not.toEqual(other);
  });

  test('make structuredClone throw the remedy', async () => {
    const [{ map, set }] = await share(1);
    for (const it of [map, set]) expect(() => structuredClone(it)).toThrow('Pass copyOf');
  });
});

test('a method taken from the prototype fails the body that changes a collection with it', async () => {
  const cluster = new Cluster(1);
  const [here] = await cluster.share(create(1));
  for (const change of [
    () => Map.prototype.clear.call(here.map),
    () => Set.prototype.add.call(here.set, 2),
  ]) {
    await expect(cluster.atomic(change)).rejects.toThrow("Call the object's own method");
  }
  await cluster.atomic(() => [here.map.delete('k'), here.set.add(3)]);
  expect([[...here.map], [...here.set]]).toEqual([[], [1, 3]]);
});

test("a shared Map works behind a user's proxy that binds its methods", async () => {
  const [{ map }] = await new Cluster(1).share(create(1));
  const bound = new Proxy(map, { get: (target, key) => target[key]?.bind?.(target) ?? target[key] });
  expect([bound.size, bound.get('k').n]).toEqual([1, 1]);
});
