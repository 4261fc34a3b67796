import { SimulatedCluster } from 'paxos-stm/testing';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { replicaOf } from '../../../../actors/replica/api/stm.ts';
import {
  append,
  appendMany,
  byRole,
  clusterWithLog,
  range,
  track,
} from '../../../support/simulated-cluster.ts';

const HEALTHY = { phase: 'running', cause: null, reason: null, waitingFor: [] };
const STALL_MS = 3000;

function recorder() {
  const lines = [];
  const at = (level) => (details, message) => lines.push({ level, message, ...details });
  const logger = { debug() {}, info: at('info'), warn: at('warn'), error: at('error') };
  const longWaits = () => lines.map(({ message }) => message).filter((text) => text.includes('waited for'));
  return { lines, logger, longWaits };
}

/** Every change of phase or cause from now on. */
function changesOn(cluster, ids = cluster.ids) {
  const changes = [];
  for (const id of ids) {
    let last = `${cluster.stm(id).status().phase} ${cluster.stm(id).status().cause}`;
    cluster.stm(id).onStatus(({ phase, cause }) => {
      if (last !== `${phase} ${cause}`) changes.push(`${id}: ${phase} ${cause}`);
      last = `${phase} ${cause}`;
    });
  }
  return changes;
}

async function expectAllHealthy(cluster) {
  await cluster.run(STALL_MS);
  for (const id of cluster.ids) expect(cluster.stm(id).status()).toMatchObject(HEALTHY);
}

