import { OutcomeUnknownError } from 'paxos-stm';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Cell, NO_CONTENT } from '../../../../actors/memory/heap/cell.ts';
import { Cluster, chunksOf } from '../cluster.ts';
import { Item } from '../fixtures.ts';

test('come in small chunks, and show the state as it was while commits go on', async () => {
  const cluster = new Cluster(1);
  const entries = Array.from({ length: 40_000 }, (_, index) => [`key ${index}`, { index }]);
  const [state] = await cluster.share({ map: new Map(entries), list: Array(100_000).fill('text') });
  const [source] = cluster.members;
  const [hash, slot, history] = [source.memory.stateHash(), source.applied, source.history.save()];
  const reader = source.memory.readSnapshot();
  const chunks = [];
  for (let chunk = reader.next(); chunk; chunk = reader.next()) {
    const index = 39_999 - chunks.push(chunk) * 2;
    await cluster.atomic(() => [
      state.map.get(`key ${index}`).index++,
      state.map.delete(`key ${index + 1}`),
      state.list.shift(),
    ]);
  }
  expect(chunks.length).toBeGreaterThan(5);
  expect(Math.max(...chunks.map((chunk) => chunk.length))).toBeLessThan(300_000);
  const late = cluster.join();
  late.install({ chunks, slot, history });
  expect(late.memory.stateHash()).toBe(hash);
  await cluster.tick();
  expect(cluster.hashes.size).toBe(1);
});

test('a reader outlives an install', async () => {
  const cluster = new Cluster(2);
  const [here] = await cluster.share({ gone: [1], n: 0 });
  const [ahead, behind] = cluster.members;
  const [hash, reader] = [behind.memory.stateHash(), behind.memory.readSnapshot()];
  behind.isConnected = false;
  await cluster.atomic(() => [here.n++, delete here.gone]);
  behind.install(ahead.snapshot());
  const late = cluster.join();
  late.install({ chunks: chunksOf(reader), slot: 0, history: new Float64Array(2) });
  expect(late.memory.stateHash()).toBe(hash);
});

test.each([undefined, 'unknown'])(
  'catching up keeps references, watchers and a pending commit (%s)',
  async (outcome) => {
    const cluster = new Cluster(2);
    const [here, there] = await cluster.share({ map: new Map([['old', { n: 1 }]]), when: new Date(1) });
    const [ahead, behind] = cluster.members;
    const [seen, item, old, when] = [[], new Item(), there.map.get('old'), there.when];
    behind.memory.watch(
      () => [...there.map.keys()],
      (keys) => seen.push(keys),
    );
    const body = vi.fn(() => there.map.set('new', item).size);
    const call = behind.memory.atomic(body).catch((error) => error);
    behind.send();
    behind.isConnected = false;
    await cluster.tick();
    await cluster.atomic(() => [here.map.delete('old'), here.map.get('new').n++, here.when.setTime(2)]);
    behind.install(ahead.snapshot(), outcome);
    expect(await call).toEqual(outcome ? expect.any(OutcomeUnknownError) : 2);
    expect(there.map.get('new')).toBe(item);
    expect([item.n, old.n, +new Date(when), seen, body.mock.calls.length]).toEqual([
      1,
      1,
      2,
      [['old'], ['new']],
      1,
    ]);
  },
);

test('a replica lets go of its old state before it decodes any of the new', async () => {
  const cluster = new Cluster(2);
  const [here] = await cluster.share([{ n: 1 }, { n: 2 }]);
  const [ahead, behind] = cluster.members;
  behind.isConnected = false;
  await cluster.atomic(() => here[0].n++);
  const replaced = vi.spyOn(Cell.prototype, 'replaceContent');
  onTestFinished(() => replaced.mockRestore());
  behind.install(ahead.snapshot());
  const steps = replaced.mock.calls.map(([content]) => (content === NO_CONTENT ? 'empty' : 'fill'));
  expect(steps).toEqual([...Array(4).fill('empty'), ...Array(4).fill('fill')]);
});

test('objects that arrive through the log during a load keep their identity', async () => {
  const cluster = new Cluster(2);
  const [here, there] = await cluster.share([]);
  const [ahead, behind] = cluster.members;
  behind.isConnected = false;
  await cluster.atomic(() => here.push({ n: 1 }));
  await cluster.atomic(() => here[0].n++);
  const { chunks, ...position } = ahead.snapshot();
  const loader = behind.memory.loadSnapshot(1);
  for (const chunk of chunks) loader.add(chunk);
  expect(there.length).toBe(0);
  behind.applyNext();
  const [arrived] = there;
  behind.install({ ...position, chunks: [] }, undefined, loader);
  expect([there[0] === arrived, arrived.n]).toEqual([true, 2]);
});
