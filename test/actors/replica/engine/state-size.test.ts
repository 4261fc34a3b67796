import { StateFullError } from 'paxos-stm';
import { SimulatedCluster } from 'paxos-stm/testing';
import { describe, expect, test, vi } from 'vitest';
import { ownLimitOf } from '../../../../actors/replica/engine/state-limit.ts';
import { byRole, range } from '../../../support/simulated-cluster.ts';

const MIB = 2 ** 20;
const page = (length = 10_000) => ({ text: 'x'.repeat(length) });
const bytesOn = (cluster, id) =>
  [...cluster.disk(id).records.values()].reduce((sum, { length }) => sum + length, 0);
const sizesOf = (cluster) => cluster.ids.map((id) => cluster.stm(id).status().stateBytes);
const limitsOf = (cluster, ids = cluster.ids) => ids.map((id) => cluster.stm(id).status().maxStateBytes);

async function start(options) {
  const cluster = await new SimulatedCluster(options).start();
  await cluster.settle(
    cluster.stm(0).shared('state', () => ({ pages: new Map(), list: [], n: 0, page: page() })),
  );
  await cluster.converge();
  const call = (id, body) => cluster.stm(id).atomic((tx) => void body(tx.registry.get('state')));
  const outcomeOf = (id, body) =>
    call(id, body).then(
      () => 'committed',
      (error) => error.code,
    );
  const write = (body, id = 0) => cluster.settle(outcomeOf(id, body));
  const fill = async (id = 0) => {
    let key = 0;
    while ((await write(({ pages }) => pages.set(key, page()), id)) === 'committed')
      expect(++key).toBeLessThan(1000);
    return key;
  };
  return { cluster, call, outcomeOf, write, fill };
}

describe('after deletions', () => {
  async function startLarge() {
    const started = await start({ voters: 2, checkpointBytes: 100_000 });
    await started.write(({ list }) => list.push(...range(5000).map(() => ({}))));
    for (const key of range(8)) await started.write(({ pages }) => pages.set(key, page(MIB)));
    for (const _ of range(2)) await started.cluster.settle(started.cluster.stm(0).commit());
    expect(bytesOn(started.cluster, 0)).toBeGreaterThan(16 * MIB);
    return started;
  }

  test('state and stores shrink with nobody writing, and then nothing more is written', async () => {
    const { cluster, write } = await startLarge();
    await write(({ pages }) => pages.clear());
    await cluster.run(2000);
    expect(Math.max(...sizesOf(cluster))).toBeLessThan(2 * MIB);
    expect(Math.max(bytesOn(cluster, 0), bytesOn(cluster, 1))).toBeLessThan(MIB);
    const written = vi.fn();
    for (const id of cluster.ids) cluster.disk(id).listeners.add(written);
    await cluster.run(10_000);
    expect(written).not.toHaveBeenCalled();
  });

  test('the large checkpoint goes even if the replica restarts after the first small one', async () => {
    const { cluster, write } = await startLarge();
    await write(({ pages }) => pages.clear());
    const { applied } = cluster.stm(0).status();
    await cluster.until(() => cluster.stm(0).status().checkpointed >= applied);
    cluster.crash(0);
    expect(bytesOn(cluster, 0)).toBeGreaterThan(8 * MIB);
    await cluster.start();
    await cluster.run(2000);
    expect(bytesOn(cluster, 0)).toBeLessThan(MIB);
  });
});