describe('a replica that cannot commit', () => {
  test.each([
    ['both followers', [1, 2]],
    ['the leader and a follower', [0, 1]],
  ])('says why when the disks of %s hang, and recovers', async (_, places) => {
    const { logger, lines } = recorder();
    const cluster = await clusterWithLog({ nonVoters: 1, logger });
    const roles = byRole(cluster);
    const hung = places.map((place) => roles[place]);
    const well = roles.find((id) => !hung.includes(id));
    lines.length = 0;
    for (const id of hung) cluster.disk(id).hold();
    const call = track(append(cluster, 100, 'a'));
    await cluster.run(2 * STALL_MS);

    for (const id of hung) expect(cluster.stm(id).status().cause).toBe('diskHangs');
    expect(cluster.stm(well).status().cause).toMatch(/notStored|noLeader/);
    expect(cluster.stm(well).status().waitingFor).toContain(hung[0]);
    for (const id of cluster.ids) {
      const { phase, reason, id: name } = cluster.stm(id).status();
      expect(phase).toBe('suspended');
      expect(lines).toContainEqual(expect.objectContaining({ level: 'warn', id: name, message: reason }));
    }

    const [statuses, logged] = [cluster.ids.map((id) => cluster.stm(id).status()), lines.length];
    const changes = changesOn(cluster);
    await cluster.run(STALL_MS);
    expect(changes).toEqual([]);
    if (places[0] !== 0) {
      for (const [index, id] of cluster.ids.entries()) expect(cluster.stm(id).status()).toBe(statuses[index]);
      expect(lines).toHaveLength(logged);
    }

    for (const id of hung) cluster.disk(id).release();
    await cluster.settle(call.promise);
    expect(cluster.stm(100).status().phase).toBe('running');
    await expectAllHealthy(cluster);
    if (places[0] !== 0)
      expect(changes.sort()).toEqual(cluster.ids.map((id) => `${id}: running null`).sort());
  });

  test('is a non-voter that is idle, once voters have sent it away twice', async () => {
    const cluster = await clusterWithLog({ nonVoters: 1 });
    const [leader, ...followers] = byRole(cluster);
    for (const id of followers) cluster.disk(id).hold();
    track(append(cluster, leader, 'a'));
    await cluster.run(2 * STALL_MS);
    expect(cluster.stm(100).status().phase).toBe('running');
    for (const id of followers) cluster.crash(id);
    for (const id of followers) cluster.boot(id);
    await cluster.run(3 * STALL_MS);
    expect(
      replicaOf(cluster.stm(100)).engine.system.snapshotOf('broadcaster').context.outstanding,
    ).toHaveLength(1);
    expect(cluster.stm(100).status().phase).toBe('suspended');
    for (const id of followers) cluster.disk(id).release();
    await expectAllHealthy(cluster);
  });

  test('names its disk when it is the only voter', async () => {
    const cluster = await clusterWithLog({ voters: 1 });
    for (const item of ['first', 'second']) {
      cluster.disk(0).hold();
      const call = append(cluster, 0, item);
      await cluster.run(STALL_MS + 500);
      expect(cluster.stm(0).status()).toMatchObject({ phase: 'suspended', cause: 'diskHangs' });
      cluster.disk(0).release();
      await cluster.settle(call);
      await expectAllHealthy(cluster);
    }
  });

  test('names the voters that it does not hear', async () => {
    const cluster = await clusterWithLog({ voters: 5, nonVoters: 1 });
    for (const id of [0, 1, 4]) cluster.crash(id, { isNoticed: id === 0 });
    cluster.isolate(100);
    await cluster.run(STALL_MS);
    expect(cluster.stm(2).status()).toMatchObject({
      phase: 'suspended',
      cause: 'noMajority',
      reason: 'Waiting for a majority of voters. Nothing is heard from replicas 0, 1, 4.',
      waitingFor: [0, 1, 4],
    });
    expect(cluster.stm(100).status()).toMatchObject({ phase: 'suspended', cause: 'noVoter' });
  });

  test('tells an election that leads nowhere from one that has just begun', async () => {
    const cluster = await clusterWithLog();
    const [leader, deaf, other] = byRole(cluster);
    cluster.network.cutOneWay(other, deaf);
    cluster.crash(leader);
    await cluster.run(1500);
    expect(cluster.stm(other).status()).toMatchObject({ phase: 'suspended', cause: 'electing' });
    await cluster.run(2 * STALL_MS);
    expect(cluster.stm(other).status()).toMatchObject({ phase: 'suspended', cause: 'noLeader' });
  });

  test('says that it is overloaded while too much waits for its disk', async () => {
    const cluster = await clusterWithLog();
    const [, follower] = byRole(cluster);
    const { storage } = replicaOf(cluster.stm(follower)).engine;
    const backlog = vi.spyOn(storage, 'backlogBytes', 'get').mockReturnValue(2 ** 30);
    await cluster.run(STALL_MS);
    expect(cluster.stm(follower).status()).toMatchObject({ phase: 'suspended', cause: 'overloaded' });
    backlog.mockRestore();
    await expectAllHealthy(cluster);
  });

  test('says that it is behind while it cannot fetch what it missed', async () => {
    const cluster = await clusterWithLog();
    const [leader, follower] = byRole(cluster);
    cluster.network.filter = (flight) =>
      flight.to !== follower || !(flight.carries('accept') || flight.carries('entries'));
    track(append(cluster, follower, 'a'));
    await cluster.run(2 * STALL_MS);
    expect(cluster.stm(follower).status()).toMatchObject({ phase: 'suspended', cause: 'behind' });
    expect(cluster.stm(leader).status()).toMatchObject(HEALTHY);
    cluster.network.filter = undefined;
    await expectAllHealthy(cluster);
  });

  test.each([
    ['an idle', false],
    ['a busy', true],
  ])('says that its batches go unanswered by %s cluster', async (_, isBusy) => {
    const cluster = await clusterWithLog({ nonVoters: 1 });
    const [leader] = byRole(cluster);
    cluster.network.filter = (flight) => flight.from !== 100 || !flight.carries('forward');
    track(append(cluster, 100, 'lost'));
    for (const item of range(22)) {
      if (isBusy) await cluster.settle(append(cluster, leader, item));
      await cluster.run(500);
    }
    expect(cluster.stm(100).status()).toMatchObject({ phase: 'suspended', cause: 'unanswered' });
    expect(cluster.stm(leader).status()).toMatchObject(HEALTHY);
    cluster.network.filter = undefined;
    await expectAllHealthy(cluster);
  });
});

