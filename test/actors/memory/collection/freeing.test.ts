import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { NoTransactionError } from 'paxos-stm';
import { describe, expect, test } from 'vitest';
import { Cluster, chunksOf, seededRandom } from '../cluster.ts';
import { Item } from '../fixtures.ts';

const countsOf = (cluster) => cluster.memories.map((memory) => memory.preview(0).objectCount);

describe('freeing', () => {
  test('takes what the registry no longer reaches, cycles included', async () => {
    const cluster = new Cluster(2);
    const ring = { next: { next: undefined } };
    ring.next.next = ring;
    const [here] = await cluster.share({ ring, kept: [] });
    expect(countsOf(cluster)).toEqual([4, 4]);
    await cluster.atomic(() => delete here.ring);
    expect(countsOf(cluster)).toEqual([2, 2]);
  });

  test('leaves a held reference its last state, and it can be stored again', async () => {
    const cluster = new Cluster(2);
    const [here, there] = await cluster.share({ list: [{ n: 1 }] });
    const inner = there.list[0];
    await cluster.run(cluster.memories[0].removeFromRegistry('value'));
    expect([countsOf(cluster), there]).toEqual([[0, 0], { list: [{ n: 1 }] }]);
    expect(() => inner.n++).toThrow(NoTransactionError);
    await cluster.atomic(() => here.list[0].n++);
    await cluster.atomic((tx) => [here.list.push('more'), tx.registry.set('again', here)]);
    expect(await cluster.run(cluster.memories[1].getFromRegistry('again'))).toBe(there);
    expect([inner.n, there.list[1], countsOf(cluster)]).toEqual([2, 'more', [3, 3]]);
  });

  test('a transaction under way is run again if its object is freed, or freed and stored again', async () => {
    const cluster = new Cluster(2);
    const [here, there] = await cluster.share({ item: { n: 1 }, copy: 0, kept: null });
    const [item, sameItem] = [here.item, there.item];
    cluster.members[1].isConnected = false;
    const late = [
      () => Object.assign(there, { copy: sameItem.n }),
      () => Object.assign(there, { kept: sameItem }),
    ];
    const calls = Promise.all(late.map((body) => cluster.memories[1].atomic(body)));
    await cluster.atomic(() => delete here.item);
    await cluster.atomic(() => [item.n++, Object.assign(here, { item })]);
    await cluster.atomic(() => delete here.item);
    cluster.members[1].isConnected = true;
    await cluster.run(calls);
    expect([here.copy, here.kept === item, cluster.members[0].aborts]).toEqual([2, true, 2]);
  });

  test('lets the engine reclaim freed and rolled-back objects', async () => {
    setFlagsFromString('--expose-gc');
    const collectGarbage = runInNewContext('gc');
    const cluster = new Cluster(2);
    const [here, there] = await cluster.share({ item: new Item() });
    const references = [new WeakRef(here.item), new WeakRef(there.item)];
    const abandoned = (tx) => [
      Object.assign(here, { item: new Item() }),
      references.push(new WeakRef(here.item)),
      tx.rollback(),
    ];
    await cluster.atomic(abandoned).catch(() => {});
    await cluster.atomic(() => delete here.item);
    await cluster.tick();
    collectGarbage();
    expect(references.map((reference) => reference.deref())).toEqual([undefined, undefined, undefined]);
  });

  test.each([1, 2, 3])(
    'happens in the same slot on replicas that join in mid-collection (seed %i)',
    async (seed) => {
      const cluster = new Cluster(1, seed);
      const random = seededRandom(seed);
      const pick = (list) => list[Math.floor(random() * list.length)];
      const [roots] = await cluster.share(Array.from({ length: 2000 }, () => ({ next: { next: null } })));
      const held = roots.slice(0, 40);
      const counts = new Set();
      for (let round = 0; round < 300; round++) {
        const [a, b, index] = [pick(held), pick(held), Math.floor(random() * 40)];
        const body = pick([
          () => Reflect.set(a, 'next', b),
          () => Reflect.set(a, 'next', { next: b.next }),
          () => Reflect.set(roots, index, pick([null, null, a])),
          () => roots.splice(40, 10),
        ]);
        // A reader made before a slot and read after it must give the state before that slot.
        const [source] = cluster.members;
        const opened = round % 37 === 0 && {
          reader: source.memory.readSnapshot(),
          slot: source.applied,
          history: source.history.save(),
        };
        await cluster.atomic(() => [body(), roots.push(0)]);
        if (opened) cluster.join().install({ ...opened, chunks: chunksOf(opened.reader) });
        await cluster.tick();
        expect(new Set(countsOf(cluster)).size, `round ${round}`).toBe(1);
        counts.add(countsOf(cluster)[0]);
      }
      expect(cluster.hashes.size).toBe(1);
      expect(Math.min(...counts)).toBeLessThan(3000);
    },
  );
});

test('objects whose ids agree in their low bits are kept apart', async () => {
  const cluster = new Cluster(2);
  // The two replicas draw ids that differ only in their highest bit.
  const draws = [0.25, 0.5, 0.75, 0.5];
  cluster.clock.random = () => draws.shift();
  for (const [member, label] of ['a', 'b'].entries())
    await cluster.atomic((tx) => void tx.registry.set(label, { n: member }), member);
  await cluster.atomic((tx) => tx.registry.get('b').n++);
  await cluster.atomic((tx) => tx.registry.delete('a'));
  expect(await cluster.atomic((tx) => ++tx.registry.get('b').n, 1)).toBe(3);
  expect([draws, countsOf(cluster), cluster.members[0].aborts]).toEqual([[], [1, 1], 0]);
});
