import { SimulatedCluster } from 'paxos-stm/testing';
import { describe, expect, test } from 'vitest';
import { replicaOf } from '../../../actors/replica/api/stm.ts';
import {
  append,
  appendMany,
  byRole,
  clusterWithLog,
  expectLogEverywhere,
  forwardBatch,
  range,
} from '../../support/simulated-cluster.ts';
import { bootRelease1 } from '../../support/simulated-release-1.ts';

const formatsOf = (cluster) =>
  cluster.ids.filter((id) => cluster.isUp(id)).map((id) => cluster.stm(id).status().format);
const untilRaised = (cluster) =>
  cluster.until(() => formatsOf(cluster).every((format) => format === 2), 6000);
const restart = (cluster, id, options = {}) => cluster.settle(cluster.boot(id, options).started);
const UNHELD = { format: undefined };

describe('a new cluster', () => {
  test.each([1, 3])('of %i voters starts at the newest format', async (voters) => {
    const cluster = await new SimulatedCluster({ voters, nonVoters: 1 }).start();
    for (const id of cluster.ids)
      expect(cluster.stm(id).status()).toMatchObject({ format: 2, upgradeWaitsFor: null });
  });

  test('starts at format 1 if one voter holds it there', async () => {
    const cluster = new SimulatedCluster();
    cluster.boot(2, { format: 1 });
    await cluster.start();
    await cluster.run(5000);
    expect(formatsOf(cluster)).toEqual([1, 1, 1]);
    expect(cluster.stm(0).status().upgradeWaitsFor).toBe(
      'replica 2 holds the format back with its `format` option',
    );
  });

  test('keeps its format when a voter loses the record of its identity', async () => {
    const cluster = await clusterWithLog();
    await appendMany(cluster, 0, range(5));
    await cluster.run(300);
    cluster.crash(2);
    cluster.disk(2).records.delete('identity');
    await restart(cluster, 2);
    await expectLogEverywhere(cluster, range(5));
    expect(cluster.stm(2).status()).toMatchObject({ format: 2, phase: 'running' });
  });

  test.each([0, 3, 1.5, '1'])('refuses the format %j', (format) => {
    expect(() => new SimulatedCluster({ format })).toThrow(
      'Option format must be a whole number from 1 to 2',
    );
  });
});

describe('the format', () => {
  test.each(['FullStableStorage', 'RamHeterogeneous', 'RamHomogeneous'])(
    'rises under %s when the last hold is gone, and stays up',
    async (failureModel) => {
      const cluster = await clusterWithLog({ format: 1, nonVoters: 1, failureModel, checkpointBytes: 2000 });
      for (const id of cluster.ids) {
        await cluster.run(4000);
        expect(formatsOf(cluster)).toEqual([1, 1, 1, 1]);
        await restart(cluster, id, UNHELD);
        await appendMany(cluster, id, [id]);
      }
      await untilRaised(cluster);
      const warnings = [];
      const logger = { debug() {}, info() {}, error() {}, warn: (_, message) => warnings.push(message) };
      await restart(cluster, 1, { logger });
      expect(formatsOf(cluster)).toEqual([2, 2, 2, 2]);
      expect(warnings).toEqual([
        'Option format is 1, but the cluster is at format 2 already, and cannot go back.',
      ]);
      await expectLogEverywhere(cluster, cluster.ids);
    },
  );

  test('of a lone voter has risen when start() resolves', async () => {
    const cluster = await clusterWithLog({ voters: 1, format: 1 });
    await restart(cluster, 0, UNHELD);
    expect(formatsOf(cluster)).toEqual([2]);
  });

  test('waits for a voter that is down, and a call that needs it is told who is behind', async () => {
    const cluster = await clusterWithLog({ format: 1, nonVoters: 1 });
    for (const id of [100, 0, 1]) await restart(cluster, id, UNHELD);
    cluster.crash(2);
    await cluster.run(6000);
    for (const id of [0, 100]) {
      expect(() => replicaOf(cluster.stm(id)).requireFormat(2, 'This call')).toThrow(
        expect.objectContaining({
          code: 'UPGRADE_PENDING',
          message:
            'This call needs format 2, but the cluster is at format 1: replica 2 has not been heard from.',
        }),
      );
    }
    await restart(cluster, 2, UNHELD);
    await untilRaised(cluster);
    expect(() => replicaOf(cluster.stm(0)).requireFormat(2, 'This call')).not.toThrow();
  });

  test('reaches a replica that skips the raise by a snapshot', async () => {
    const cluster = await clusterWithLog({ format: 1, nonVoters: 1, retainedLogBytes: 1 });
    cluster.crash(100);
    for (const id of cluster.voters) await restart(cluster, id, UNHELD);
    await untilRaised(cluster);
    await appendMany(cluster, 0, range(10));
    await cluster.run(6000);
    await restart(cluster, 100);
    await appendMany(cluster, 100, [10]);
    await expectLogEverywhere(cluster, range(11));
    expect(cluster.stm(100).status()).toMatchObject({ format: 2, phase: 'running' });
  });

  test('cannot be raised by a client', async () => {
    const cluster = await clusterWithLog({ format: 1, nonVoters: 1 });
    forwardBatch(cluster, 100, 'format!2', new Uint8Array());
    await cluster.run(1000);
    expect(formatsOf(cluster)).toEqual([1, 1, 1, 1]);
  });
});