describe('a replica that can commit', () => {
  test('shows a disk that hangs, and stays running', async () => {
    const cluster = await clusterWithLog();
    const [, follower] = byRole(cluster);
    const changes = changesOn(cluster);
    cluster.disk(follower).hold();
    for (const item of range(10)) {
      await cluster.settle(append(cluster, follower, item));
      await cluster.run(500);
    }
    cluster.disk(follower).release();
    await expectAllHealthy(cluster);
    expect(changes).toEqual([`${follower}: running diskHangs`, `${follower}: running null`]);
  });

  test('never leaves running while it is idle, or busy on slow disks', async () => {
    const { logger, lines } = recorder();
    const cluster = await clusterWithLog({ nonVoters: 1, logger });
    const changes = changesOn(cluster);
    await cluster.run(4 * STALL_MS);
    for (const id of cluster.ids) cluster.disk(id).syncMs = [100, 300];
    await cluster.settle(
      Promise.all(
        cluster.ids.map(async (id) => {
          for (const item of range(25)) await cluster.stm(id).atomic((tx) => tx.registry.set(`${id}`, item));
        }),
      ),
    );
    expect(changes).toEqual([]);
    expect(lines.filter(({ message }) => message.includes('waited'))).toEqual([]);
  });

  test('gets used to a disk that is always slower than the limit', async () => {
    const cluster = await clusterWithLog({ voters: 1 });
    cluster.disk(0).syncMs = [3500, 4000];
    await appendMany(cluster, 0, range(4));
    const changes = changesOn(cluster);
    await appendMany(cluster, 0, range(4));
    expect(changes).toEqual([]);
  });

  test('does not blame its own pause on the disk', async () => {
    const { logger, longWaits } = recorder();
    const cluster = await clusterWithLog({ voters: 1, logger });
    const changes = changesOn(cluster);
    cluster.disk(0).syncMs = [2000, 2000];
    const call = append(cluster, 0, 'a');
    await cluster.run(500);
    cluster.replica(0).process.pause();
    await cluster.run(60_000);
    cluster.replica(0).process.resume();
    await cluster.settle(call);
    expect([changes, longWaits()]).toEqual([[], []]);
  });
});

describe('stop()', () => {
  test('resolves although the disk hangs, and says so until the disk has finished', async () => {
    const errors = [];
    const cluster = await clusterWithLog({ voters: 1, onError: (error) => errors.push(error) });
    cluster.disk(0).hold();
    const call = track(append(cluster, 0, 'a'));
    await cluster.run(100);
    const stopped = track(cluster.stm(0).stop());
    await cluster.run(5100);
    expect([stopped.state, call.result.code]).toEqual(['resolved', 'OUTCOME_UNKNOWN']);
    expect(errors).toMatchObject([{ code: 'STORAGE_HUNG' }]);
    expect(cluster.stm(0).status()).toMatchObject({ phase: 'stopped', cause: 'diskHangs' });
    cluster.disk(0).release();
    await cluster.run(100);
    expect(cluster.stm(0).status()).toMatchObject({ phase: 'stopped', cause: null, reason: null });
  });

  test('waits for a disk that is slow but answers', async () => {
    const errors = [];
    const cluster = await clusterWithLog({ voters: 1, onError: (error) => errors.push(error) });
    cluster.disk(0).syncMs = [4000, 4000];
    track(append(cluster, 0, 'a'));
    await cluster.run(100);
    track(cluster.stm(0).commit());
    await cluster.run(100);
    const beganMs = cluster.scheduler.nowMs;
    await cluster.settle(cluster.stm(0).stop());
    expect(cluster.scheduler.nowMs - beganMs).toBeGreaterThan(6000);
    expect(errors).toEqual([]);
  });

  test('ends a start() that the disk holds up', async () => {
    const cluster = new SimulatedCluster({ voters: 1 });
    cluster.disk(0).hold();
    const started = track(cluster.boot(0).started);
    await cluster.run(100);
    await cluster.settle(cluster.stm(0).stop(), 5100);
    await cluster.run(1);
    expect(started.result).toMatchObject({ code: 'NOT_RUNNING' });
  });
});

