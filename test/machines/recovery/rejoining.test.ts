import { describe, expect, test } from 'vitest';
import { replicaOf } from '../../../actors/replica/api/stm.ts';
import { encodeRecord } from '../../../actors/replica/frame.ts';
import {
  append,
  appendMany,
  byRole,
  clusterWithLog,
  expectLogEverywhere,
  keysOn,
  range,
  track,
} from '../../support/simulated-cluster.ts';

describe('a voter that lost its memory', () => {
  test('decides nothing with a stale peer until the voter that knows is back', async () => {
    const cluster = await clusterWithLog();
    const [a, b, c] = byRole(cluster);
    cluster.isolate(c);
    await appendMany(cluster, a, ['decided']);
    cluster.wipe(b);
    cluster.crash(a);
    cluster.network.mendAll();
    cluster.boot(b);
    const { applied } = cluster.stm(c).status();
    const commit = track(append(cluster, c, 'later'));
    await cluster.run(20_000);
    expect([commit.state, cluster.stm(c).status().applied]).toEqual(['pending', applied]);
    expect(cluster.stm(b).status()).toMatchObject({ phase: 'rejoining', role: 'passive', waitingFor: [a] });
    await cluster.start();
    await cluster.settle(commit.promise);
    await expectLogEverywhere(cluster, ['decided', 'later']);
  });

  test('votes again only under a ballot newer than any it could have promised', async () => {
    const cluster = await clusterWithLog();
    const [leader, wiped, other] = byRole(cluster);
    const { ballot } = cluster.stm(leader).status();
    cluster.wipe(wiped);
    await cluster.start();
    expect(cluster.stm(wiped).status().ballot).toBeGreaterThan(ballot);
    cluster.crash(other);
    await appendMany(cluster, wiped, ['counted']);
    await expectLogEverywhere(cluster, ['counted']);
  });

  test('cannot elect a candidate with a promise from its earlier life', async () => {
    const cluster = await clusterWithLog({ voters: 5 });
    const [leader, candidate, wiped, witness, other] = byRole(cluster);
    // The candidate wins a trial vote with two others, and its prepares and their answers get stuck.
    for (const a of [candidate, wiped, witness]) for (const b of [leader, other]) cluster.network.cut(a, b);
    const stuck = [];
    cluster.network.filter = (flight) => {
      if (flight.carries('probe') && flight.from !== candidate) return false;
      const isLate = flight.carries('promise') || (flight.carries('prepare') && flight.to === witness);
      if (isLate) stuck.push(flight);
      return !isLate;
    };
    await cluster.until(() => stuck.some((flight) => flight.from === wiped));
    cluster.replica(candidate).process.pause();
    cluster.network.filter = (flight) => flight.to !== candidate;
    cluster.network.mendAll();
    cluster.wipe(wiped);
    await cluster.settle(cluster.boot(wiped).started);

    // A slot is decided that neither the candidate nor the witness knows of. Then the late packets arrive.
    const answers = [];
    cluster.network.filter = (flight) => {
      if (flight.from === witness && flight.to === candidate)
        answers.push(...flight.messages.map(({ type }) => type));
      return [flight.from, flight.to].filter((id) => id === candidate || id === witness).length !== 1;
    };
    await appendMany(cluster, wiped, ['first']);
    for (const flight of stuck) cluster.network.launch(flight);
    cluster.replica(candidate).process.resume();
    const commit = append(cluster, candidate, 'second');
    await cluster.run(3000);
    expect(answers).toContain('reject');
    expect(cluster.stm(candidate).status().role).not.toBe('leader');
    cluster.network.filter = undefined;
    await cluster.settle(commit);
    await expectLogEverywhere(cluster, ['first', 'second']);
  });
});

