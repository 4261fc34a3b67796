import { describe, expect, test } from 'vitest';
import { replicaOf } from '../../../actors/replica/api/stm.ts';
import {
  append,
  appendMany,
  byRole,
  clusterWithLog,
  expectLogEverywhere,
  forwardBatch,
  keysOn,
  range,
  track,
} from '../../support/simulated-cluster.ts';

const phasesOf = (cluster) => cluster.ids.map((id) => cluster.stm(id).status().phase);
const restart = (cluster, id, options = {}) => cluster.settle(cluster.boot(id, options).started);

/** These tests break on purpose what the simulation's invariants guard. */
function ignoreInvariants(cluster) {
  Object.defineProperty(cluster.invariants, 'violation', { get() {}, set() {} });
}

/** Plants a bug in one replica: it leaves out the next change that it should apply. */
function skipNextChange(cluster, id) {
  const { memory } = replicaOf(cluster.stm(id));
  memory.apply = () => delete memory.apply;
}

async function clusterWithCounter(options) {
  const errors = [];
  const cluster = await clusterWithLog({ ...options, onError: (error) => errors.push(error.code) });
  await cluster.settle(cluster.stm(0).shared('counter', () => ({ n: 0 })));
  await cluster.converge();
  const set = (id, n) =>
    cluster.stm(id).atomic((tx) => void Object.assign(tx.registry.get('counter'), { n }));
  return { cluster, errors, set };
}

describe('a replica whose state differs', () => {
  test('stops every voter, which says why, until it comes back empty', async () => {
    const { cluster, errors, set } = await clusterWithCounter();
    const [leader, other, odd] = byRole(cluster);
    skipNextChange(cluster, odd);
    await cluster.settle(set(leader, 1));
    await cluster.settle(set(leader, 2));
    await cluster.run(300);

    expect(phasesOf(cluster)).toEqual(['diverged', 'diverged', 'diverged']);
    expect(errors).toEqual(['DIVERGED', 'DIVERGED', 'DIVERGED']);
    expect(cluster.stm(other).status().reason).toMatch(`differs from that of replica ${odd} (by slot`);
    for (const id of cluster.ids) await expect(set(id, 3)).rejects.toMatchObject({ code: 'DIVERGED' });

    cluster.wipe(odd);
    await cluster.run(5000);
    expect(cluster.stm(leader).status().phase).toBe('diverged');
    await restart(cluster, odd);
    await appendMany(cluster, other, [1]);
    await expectLogEverywhere(cluster, [1]);
    expect(phasesOf(cluster)).toEqual(['running', 'running', 'running']);
  });

  test('stops only itself if it is a non-voter', async () => {
    const { cluster, errors, set } = await clusterWithCounter({ nonVoters: 1 });
    skipNextChange(cluster, 100);
    for (const n of [1, 2, 3]) await cluster.settle(set(0, n));
    await cluster.run(500);
    expect(phasesOf(cluster)).toEqual(['running', 'running', 'running', 'diverged']);
    expect(errors).toEqual(['DIVERGED']);
    await cluster.settle(set(0, 4));
  });

  test('since before the format was raised is found out by the raise', async () => {
    const { cluster, set } = await clusterWithCounter({ format: 1 });
    skipNextChange(cluster, 2);
    await cluster.settle(set(0, 1));
    await cluster.converge().catch(() => {});
    await cluster.settle(cluster.stm(2).commit());
    for (const id of cluster.ids) {
      cluster.boot(id, { format: undefined });
      await cluster.run(2000);
    }
    expect(phasesOf(cluster)).toEqual(['diverged', 'diverged', 'diverged']);
  });
});

describe('healthy replicas do not diverge', () => {
  test('when a client sends two voters different bytes under one name', async () => {
    const cluster = await clusterWithLog({ nonVoters: 1 });
    const [leader, follower] = byRole(cluster);
    forwardBatch(cluster, 100, 'abc@1#0', Uint8Array.of(9), { to: follower, relayed: true });
    await cluster.run(5);
    forwardBatch(cluster, 100, 'abc@1#0', Uint8Array.of(8), { to: leader });
    await cluster.run(500);
    expect(new Set(phasesOf(cluster))).toEqual(new Set(['running']));
  });

  test('when a voter that once lost its whole journal starts again', async () => {
    const cluster = await clusterWithLog();
    cluster.crash(2);
    for (const key of keysOn(cluster, 2, 'journal/')) cluster.disk(2).records.delete(key);
    for (const item of range(2)) {
      await restart(cluster, 2);
      await appendMany(cluster, 2, [item]);
      await cluster.run(500);
    }
    expect(new Set(phasesOf(cluster))).toEqual(new Set(['running']));
  });

  test('when a write over a signalling NaN is rolled back', async () => {
    const cluster = await clusterWithLog();
    const create = () => new Float32Array(Uint32Array.of(0x7f800001).buffer);
    const floats = await cluster.settle(cluster.stm(0).shared('floats', create));
    const hash = await cluster.converge();
    const write = (tx) => tx.rollback(floats.fill(1));
    await expect(cluster.stm(0).atomic(write)).rejects.toMatchObject({ code: 'ROLLED_BACK' });
    expect(cluster.stm(0).stateHash()).toBe(hash);
  });
});

