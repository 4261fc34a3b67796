import { inspect } from 'node:util';
import { copyOf, InvalidArgumentError, ObjectWrapper, snapshotOf } from 'paxos-stm';
import { get } from 'svelte/store';
import { describe, expect, test } from 'vitest';
import { LEAST_LAYERED_SIZE } from '../../../../actors/memory/copies/layered-map.ts';
import { encodeValue } from '../../../../actors/memory/value-codec.ts';
import { Cluster, seededRandom } from '../cluster.ts';
import { Account, clusterWithState, expectRollback, Sample } from '../fixtures.ts';

/** Tells apart order, aliases and cycles too. */
const bytesOf = (value) => Buffer.from(encodeValue(value)).toString('latin1');
const largeMap = () => new Map(Array.from({ length: LEAST_LAYERED_SIZE + 50 }, (_, key) => [key, key]));

test('a snapshot is an equal, frozen copy that later commits leave alone', async () => {
  const cluster = new Cluster(1);
  const [sample] = await cluster.share(new Sample());
  const [snapshot, copy] = [snapshotOf(sample), copyOf(sample)];
  await cluster.atomic(() => [sample.values.pop(), sample.map.clear(), sample.bytes.fill(0)]);
  expect(structuredClone(snapshot)).toEqual(structuredClone(copy));
  expect(snapshot).toBeInstanceOf(Sample);
  const set = snapshot.map.get('key');
  const changes = [
    () => snapshot.values.pop(),
    () => snapshot.map.clear(),
    () => set.add(1),
    () => [...set][0].setTime(0),
  ];
  for (const change of changes) expect(change).toThrow(TypeError);
});

test('only the objects on the way to a change are new', async () => {
  const cluster = new Cluster(2);
  const [here, there] = await cluster.share({ a: new Account(), b: new Account() });
  const before = snapshotOf(here);
  expect(snapshotOf(here)).toBe(before);
  await cluster.atomic(() => there.a.balance++, 1);
  const after = snapshotOf(here);
  expect([before.a.balance, after.a.balance]).toEqual([100, 101]);
  expect(after.b).toBe(before.b);
  expect(after.a.history).toBe(before.a.history);
  expect(snapshotOf(here.a)).toBe(after.a);
});

test('it follows changes inside bytes, Dates and wrappers', async () => {
  const cluster = new Cluster(1);
  const [state] = await cluster.share({
    bytes: Uint8Array.of(0),
    at: new Date(0),
    box: new ObjectWrapper({ n: 0 }),
  });
  const snapshots = [snapshotOf(state)];
  for (const n of [1, 2]) {
    await cluster.atomic(() => void [state.bytes.fill(n), state.at.setTime(n), state.box.get().n++]);
    snapshots.push(snapshotOf(state));
  }
  expect(snapshots.map(({ bytes, at, box }) => [bytes[0], at.getTime(), box.get().n])).toEqual([
    [0, 0, 0],
    [1, 1, 1],
    [2, 2, 2],
  ]);
});

test('in a body it shows the writes so far, is a read of everything, and can be stored', async () => {
  const { cluster, stm, here, there } = await clusterWithState();
  snapshotOf(here);
  let seen: unknown;
  await expectRollback(cluster, () => {
    here.list.push(1);
    seen = snapshotOf(here).list;
  });
  expect([seen, snapshotOf(here).list]).toEqual([[1], []]);
  await cluster.run(
    Promise.all([
      stm.atomic(() => here.map.set('key', 2)),
      cluster.memories[1].atomic(() => there.list.push(snapshotOf(there.map))),
    ]),
  );
  await cluster.atomic(() => here.list[0].set('more', 3));
  expect(Object.fromEntries(there.list[0])).toEqual({ key: 2, more: 3 });
});

