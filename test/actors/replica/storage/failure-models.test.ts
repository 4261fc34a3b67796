import { describe, expect, test } from 'vitest';
import {
  append,
  appendMany,
  byRole,
  clusterWithLog,
  expectLogEverywhere,
  keysOn,
  range,
  track,
} from '../../../support/simulated-cluster.ts';

const restart = (cluster, id) => cluster.settle(cluster.boot(id).started);

describe.each(['FullStableStorage', 'RamHomogeneous', 'RamHeterogeneous'])('%s', (failureModel) => {
  test.each([3, 5])('%i voters survive rolling restarts of a minority at a time', async (voters) => {
    const cluster = await clusterWithLog({
      failureModel,
      voters,
      retainedLogBytes: 2048,
      checkpointBytes: 2048,
    });
    for (const round of range(voters * 2)) {
      const down = range((voters - 1) / 2, round).map((id) => id % voters);
      for (const id of down) cluster.crash(id);
      await appendMany(cluster, (round + voters - 1) % voters, range(8, round * 8));
      await cluster.start();
    }
    await expectLogEverywhere(cluster, range(voters * 16));
  });
});

describe.each(['CrashStop', 'RamHomogeneous', 'RamHeterogeneous'])('%s', (failureModel) => {
  test('commits without waiting for the disk', async () => {
    const cluster = await clusterWithLog({ failureModel });
    for (const id of cluster.ids) cluster.disk(id).hold();
    await appendMany(cluster, 1, range(5));
    await expectLogEverywhere(cluster, range(5));
  });
});

describe.each(['RamHomogeneous', 'RamHeterogeneous'])('%s', (failureModel) => {
  test('stays stopped, and says why, when a majority lost its memory', async () => {
    const cluster = await clusterWithLog({ failureModel });
    const starts = [0, 1].map((id) => track(cluster.boot(id).started));
    const commit = track(append(cluster, 2, 'never'));
    await cluster.run(20_000);
    expect([...starts, commit].map(({ state }) => state)).toEqual(['pending', 'pending', 'pending']);
    for (const id of cluster.voters) {
      expect(cluster.stm(id).status()).toMatchObject({
        phase: 'stranded',
        reason: expect.stringMatching(/replicas 0, 1 lost.*restore/),
      });
    }
  });
});

test('CrashStop goes on without a replica, and refuses it when it returns', async () => {
  const cluster = await clusterWithLog({ failureModel: 'CrashStop' });
  const [leader, follower] = byRole(cluster);
  await expect(restart(cluster, leader)).rejects.toThrow(/under CrashStop a replica never comes back/);
  cluster.crash(leader);
  await appendMany(cluster, follower, range(3));
  await expectLogEverywhere(cluster, range(3));
  expect(cluster.disk(follower).records.size).toBe(0);
});

test('when every voter lost everything, a new cluster starts and says so', async () => {
  const warnings = [];
  const logger = { debug() {}, info() {}, error() {}, warn: (_, message) => warnings.push(message) };
  const cluster = await clusterWithLog({ failureModel: 'RamHomogeneous', logger });
  const { clusterId } = cluster.stm(0).status();
  warnings.length = 0;
  for (const id of cluster.ids) cluster.crash(id);
  for (const id of cluster.ids) cluster.boot(id);
  // The checkers would rightly object to a second history, so this run goes round them.
  while (cluster.ids.some((id) => cluster.stm(id).status().phase !== 'running'))
    await cluster.scheduler.step(60_000);
  expect(cluster.stm(0).status().clusterId).not.toBe(clusterId);
  expect(warnings).toContain('A new cluster was founded with no data, as no voter had any.');
});

test("RamHeterogeneous comes back from its own checkpoint and its peers' logs", async () => {
  const cluster = await clusterWithLog({ failureModel: 'RamHeterogeneous', retainedLogBytes: 2048 });
  const [leader, follower] = byRole(cluster);
  await appendMany(cluster, leader, range(20));
  await cluster.settle(cluster.stm(follower).commit(1));
  await cluster.run(200);
  cluster.crash(follower);
  await appendMany(cluster, leader, range(50, 20));
  await cluster.run(10_000);
  let chunks = 0;
  cluster.network.filter = (flight) => {
    if (flight.carries('chunk')) chunks++;
    return true;
  };
  await restart(cluster, follower);
  expect([chunks, keysOn(cluster, follower, 'manifest/').length > 0]).toEqual([0, true]);
  await expectLogEverywhere(cluster, range(70));
});
