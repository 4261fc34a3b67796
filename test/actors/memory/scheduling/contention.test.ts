import { RollbackError } from 'paxos-stm';
import { expect, test } from 'vitest';
import { encodeBatch, encodeTransaction } from '../../../../actors/memory/format/batch.ts';
import { ByteWriter } from '../../../../actors/memory/format/bytes.ts';
import { Cluster, seededRandom } from '../cluster.ts';

/** Keeps `count` callers busy on a member until `stop.isSet`. */
function keepBusy(cluster, member, count, body, stop) {
  const waits = [];
  const caller = async () => {
    while (!stop.isSet) {
      const since = cluster.now;
      await cluster.memories[member].atomic(body);
      waits.push(cluster.now - since);
    }
  };
  return { waits, done: Promise.all(Array.from({ length: count }, caller)) };
}

test('callers on one hot field go as a chain, not one per round trip', async () => {
  const cluster = new Cluster();
  const [here, there] = await cluster.share({ n: 0 });
  const slots = cluster.log.length;
  const results = await cluster.run(
    Promise.all(Array.from({ length: 500 }, () => cluster.memories[0].atomic(() => ++here.n))),
  );
  expect(results).toEqual(Array.from({ length: 500 }, (_, index) => index + 1));
  expect([there.n, cluster.log.length - slots, cluster.members[0].aborts]).toEqual([500, 1, 0]);
});

test('no caller is answered from the writes of a chain that then aborts', async () => {
  const cluster = new Cluster(2);
  const [here, there] = await cluster.share({ stock: 3 });
  const buy = (tx) => (here.stock > 0 ? here.stock-- : tx.rollback());
  const call = () => cluster.memories[0].atomic(buy).catch((error) => error.name);
  const calls = [await cluster.run(call()), ...Array.from({ length: 4 }, call)];
  // The chain sells out, but this restocking reaches the log first.
  const restock = cluster.memories[1].atomic(() => Object.assign(there, { stock: 3 }));
  cluster.members[1].send();
  const [results] = await cluster.run(Promise.all([Promise.all(calls), restock]));
  expect(cluster.members[0].aborts).toBe(2);
  expect(results.sort()).toEqual([1, 2, 3, 3, 'RollbackError']);
});

test('a slow replica gets its turn against a fast one', async () => {
  const cluster = new Cluster();
  const all = await cluster.share({ n: 0 });
  cluster.members[1].delay = 60;
  const stop = { isSet: false };
  const [fast, slow] = [0, 1].map((member) => keepBusy(cluster, member, 4, () => all[member].n++, stop));
  await cluster.tick(3000);
  expect(slow.waits.length).toBeGreaterThanOrEqual(12);
  stop.isSet = true;
  await cluster.run(Promise.all([fast.done, slow.done]));
  expect(Math.max(...slow.waits)).toBeLessThan(1000);
  expect(all[2].n).toBe(fast.waits.length + slow.waits.length);
});

test.each([
  ['on a third replica', 2, (it) => it.hot++],
  ['on a replica whose writes to the hot field read it', 0, (it) => [it.hot++, it.other]],
])('a slow replica that keeps losing does not hold up another field %s', async (_where, member, writeHot) => {
  const cluster = new Cluster();
  const all = await cluster.share({ hot: 0, other: 0 });
  cluster.members[1].delay = 400;
  const stop = { isSet: false };
  const hot = keepBusy(cluster, 0, 1, () => writeHot(all[0]), stop);
  const other = keepBusy(cluster, member, 1, () => all[member].other++, stop);
  await cluster.tick(5);
  const slow = cluster.memories[1].atomic(() => all[1].hot++);
  await cluster.run(slow, 8000);
  stop.isSet = true;
  await cluster.run(Promise.all([hot.done, other.done]));
  expect(Math.max(...hot.waits)).toBeGreaterThan(640);
  expect(Math.max(...other.waits)).toBeLessThan(10);
});

test('an origin that keeps claiming a field cannot hold a call back for ever', async () => {
  const cluster = new Cluster(1);
  const [it] = await cluster.share({ n: 0 });
  await cluster.atomic(() => it.n++);
  const [{ reads }] = cluster.memories[0].decode(cluster.log.at(-1).bytes)[0].transactions;
  const writer = new ByteWriter();
  const loser = encodeTransaction(writer, {
    losses: 2 ** 32 - 1,
    reads,
    writes: [],
    creations: [],
    changes: [],
  });
  const claim = async () => {
    cluster.append(encodeBatch(writer, [{ start: 0, transactions: [loser] }]));
    await cluster.tick();
  };
  await claim();
  const call = cluster.memories[0].atomic(() => it.n++);
  let seconds = 0;
  for (; it.n < 2 && seconds < 60; seconds++) {
    cluster.now += 1000;
    await claim();
  }
  expect(seconds).toBeGreaterThan(8);
  expect(seconds).toBeLessThanOrEqual(17);
  await call;
});

test.each([0, 1])('a big transaction on replica %i gets its turn against many small ones', async (member) => {
  const cluster = new Cluster(2);
  const all = await cluster.share({ cells: Array(500).fill(0), total: 0 });
  for (const each of cluster.members) each.delay = 1;
  const [stop, random] = [{ isSet: false }, seededRandom(1)];
  const small = keepBusy(cluster, 0, 20, () => all[0].cells[Math.floor(random() * 500)]++, stop);
  await cluster.tick(10);
  const it = all[member];
  const sum = cluster.memories[member].atomic(() =>
    Object.assign(it, { total: it.cells.reduce((a, b) => a + b) }),
  );
  expect((await cluster.run(sum, 30)).total).toBeGreaterThan(0);
  stop.isSet = true;
  await cluster.run(small.done);
});

