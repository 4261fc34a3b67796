import { copyOf, LimitExceededError } from 'paxos-stm';
import { expect, test } from 'vitest';
import { Cluster } from './cluster.ts';

test('a transaction over 16 MiB is refused before anything is sent', async () => {
  const cluster = new Cluster(1);
  const [list] = await cluster.share([]);
  const [stm] = cluster.memories;
  const sparse = Object.assign([], { 4e9: 1 });
  for (const body of [
    () => list.push('x'.repeat(2 ** 24)),
    () => Object.assign(list, { length: 4e9 }),
    () => list.push(sparse),
  ]) {
    await expect(stm.atomic(body)).rejects.toThrow(LimitExceededError);
  }
  expect([stm.hasUnsent(), list.length]).toEqual([false, 0]);
  await cluster.atomic(() => list.push('x'.repeat(2 ** 24 - 1000)));
  expect(list[0]).toHaveLength(2 ** 24 - 1000);
});

test('the call after 100,000 pending ones is refused, reads go on, and the rest commit', async () => {
  const cluster = new Cluster(1);
  const [counter] = await cluster.share({ n: 0 });
  const [stm] = cluster.memories;
  const increment = () => counter.n++;
  const calls = Array.from({ length: 100_000 }, () => stm.atomic(increment));
  await expect(stm.atomic(increment)).rejects.toThrow(LimitExceededError);
  expect(await stm.atomic(() => counter.n)).toBe(0);
  cluster.limitBytes = 2 ** 20;
  await cluster.run(Promise.all(calls));
  expect(counter.n).toBe(100_000);
});

test('a list of 100,000 linked objects is committed, copied, transferred and freed', async () => {
  const cluster = new Cluster(1);
  let head = null;
  for (let count = 0; count < 100_000; count++) head = { next: head };
  const [list] = await cluster.share(head);
  let length = 0;
  for (let node = copyOf(list); node; node = node.next) length++;
  const late = cluster.join();
  late.install(cluster.members[0].snapshot());
  expect([length, late.memory.preview(0).objectCount, cluster.hashes.size]).toEqual([100_000, 100_000, 1]);
  await cluster.run(cluster.memories[0].removeFromRegistry('value'));
  for (let slots = 0; slots < 500; slots++) cluster.append(new Uint8Array(0));
  await cluster.tick();
  expect(late.memory.preview(0).objectCount).toBe(0);
});

test('one change to a huge collection ships as much as one to a small collection', async () => {
  const sizesFor = async (length) => {
    const cluster = new Cluster(1);
    const list = Array.from({ length }, (_, index) => index);
    const [it] = await cluster.share({ list, map: new Map(list.entries()), bytes: new Uint8Array(length) });
    const sizes = [];
    for (const body of [
      () => it.map.set(5, 0),
      () => it.map.delete(6),
      () => it.list.push(0),
      () => it.list.shift(),
      () => it.list.unshift(0),
      () => it.bytes.set([1, 2], 3),
      () => it.map.clear(),
    ]) {
      await cluster.atomic(body);
      sizes.push(cluster.log.at(-1).bytes.length);
    }
    return sizes;
  };
  const [small, huge] = [await sizesFor(10), await sizesFor(200_000)];
  // A large index takes two more bytes.
  expect(huge.map((size, index) => size - small[index])).toEqual([0, 0, 2, 0, 0, 0, 0]);
});
