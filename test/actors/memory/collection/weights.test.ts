import { describe, expect, test } from 'vitest';
import { Cluster, chunksOf, seededRandom } from '../cluster.ts';

const range = (length) => Array.from({ length }, (_, index) => index);
const countOf = (memory) => memory.preview(0).objectCount;
const factsOf = (memory) => JSON.stringify([countOf(memory), memory.size().bytes, memory.size().limitBytes]);

async function clusterAtFormat2(size = 1, limitBytes = 0) {
  const cluster = new Cluster(size);
  cluster.command((memory) => [memory.raiseFormat(2), memory.setLimit(limitBytes)]);
  await cluster.tick();
  return cluster;
}

/** Does what a leader does, until there is nothing more to do. */
async function idle(cluster, ticks = 20) {
  for (let tick = 0; tick < ticks; tick++) {
    if (cluster.memories[0].tick()) cluster.command((memory) => memory.collect());
    await cluster.tick();
  }
}

function randomBody(random, held, state) {
  const pick = (list) => list[Math.floor(random() * list.length)];
  const [a, b, index] = [pick(held), pick(held), Math.floor(random() * 40)];
  const length = pick([0, 3, 40, 900, 9000]);
  const value = pick([
    () => 'x'.repeat(length),
    () => 'ж'.repeat(length),
    () => new Uint8Array(length),
    () => ({ text: 'x'.repeat(length), next: b }),
    () => [1, 0.5, 7n, new Date(1), new Set([b, 'b'])],
    () => b,
    () => null,
  ]);
  const key = pick([index, `key ${index}`, 'k'.repeat(40), a]);
  return pick([
    () => Reflect.set(a, 'next', value()),
    () => Reflect.set(a, `field ${index}`, value()),
    () => delete a[`field ${index}`],
    () => range(20).map((at) => Reflect.set(a, `field ${at}`, at)),
    () => Reflect.set(state.items, index, value()),
    () => delete state.items[index],
    () => state.items.splice(40, 3, value()),
    () => state.map.set(key, value()),
    () => state.map.set(key, value()).delete(key),
    () => state.map.delete(key),
    () => random() < 0.1 && state.map.clear(),
  ]);
}

test.each([1, 2, 3])(
  'replicas that load snapshots free, weigh and refuse as one that replays the log, across the raise (seed %i)',
  async (seed) => {
    const cluster = new Cluster(1, seed);
    const random = seededRandom(seed);
    const [source] = cluster.members;
    const [state] = await cluster.share({
      items: range(1000).map(() => ({ next: {} })),
      map: new Map(),
      n: 0,
    });
    const held = state.items.slice(0, 40);
    const raiseAt = 30 + Math.floor(random() * 10);
    const seen = { frees: 0, refusals: 0 };
    for (let round = 0; round < 200; round++) {
      const [format, countBefore] = [round > raiseAt ? 2 : 1, countOf(source.memory)];
      const position = { slot: source.applied, history: source.history.save(), format };
      const reader =
        (round % 9 === 0 || round === raiseAt || round === raiseAt + 1) && source.memory.readSnapshot();
      const limitBytes = source.memory.size().bytes + Math.floor(random() * 8000) - 2000;
      if (round === raiseAt) cluster.command((memory) => memory.raiseFormat(2));
      if (round % 20 === 0) cluster.command((memory) => memory.setLimit(limitBytes));
      if (random() < 0.05) cluster.command((memory) => memory.collect());
      const body = randomBody(random, held, state);
      const outcome = source.memory.atomic(() => [body(), state.n++]).catch((error) => error);
      void outcome.then((result) => {
        seen.refusals += Number(result.code === 'STATE_FULL');
      });
      await cluster.tick();
      if (reader) {
        // One that has state of its own goes back to the snapshot, which makes it reuse its cells.
        const member = cluster.members.length < 4 ? cluster.join() : cluster.members[1 + (round % 3)];
        member.install({ ...position, chunks: chunksOf(reader) });
        member.receive();
      }
      // Marking ahead is a replica's own business.
      for (const memory of cluster.memories) if (random() < 0.1) memory.tick();
      expect([...new Set(cluster.memories.map(factsOf))], `round ${round}`).toHaveLength(1);
      seen.frees += Number(countOf(source.memory) < countBefore);
    }
    await idle(cluster, 40);
    expect([cluster.hashes.size, new Set(cluster.memories.map(factsOf)).size]).toEqual([1, 1]);
    expect(source.memory.countGarbage()).toBe(0);
    expect(Math.min(seen.frees, seen.refusals)).toBeGreaterThan(2);
  },
);

describe('garbage', () => {
  const replacements = {
    text: () => ({ text: 'x'.repeat(100_000) }),
    bytes: () => new Uint8Array(100_000),
  };

  test.each(Object.keys(replacements))(
    'of %s stays a small share of the state, with no idle time',
    async (kind) => {
      const cluster = await clusterAtFormat2();
      const [state] = await cluster.share({
        small: range(10_000).map(() => ({})),
        page: replacements[kind](),
      });
      const live = cluster.memories[0].size().bytes;
      let most = 0;
      for (let round = 0; round < 30; round++) {
        await cluster.atomic(() => Reflect.set(state, 'page', replacements[kind]()));
        most = Math.max(most, cluster.memories[0].size().bytes);
      }
      expect(most - live).toBeLessThan(live / 8 + 200_000);
    },
  );

  test('is freed at format 1 by the count of objects alone, as in release 1', async () => {
    const cluster = new Cluster(1);
    const [state] = await cluster.share({ small: range(10_000).map(() => ({})), page: replacements.text() });
    const before = countOf(cluster.memories[0]);
    for (const _ of range(20)) await cluster.atomic(() => Reflect.set(state, 'page', replacements.text()));
    expect(countOf(cluster.memories[0])).toBe(before + 20);
  });

  test('that was changed while a collection ran goes too', async () => {
    const cluster = await clusterAtFormat2();
    const [state] = await cluster.share({ ballast: range(3000), item: { n: 0 } });
    const { item } = state;
    await cluster.atomic(() => delete state.item);
    await cluster.atomic(() => item.n++);
    await idle(cluster);
    expect(countOf(cluster.memories[0])).toBe(2);
  });

  test('that is tiny does not make a trickle of writes collect a large state each time', async () => {
    const cluster = await clusterAtFormat2();
    const [state] = await cluster.share({ ballast: range(60_000), item: {} });
    for (let round = 0; round < 100; round++) {
      await cluster.atomic(() => Reflect.set(state, 'item', {}));
      await idle(cluster, 2);
    }
    expect(cluster.memories[0].size().collectedUnits / 60_000).toBeLessThan(20);
  });
});

test('a reader near the limit encodes ahead, and gives the state as it was', async () => {
  const cluster = await clusterAtFormat2(1, 1_100_000);
  const [pages] = await cluster.share(range(10).map((index) => String(index).repeat(100_000)));
  const [source] = cluster.members;
  const [hash, reader] = [source.memory.stateHash(), source.memory.readSnapshot()];
  for (const index of range(10))
    await cluster.atomic(() => Reflect.set(pages, index, { text: 'x'.repeat(99_000) }));
  let copies = 0;
  const { preserve } = reader;
  reader.preserve = (cell) => [copies++, preserve.call(reader, cell)];
  await cluster.atomic(() => pages.pop());
  const late = cluster.join();
  late.install({ chunks: chunksOf(reader), slot: 0, history: new Float64Array(2), format: 2 });
  expect([copies, late.memory.stateHash()]).toEqual([0, hash]);
});