describe('a long wait', () => {
  test('of a thousand calls is one line, and the next outage is another', async () => {
    const { logger, longWaits } = recorder();
    const cluster = await clusterWithLog({ voters: 1, logger });
    for (const outage of [1, 2]) {
      cluster.disk(0).hold();
      const calls = range(1000).map((item) => append(cluster, 0, item));
      await cluster.run(30_000);
      expect(longWaits()).toHaveLength(outage);
      cluster.disk(0).release();
      await cluster.settle(Promise.all(calls));
      await cluster.run(1000);
    }
    expect(longWaits()[0]).toMatch(
      /^1000 transactions have waited for more than 9 s. This replica's disk hangs/,
    );
  });

  test('in tx.retry() is not unusual, and is no part of the commit time', async () => {
    const { logger, longWaits } = recorder();
    const cluster = await clusterWithLog({ voters: 1, logger });
    const { commit, sync } = replicaOf(cluster.stm(0)).timings;
    const countOf = ({ counts }) => counts.reduce((a, b) => a + b);
    const taken = cluster.stm(0).atomic((tx) => tx.registry.get('log').pop() ?? tx.retry());
    await cluster.run(30_000);
    const before = {
      commits: countOf(commit),
      commitMs: commit.sumMs,
      syncs: countOf(sync),
      syncMs: sync.sumMs,
    };
    cluster.disk(0).syncMs = [40, 40];
    await cluster.settle(Promise.all([append(cluster, 0, 'a'), taken]));
    await cluster.settle(cluster.stm(0).atomic(() => {}, { fresh: true }));
    expect(longWaits()).toEqual([]);
    expect(countOf(commit) - before.commits).toBe(2);
    expect(commit.sumMs - before.commitMs).toBeGreaterThanOrEqual(79);
    expect(commit.sumMs - before.commitMs).toBeLessThan(161);
    expect((sync.sumMs - before.syncMs) / (countOf(sync) - before.syncs)).toBeCloseTo(40);
  });

  const never = () => new Promise(() => {});

  test.each([
    ['the other voters', { voters: 3 }, 'Waiting for replicas 1, 2 to found or join the cluster.'],
    [
      'a recovery listener',
      { voters: 1, prepare: (stm) => stm.addRecoveryListener({ recoveryFinished: never }) },
      "A recovery listener's recoveryFinished has not finished.",
    ],
  ])('of start() for %s says so once', async (_, options, why) => {
    const { logger, longWaits } = recorder();
    const cluster = new SimulatedCluster({ ...options, logger });
    track(cluster.boot(0).stm.atomic(() => {}));
    await cluster.run(40_000);
    expect(longWaits()).toEqual([expect.stringContaining(`start() has waited for more than 9 s. ${why}`)]);
  });

  test('of commit() says so', async () => {
    const { logger, longWaits } = recorder();
    const prepare = (stm) => stm.addCommitListener({ onCommit: never });
    const cluster = await clusterWithLog({ voters: 1, logger, prepare });
    track(cluster.stm(0).commit());
    await cluster.run(12_000);
    expect(longWaits()).toEqual([expect.stringMatching(/^commit\(\) has waited.*onCommit/)]);
  });

  test('in a simulated cluster stays off the console', async () => {
    const warn = vi.spyOn(console, 'warn');
    onTestFinished(() => warn.mockRestore());
    const cluster = new SimulatedCluster();
    cluster.disk(0).hold();
    cluster.boot(0);
    await cluster.run(20_000);
    await cluster.settle(cluster.stm(0).stop());
    expect(warn).not.toHaveBeenCalled();
  });
});