describe('beside release 1', () => {
  const appendOn = (stm, item) => stm.atomic((tx) => tx.registry.get('log').push(item));

  test.each(range(3))(
    'voter %i of that release understands every packet and record, and holds the format',
    async (id) => {
      const small = { checkpointBytes: 2000, retainedLogBytes: 1 };
      const cluster = await clusterWithLog({ format: 1, ...small });
      cluster.crash(id);
      const others = cluster.voters.filter((other) => other !== id);
      await appendMany(cluster, others[0], range(20));
      const old = bootRelease1(cluster, id, small);
      await cluster.settle(old.started.promise);
      for (const other of others) await restart(cluster, other, UNHELD);
      await cluster.settle(appendOn(old.stm, 20));
      await cluster.run(6000);

      expect(cluster.stm(others[0]).status()).toMatchObject({
        format: 1,
        upgradeWaitsFor: `replica ${id} runs an older release`,
      });
      expect([old.refusals, old.stm.stateHash()]).toEqual([[], await cluster.converge()]);
      old.crash();
      await restart(cluster, id, UNHELD);
      await untilRaised(cluster);
      await expectLogEverywhere(cluster, range(21));
    },
  );

  test('a non-voter of that release holds the format until it leaves', async () => {
    const cluster = await clusterWithLog({ format: 1, nonVoters: 1 });
    const old = bootRelease1(cluster, 100);
    await cluster.settle(old.started.promise);
    for (const id of cluster.voters) await restart(cluster, id, UNHELD);
    await cluster.run(10_000);
    await cluster.settle(appendOn(old.stm, 'old'));
    expect([old.refusals, formatsOf(cluster)]).toEqual([[], [1, 1, 1]]);
    old.crash();
    await untilRaised(cluster);
  });

  test('a voter that steps back just as the format rises applies nothing from the raise on', async () => {
    const cluster = await clusterWithLog({ format: 1 });
    for (const id of [1, 2]) await restart(cluster, id, UNHELD);
    // Voter 0 consents, and hears nothing that follows from it.
    cluster.network.filter = (flight) =>
      flight.to !== 0 || !JSON.stringify(flight.messages).includes('format!');
    await cluster.until(() => cluster.leader() > 0 || void cluster.crash(0));
    cluster.boot(0, UNHELD);
    await cluster.until(() => cluster.stm(1).status().format === 2);
    const old = bootRelease1(cluster, 0);
    cluster.network.filter = undefined;
    await cluster.run(100);
    const { applied } = old.stm.status();
    await appendMany(cluster, byRole(cluster)[0], range(5));
    await cluster.run(5000);

    expect(old.stm.status()).toMatchObject({ applied, reason: expect.stringContaining('Upgrade paxos-stm') });
    old.crash();
    await restart(cluster, 0, UNHELD);
    await expectLogEverywhere(cluster, range(5));
  });

  test.each([
    ['founded at format 2', {}],
    ['raised', { format: 1 }],
  ])('a store that was %s is refused by it, untouched', async (_, options) => {
    for (const hasCheckpoint of [false, true]) {
      const cluster = await clusterWithLog({ voters: 1, ...options });
      await restart(cluster, 0, UNHELD);
      await cluster.settle(append(cluster, 0, 'kept'));
      if (hasCheckpoint) await cluster.settle(cluster.stm(0).commit());
      cluster.crash(0);
      const records = new Map(cluster.disk(0).records);
      await expect(cluster.settle(bootRelease1(cluster, 0).started.promise)).rejects.toMatchObject({
        code: 'NEWER_FORMAT',
      });
      expect(cluster.disk(0).records).toEqual(records);
    }
  });
});