test.each([1, 2, 3, 4])(
  'seed %i: it follows random changes to a graph, and old snapshots stay',
  async (seed) => {
    const random = seededRandom(seed);
    const pick = (items) => items[Math.floor(random() * items.length)];
    const cluster = new Cluster(2, seed);
    const roots = await cluster.share({
      list: [{}],
      map: seed === 1 ? largeMap() : new Map(),
      set: new Set(),
    });
    const change = (root) => {
      const objects = new Set([root]);
      for (const object of objects) {
        for (const value of object.values?.() ?? Object.values(object))
          if (typeof value === 'object') objects.add(value);
      }
      const [target, key] = [
        pick([root.map, pick([...objects]), pick([...objects])]),
        pick([0, 1, 2, -1, -2]),
      ];
      const value = pick([7, 8, {}, [], new Map(), pick([...objects])]);
      const isRemoval = random() < 0.3;
      if (target instanceof Map) isRemoval ? target.delete(key) : target.set(key, value);
      else if (target instanceof Set) isRemoval ? target.clear() : target.add(value);
      else if (Array.isArray(target)) target.splice(key, Number(isRemoval), value);
      else if (isRemoval) delete target[`field ${key}`];
      else target[`field ${key}`] = value;
    };
    let watched: unknown;
    cluster.memories[0].watch(
      () => snapshotOf(roots[0]),
      (snapshot) => {
        watched = snapshot;
      },
    );
    const history = [];
    for (let step = 0; step < (seed === 1 ? 40 : 150); step++) {
      const member = pick([0, 1]);
      await cluster.atomic(() => [change(roots[member]), random() < 0.5 && change(roots[member])], member);
      const expected = bytesOf(roots[0]);
      history.push([watched, expected]);
      if (step % 7 === 0) history.push([snapshotOf(roots[1]), expected]);
    }
    expect(history.findIndex(([snapshot, expected]) => bytesOf(snapshot) !== expected)).toBe(-1);
  },
);

test('the snapshot of a large Map reads as the Map does, however many changes it has seen', async () => {
  const cluster = new Cluster(1);
  const [map] = await cluster.share(largeMap());
  snapshotOf(map);
  for (let key = 0; key < 120; key++) {
    await cluster.atomic(() => [map.set(key, 'changed'), map.delete(key + 1), map.set('moved', key)]);
    const snapshot = snapshotOf(map);
    expect([snapshot.size, snapshot.get(key), snapshot.has(key + 1)]).toEqual([map.size, 'changed', false]);
  }
  const snapshot = snapshotOf(map);
  expect([...snapshot].join()).toBe([...map].join());
  expect(inspect(snapshot)).toBe(inspect(copyOf(map)));
  expect(() => structuredClone(snapshot)).toThrow('Pass copyOf(snapshot)');
  expect(structuredClone(copyOf(snapshot)).size).toBe(map.size);
});

test('after a checkpoint it shows the new state, and still shares what is unchanged', async () => {
  const { cluster, stm, here, there } = await clusterWithState();
  const seen = [];
  stm.store(() => here).subscribe((snapshot) => seen.push(snapshot));
  cluster.members[0].isConnected = false;
  await cluster.atomic(() => there.list.push(1), 1);
  cluster.members[0].install(cluster.members[1].snapshot());
  expect(seen.map(({ list }) => list)).toEqual([[], [1]]);
  expect(seen[1].map).toBe(seen[0].map);
});

describe('a store', () => {
  test('tells its subscribers at once, and then only of changes to what it selects', async () => {
    const { cluster, stm, here, there } = await clusterWithState();
    const { subscribe, get: current } = stm.store(() => ({ isBig: here.n > 1, list: here.list }));
    const [first, second] = [[], []];
    const unsubscribe = subscribe((value) => first.push(value));
    subscribe((value) => second.push(value));
    for (const body of [() => there.n++, () => there.other++, () => there.n++]) await cluster.atomic(body, 1);
    unsubscribe();
    await cluster.atomic(() => there.list.push(1), 1);
    expect(first).toEqual([
      { isBig: false, list: [] },
      { isBig: true, list: [] },
    ]);
    expect(second).toEqual([...first, { isBig: true, list: [1] }]);
    expect(current()).toBe(second[2]);
  });

  test('follows a held Date that the selector only copies', async () => {
    const cluster = new Cluster(1);
    const [date] = await cluster.share(new Date(0));
    const seen = [];
    cluster.memories[0].store(() => new Date(date).getTime()).subscribe((time) => seen.push(time));
    await cluster.atomic(() => date.setTime(5));
    expect(seen).toEqual([0, 5]);
  });

  test('without subscribers is current, and gives the same object until something changes', async () => {
    const { cluster, stm, here } = await clusterWithState();
    const store = stm.store(() => [here.n]);
    const before = store.get();
    await cluster.atomic(() => here.other++);
    expect(store.get()).toBe(before);
    await cluster.atomic(() => here.n++);
    expect([store.get(), get(store)]).toEqual([[1], [1]]);
  });

  test('keeps its value while the selector retries, and refuses use in a body', async () => {
    const { cluster, stm, here } = await clusterWithState();
    const store = stm.store((tx) => (here.n % 2 ? here.n : tx.retry()));
    const seen = [];
    store.subscribe((value) => seen.push(value));
    for (let step = 0; step < 3; step++) await cluster.atomic(() => here.n++);
    expect(seen).toEqual([undefined, 1, 3]);
    await expect(cluster.atomic(store.get)).rejects.toThrow(InvalidArgumentError);
  });
});