describe('damage', () => {
  test.each([
    ['a bit flips mid-log', (disk, journal) => disk.flipBit(journal[3])],
    ['a bit flips in the last record', (disk, journal) => disk.flipBit(journal.at(-1))],
    ['a record goes missing', (disk, journal) => disk.records.delete(journal[3])],
    ['a bit flips in the identity', (disk) => disk.flipBit('identity')],
    ['the store reports lost writes', (disk) => disk.records.set('damage', new Uint8Array(1))],
  ])('when %s, the replica votes only once its peers have repaired it', async (_, damage) => {
    const cluster = await clusterWithLog();
    const [leader, damaged, other] = byRole(cluster);
    await appendMany(cluster, leader, range(10));
    cluster.crash(damaged);
    cluster.crash(other);
    damage(cluster.disk(damaged), keysOn(cluster, damaged, 'journal/'));
    const commit = track(append(cluster, leader, 10));
    for (const _restart of range(2)) {
      cluster.boot(damaged);
      await cluster.run(5000);
      expect([commit.state, cluster.stm(damaged).status().role]).toEqual(['pending', 'passive']);
    }
    await cluster.start();
    await cluster.settle(commit.promise);

    cluster.crash(other);
    await cluster.settle(cluster.boot(damaged).started);
    await appendMany(cluster, damaged, [11]);
    await expectLogEverywhere(cluster, range(12));
  });

  test('a store that lost its identity twice vouches for no vote, though its journal is whole', async () => {
    const cluster = await clusterWithLog();
    for (const item of range(2)) {
      await appendMany(cluster, 0, [item]);
      cluster.crash(0);
      cluster.disk(0).flipBit('identity');
      const trusts = [];
      const { stm, started } = cluster.boot(0);
      replicaOf(stm).engine.observers.add({
        step: (_, event) => event.type === 'loaded' && trusts.push(event.trust),
      });
      await cluster.settle(started);
      expect(trusts).toEqual([null]);
    }
    await expectLogEverywhere(cluster, range(2));
  });

  async function checkpointedTwice(voters) {
    const cluster = await clusterWithLog({ voters });
    for (const round of range(3)) {
      await appendMany(cluster, 0, range(4, round * 4));
      await cluster.settle(cluster.stm(0).commit(round));
    }
    await appendMany(cluster, 0, [12]);
    cluster.crash(0);
    expect(keysOn(cluster, 0, 'manifest/')).toHaveLength(2);
    return cluster;
  }

  test.each(['manifest/', 'chunk/'])(
    'a damaged newest %s falls back to the one before, losing nothing',
    async (prefix) => {
      const cluster = await checkpointedTwice(1);
      cluster.disk(0).flipBit(keysOn(cluster, 0, prefix).at(-1));
      await cluster.start();
      await expectLogEverywhere(cluster, range(13));
    },
  );

  test('with both checkpoints damaged, it is repaired from its peers', async () => {
    const cluster = await checkpointedTwice(3);
    for (const key of keysOn(cluster, 0, 'chunk/')) cluster.disk(0).flipBit(key);
    cluster.crash(1);
    cluster.boot(0);
    await cluster.run(5000);
    expect(cluster.stm(0).status()).toMatchObject({ phase: 'rejoining', role: 'passive' });
    await cluster.start();
    await expectLogEverywhere(cluster, range(13));
  });

  test('the only voter refuses to start on a damaged log, and leaves it as it is', async () => {
    const cluster = await checkpointedTwice(1);
    cluster.disk(0).flipBit(keysOn(cluster, 0, 'journal/').at(-1));
    const before = new Map(cluster.disk(0).records);
    await expect(cluster.start()).rejects.toMatchObject({ code: 'STORAGE_DAMAGED' });
    expect(cluster.disk(0).records).toEqual(before);
  });

  test('a write that fails is never acknowledged, and the replica starts again once there is room', async () => {
    const errors = [];
    const cluster = await clusterWithLog({ voters: 1, onError: (error) => errors.push(error.name) });
    await appendMany(cluster, 0, ['kept']);
    cluster.disk(0).isFull = true;
    await expect(cluster.settle(append(cluster, 0, 'lost'))).rejects.toMatchObject({
      code: 'OUTCOME_UNKNOWN',
    });
    expect([cluster.stm(0).status().phase, errors]).toEqual(['failed', ['StorageError']]);
    cluster.disk(0).isFull = false;
    await cluster.settle(cluster.boot(0).started);
    await expectLogEverywhere(cluster, ['kept']);
  });
});

describe('a replica that does not belong', () => {
  const strangers = [
    ['member list', { members: ['replica-0', 'replica-1', 'elsewhere'] }, /member list.*elsewhere/],
    ['failure model', { failureModel: 'RamHomogeneous' }, /failure model FullStableStorage.*RamHomogeneous/],
  ];

  async function expectRefusal(cluster, overrides, message) {
    const before = new Map(cluster.disk(2).records);
    await expect(cluster.settle(cluster.boot(2, overrides).started)).rejects.toThrow(message);
    if (before.size > 0) expect(cluster.disk(2).records).toEqual(before);
    cluster.crash(2);
    await appendMany(cluster, 0, ['unharmed']);
  }

  test.each([...strangers, ['id', { id: 1 }, /belongs to replica 2, but this is replica 1/]])(
    'with another %s than its store is refused',
    async (_, overrides, message) => expectRefusal(await clusterWithLog(), overrides, message),
  );

  test.each(strangers)(
    'with another %s than its peers is refused, and joins once corrected',
    async (_, overrides, message) => {
      const cluster = await clusterWithLog();
      cluster.wipe(2);
      await expectRefusal(cluster, overrides, message);
      await cluster.start();
      await expectLogEverywhere(cluster, ['unharmed']);
    },
  );

  test("with another cluster's store is refused", async () => {
    const [cluster, foreign] = [await clusterWithLog(), await clusterWithLog({ seed: 2 })];
    cluster.wipe(2);
    for (const [key, record] of foreign.disk(2).records) cluster.disk(2).records.set(key, record);
    // Replaying the foreign log is a second history, which the checkers must not see.
    cluster.step = (untilMs) => cluster.scheduler.step(untilMs);
    await expectRefusal(cluster, {}, /cluster id/);
  });

  test('with a newer format is refused', async () => {
    const cluster = await clusterWithLog();
    cluster.crash(2);
    cluster.disk(2).records.set('identity', encodeRecord('identity', {}, undefined, 3));
    await expectRefusal(cluster, {}, /format version 3.*Upgrade/);
  });
});

test.each(['RamHomogeneous', 'FullStableStorage'])(
  'a rejoin under %s keeps no commit waiting for a tick',
  async (failureModel) => {
    for (const seed of range(10)) {
      const cluster = await clusterWithLog({ seed, failureModel });
      const [leader, other, wiped] = byRole(cluster);
      cluster.wipe(wiped);
      await cluster.run(300 + 7 * seed);
      const rejoin = track(cluster.boot(wiped).started);
      for (let item = 0; rejoin.state === 'pending'; item++) {
        await cluster.settle(append(cluster, item % 2 ? leader : other, item), 50);
      }
      expect(rejoin.state).toBe('resolved');
    }
  },
);