describe('a voter that starts from an old copy of its store', () => {
  /** Voters 0 and 1 commit 'lost', which the copy of 1 lacks. Voter 2 gets no proposal of it. */
  async function restoreOldCopy({ isWitness, ...options }) {
    const cluster = await clusterWithLog(options);
    await cluster.run(300);
    const copy = new Map(cluster.disk(1).records);
    if (!isWitness) cluster.crash(2);
    cluster.network.filter = (flight) =>
      flight.to !== 2 || !(flight.carries('accept') || flight.carries('entries'));
    await cluster.settle(append(cluster, 0, 'lost'));
    await cluster.run(300);
    cluster.crash(0);
    cluster.wipe(1);
    cluster.network.filter = undefined;
    for (const [key, record] of copy) cluster.disk(1).records.set(key, record);
    return cluster;
  }

  test('does not vote if a peer has heard of a later vote, also after another restart', async () => {
    const cluster = await restoreOldCopy({ isWitness: true });
    cluster.boot(1);
    const call = track(append(cluster, 2, 'later'));
    await cluster.run(5000);
    expect([cluster.stm(1).status().phase, call.state]).toEqual(['rejoining', 'pending']);

    cluster.isolate(2);
    cluster.boot(1);
    await cluster.run(500);
    expect(cluster.stm(1).status().phase).toBe('rejoining');
    cluster.network.mendAll();
    await restart(cluster, 0);
    await cluster.settle(call.promise);
    await expectLogEverywhere(cluster, ['lost', 'later']);
  });

  test('is found out by peers that have restarted too, and is trusted again once it has rejoined', async () => {
    const cluster = await restoreOldCopy({ isWitness: false });
    const warnings = [];
    const logger = { debug() {}, info() {}, error() {}, warn: (_, message) => warnings.push(message) };
    cluster.boot(1, { logger });
    await cluster.start();
    expect(warnings).toEqual([expect.stringContaining('old copy')]);
    await restart(cluster, 1, { logger });
    expect(warnings).toHaveLength(1);
    await expectLogEverywhere(cluster, ['lost']);
  });

  /** Voters 1 and 2 go on from the copy. */
  async function splitHistory(options) {
    const cluster = await restoreOldCopy({ isWitness: false, ...options });
    ignoreInvariants(cluster);
    if (options.nonVoters) cluster.crash(100);
    cluster.boot(1);
    await restart(cluster, 2);
    await appendMany(cluster, 1, range(3));
    return cluster;
  }

  test.each([
    ['by their digests', false],
    ['by the sessions in a snapshot, once the digests are forgotten', true],
  ])('where no peer can tell, is noticed %s when the histories meet', async (_, isLongAgo) => {
    const cluster = await splitHistory({});
    for (const id of isLongAgo ? [1, 2] : []) {
      await cluster.settle(cluster.stm(id).commit());
      await restart(cluster, id);
    }
    const started = track(cluster.boot(0).started);
    await cluster.run(1000);
    const calls = cluster.ids.map((id) => track(append(cluster, id, 'more')));
    await cluster.run(5000);

    expect([started.state, cluster.stm(0).status().phase]).toEqual(['pending', 'diverged']);
    expect(phasesOf(cluster).slice(1)).toContain('diverged');
    expect(calls.map(({ state }) => state)).not.toContain('resolved');
    expect(JSON.stringify(replicaOf(cluster.stm(0)).memory.preview(10))).toContain('lost');
  });

  test('is noticed by a non-voter that saw the lost commit, whose start then fails', async () => {
    const cluster = await splitHistory({ nonVoters: 1 });
    await expect(restart(cluster, 100)).rejects.toMatchObject({ code: 'DIVERGED' });
    await appendMany(cluster, 1, [3]);
  });
});