describe('a full state', () => {
  const maxStateBytes = 300_000;

  test.each([
    { voters: 1, id: 0 },
    { voters: 3, id: 100 },
  ])('refuses growth only, until something is deleted ($voters voters)', async ({ voters, id }) => {
    const { cluster, call, write, fill } = await start({ voters, nonVoters: 1, maxStateBytes });
    const count = await fill(id);
    const { stateBytes } = cluster.stm(id).status();
    expect(stateBytes).toBeGreaterThan(maxStateBytes - 11_000);
    expect(stateBytes).toBeLessThanOrEqual(maxStateBytes);
    const hash = await cluster.converge();
    const refused = call(id, (state) => [state.n++, state.pages.delete('none'), state.list.push(page())]);
    await expect(cluster.settle(refused)).rejects.toThrow(StateFullError);
    expect(await cluster.converge()).toBe(hash);

    const bodies = [
      (state) => expect(state.pages.size).toBe(count),
      (state) => Object.assign(state, { n: 0.5 }),
      (state) => Object.assign(state.page, { text: 'y'.repeat(10_000) }),
      ...range(10).map(() => (state) => Object.assign(state, { page: page() })),
      ({ pages }) => [pages.delete(0), pages.set('moved', page())],
      (state) => Object.assign(state, { pages: new Map() }),
      ({ pages }) => pages.set(0, page(200_000)),
    ];
    for (const body of bodies) expect(await write(body, id), String(body)).toBe('committed');
  });

  test('does not hold garbage against a write that follows a deletion at once', async () => {
    const { write, fill } = await start({ maxStateBytes: 600_000 });
    await write(({ list }) => list.push(...range(20_000).fill(null)));
    await fill();
    await write(({ pages }) => pages.delete(0));
    expect(await write(({ pages }) => pages.set(0, page()))).toBe('committed');
  });

  test('does not take a longer chain for a replacement', async () => {
    const { write, fill } = await start({ voters: 1, maxStateBytes });
    await fill();
    expect(await write((state) => Object.assign(state, { page: { ...page(9900), next: state.page } }))).toBe(
      'STATE_FULL',
    );
  });

  test('stops objects that only seem replaced within an eighth of the limit', async () => {
    const { cluster, write, fill } = await start({ voters: 1, maxStateBytes });
    await write((state) => Object.assign(state.page, { pages: state.pages }));
    await fill();
    const outcomes = [];
    const add = (state) => {
      state.page = { ...page(), pages: state.pages };
      state.list.push(state.page);
    };
    for (const _ of range(10)) outcomes.push(await write(add));
    expect([outcomes[0], outcomes.at(-1)]).toEqual(['committed', 'STATE_FULL']);
    expect(sizesOf(cluster)[0]).toBeLessThan(maxStateBytes * 1.125 + 11_000);
  });

  test('is never passed by many calls on several replicas, and answers each truly and soon', async () => {
    const { cluster, outcomeOf } = await start({ nonVoters: 1, maxStateBytes });
    let most = 0;
    cluster.stm(0).onStatus(({ stateBytes }) => {
      most = Math.max(most, stateBytes);
    });
    const calls = cluster.ids.flatMap((id) =>
      range(300).map(() => outcomeOf(id, ({ list }) => list.push(page(500)))),
    );
    const outcomes = await cluster.settle(Promise.all(calls));
    await cluster.converge();
    const length = await cluster.settle(cluster.stm(0).atomic((tx) => tx.registry.get('state').list.length));
    expect(new Set(outcomes)).toEqual(new Set(['committed', 'STATE_FULL']));
    expect(outcomes.filter((outcome) => outcome === 'committed')).toHaveLength(length);
    expect(maxStateBytes - most).toBeGreaterThanOrEqual(0);
    expect(maxStateBytes - most).toBeLessThan(1000);
    expect(cluster.stm(0).status().applied).toBeLessThan(150);
  });

  test('is announced twice, and again after it has shrunk and grown', async () => {
    const logger = { debug() {}, info() {}, error() {}, warn: vi.fn() };
    const { cluster, write } = await start({ voters: 1, maxStateBytes, logger });
    const warnings = () =>
      logger.warn.mock.calls.filter(([, message]) => message.includes('STATE_FULL')).length;
    const counts = [];
    for (const share of [0.7, 0.85, 0.9, 0.97, 0.9, 0.97, 0.1, 0.85]) {
      await write((state) => Object.assign(state.page, page(share * maxStateBytes)));
      await cluster.run(300);
      counts.push(warnings());
    }
    expect(counts).toEqual([0, 1, 1, 2, 2, 2, 2, 3]);
  });
});

describe('the limit', () => {
  test('is the lowest among the voters, stays while that one is away, and rises with it', async () => {
    const { cluster } = await start({ nonVoters: 1 });
    expect(limitsOf(cluster)).toEqual([null, null, null, null]);
    const [, small, other] = byRole(cluster);
    cluster.boot(small, { maxStateBytes: MIB });
    cluster.boot(100, { maxStateBytes: 1024 });
    await cluster.run(2000);
    expect(limitsOf(cluster)).toEqual([MIB, MIB, MIB, MIB]);
    for (const id of cluster.voters) cluster.crash(id);
    for (const id of cluster.voters) if (id !== small) cluster.boot(id);
    await cluster.run(5000);
    expect([cluster.stm(other).status().phase, ...limitsOf(cluster, [other])]).toEqual(['running', MIB]);
    cluster.boot(small, { maxStateBytes: 2 * MIB });
    await cluster.run(2000);
    expect(limitsOf(cluster)).toEqual([2 * MIB, 2 * MIB, 2 * MIB, 2 * MIB]);
  });

  test('may be set below the state, which can then be changed and cut down', async () => {
    const { cluster, write } = await start({ voters: 1 });
    for (const key of range(20)) await write(({ pages }) => pages.set(key, page()));
    await cluster.settle(cluster.boot(0, { maxStateBytes: 50_000 }).started);
    const outcomes = [
      await write(({ list }) => list.push(1)),
      await write((state) => Object.assign(state, { page: page() })),
      await write((state) => Object.assign(state, { pages: new Map() })),
      await write(({ list }) => list.push(1)),
    ];
    expect(outcomes).toEqual(['STATE_FULL', 'committed', 'committed', 'committed']);
  });

  test('only warns at format 1, whose rules have none', async () => {
    const logger = { debug() {}, info() {}, error() {}, warn: vi.fn() };
    const { cluster, write } = await start({ voters: 1, format: 1, maxStateBytes: 20_000, logger });
    expect(await write(({ list }) => list.push(page(50_000)))).toBe('committed');
    await cluster.run(300);
    expect(limitsOf(cluster)).toEqual([null]);
    expect(logger.warn).toHaveBeenCalledWith(
      expect.anything(),
      expect.stringContaining('does not stop them'),
    );
  });

  test('follows from the heap unless it is given', () => {
    expect(ownLimitOf(undefined, 256 * MIB).bytes / MIB).toBeCloseTo(168);
    expect(ownLimitOf(5000, 256 * MIB).bytes).toBe(5000);
  });
});