test('the claim of a replica that has crashed holds the others up only briefly', async () => {
  const cluster = new Cluster(2);
  const all = await cluster.share({ n: 0 });
  cluster.members[1].delay = 2;
  const stop = { isSet: false };
  const survivor = keepBusy(cluster, 0, 1, () => all[0].n++, stop);
  void cluster.memories[1].atomic(() => all[1].n++);
  while (cluster.members[0].aborts < 1) await cluster.tick();
  cluster.members[1].isConnected = false;
  const slots = cluster.log.length;
  await cluster.tick(30);
  expect(cluster.log.length - slots).toBeLessThanOrEqual(1);
  await cluster.tick(30);
  stop.isSet = true;
  await cluster.run(survivor.done);
  expect(Math.max(...survivor.waits)).toBeLessThan(45);
});

test('every job of a queue is taken exactly once by consumers that retry', async () => {
  const cluster = new Cluster();
  const queues = await cluster.share([]);
  const taken = Array.from({ length: 90 }, (_, index) =>
    cluster.memories[index % 3].atomic((tx) => queues[index % 3].shift() ?? tx.retry()),
  );
  for (let id = 0; id < 90; id += 9)
    await cluster.atomic(() => [0, 1, 2, 3, 4, 5, 6, 7, 8].map((n) => queues[1].push({ id: id + n })), 1);
  const jobs = await cluster.run(Promise.all(taken), 100);
  expect(jobs.map(({ id }) => id).sort((a, b) => a - b)).toEqual([...Array(90).keys()]);
});

/** One step on a small graph. The result says what it saw, so that a replay can check it. */
function step({ boxes, queue, spare }, seed) {
  const random = seededRandom(seed);
  const below = (limit) => Math.floor(random() * limit);
  const [key, other] = [below(6), below(6)];
  const box = boxes.get(key);
  return [
    () => boxes.set(key, { n: below(9), tags: [seed] }).size,
    () => boxes.delete(key),
    () => box && [box.n++, box.tags.push(seed)],
    () => box && queue.push(box),
    () => queue.length > 0 && boxes.set(other, queue.shift()).get(other).n,
    () => queue.length > 3 && queue.splice(1, 2).length,
    () => box && boxes.has(other) && Object.assign(box, { next: boxes.get(other) }).n,
    () => box?.next && box.next.n++,
    () => [spare[key]++, spare[other]],
    () => (box?.n % 2 ? [box.n++, 'undo'] : [[...boxes.keys()], queue[1]?.n]),
  ][below(10)]();
}

test.each([1, 2, 3, 4, 5, 6])(
  'concurrent histories replay one by one, in log order (seed %i)',
  async (seed) => {
    const cluster = new Cluster(3, seed);
    const random = seededRandom(seed);
    const create = () => ({
      boxes: new Map(),
      queue: [],
      spare: Array(6).fill(0),
      ballast: Array(seed * 2000).fill(0),
    });
    const states = await cluster.share(create());
    // Adding a new key conflicts with nothing, so this records the commit order without affecting it.
    const orders = await cluster.share(new Set(), 'order');
    cluster.limitBytes = 600;
    const results = new Map();
    let lastSeed = seed * 10_000;
    const caller = async (member) => {
      for (let count = 0; count < 40; count++) {
        const own = ++lastSeed;
        const body = (tx) => {
          const result = JSON.stringify(step(states[member], own));
          if (result?.includes('undo')) tx.rollback();
          orders[member].add(own);
          return result;
        };
        await cluster.memories[member].atomic(body).then(
          (result) => results.set(own, result),
          (error) => expect(error).toBeInstanceOf(RollbackError),
        );
      }
    };
    let isDone = false;
    const callers = Promise.all(Array.from({ length: 12 }, (_, index) => caller(index % 3))).finally(() => {
      isDone = true;
    });
    while (!isDone && cluster.now < 20_000) {
      const [member, source] = [0, 0].map(() => cluster.members[Math.floor(random() * 3)]);
      if (member.inFlight.length === 0) member.delay = Math.floor(random() * 4);
      if (random() < 0.2 && source.applied > member.applied) member.install(source.snapshot());
      await cluster.tick();
    }
    await cluster.run(callers, 1);
    await cluster.tick(20);

    const model = create();
    expect([...orders[0]].map((own) => [own, JSON.stringify(step(model, own))])).toEqual(
      [...orders[0]].map((own) => [own, results.get(own)]),
    );
    expect(orders[0].size).toBe(results.size);
    expect(cluster.hashes.size).toBe(1);
    expect(new Set(cluster.memories.map((memory) => memory.preview(0).objectCount)).size).toBe(1);
    expect(cluster.members[0].aborts).toBeGreaterThan(0);
  },
);

test('a slow replica gets its turn though unrelated writes keep turning the write history over', async () => {
  const cluster = new Cluster(2);
  const [fast, slow] = await cluster.share({ cells: Array(33_000).fill(0), own: 0 });
  cluster.members[0].delay = 3;
  cluster.members[1].delay = 20;
  const stop = { isSet: false };
  const bulk = keepBusy(cluster, 0, 1, () => void fast.cells.fill(cluster.now), stop);
  await cluster.tick(10);
  const call = cluster.memories[1].atomic(() => slow.own++).then(() => (stop.isSet = true));
  for (let ticks = 0; ticks < 400 && !stop.isSet; ticks++) await cluster.tick(1);
  expect([stop.isSet, cluster.members[1].aborts > 2]).toEqual([true, true]);
  await cluster.run(Promise.all([call, bulk.done]));
});
