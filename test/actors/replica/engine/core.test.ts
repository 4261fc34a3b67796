import { SimulatedCluster } from 'paxos-stm/testing';
import { describe, expect, test } from 'vitest';
import { replicaOf } from '../../../../actors/replica/api/stm.ts';
import { FAILURE_MODELS } from '../../../../machines/vocabulary.ts';
import {
  append,
  appendMany,
  byRole,
  clusterWithLog,
  expectLogEverywhere,
  logAt,
  range,
  track,
} from '../../../support/simulated-cluster.ts';

describe('commits', () => {
  test.each([1, 2, 3, 4, 5])(
    '%i voters apply concurrent transactions once each, in one order',
    async (voters) => {
      const cluster = await clusterWithLog({ voters, nonVoters: 1 });
      const items = range(30);
      await cluster.settle(
        Promise.all(items.map((item) => append(cluster, cluster.ids[item % (voters + 1)], item))),
      );
      const log = await logAt(cluster, 0);
      expect(log.toSorted((a, b) => a - b)).toEqual(items);
      await expectLogEverywhere(cluster, log);
    },
  );

  test('neither founding nor commits wait for a timer', async () => {
    const cluster = await clusterWithLog({ nonVoters: 1, heartbeatMs: 5000, suspectMs: 50_000 });
    for (const item of range(40)) await cluster.settle(append(cluster, cluster.ids[item % 4], item));
    expect(cluster.scheduler.nowMs).toBeLessThan(5000);
  });

  test('a seed replays its run exactly', async () => {
    const run = async (seed) => {
      const cluster = await clusterWithLog({ seed, network: { loss: 0.1, duplication: 0.1 } });
      await cluster.settle(Promise.all(range(9).map((item) => append(cluster, item % 3, item))));
      return [await logAt(cluster, 0), cluster.scheduler.steps, cluster.scheduler.nowMs];
    };
    expect(await run(7)).toEqual(await run(7));
    expect(await run(7)).not.toEqual(await run(8));
  });

  test.each([true, false])(
    'resume within 2 s of the death of the leader (noticed: %s)',
    async (isNoticed) => {
      for (const seed of range(10)) {
        const cluster = await clusterWithLog({ seed });
        const [leader, follower] = byRole(cluster);
        cluster.crash(leader, { isNoticed });
        expect(await cluster.settle(append(cluster, follower, 'after'), isNoticed ? 500 : 2000)).toBe(1);
      }
    },
  );

  test("resume promptly though the dead leader's last heartbeat arrives after its link has closed", async () => {
    const cluster = await clusterWithLog();
    const [leader, follower] = byRole(cluster);
    const late = [];
    cluster.network.filter = (flight) => !flight.carries('commit') || !late.push(flight);
    await cluster.until(() => late.length >= 2);
    cluster.network.filter = undefined;
    cluster.crash(leader, { isNoticed: true });
    for (const flight of late) cluster.network.launch(flight, 2.1);
    expect(await cluster.settle(append(cluster, follower, 'after'), 300)).toBe(1);
  });

  test.each([
    [3, 'resolved'],
    [5, 'pending'],
  ])("on a follower of %i are %s by its own vote and the leader's alone", async (voters, state) => {
    const cluster = await clusterWithLog({ voters });
    const [leader, follower, ...others] = byRole(cluster);
    for (const id of others) cluster.crash(id);
    cluster.network.filter = (flight) => flight.to !== leader || !flight.carries('accepted');
    const commit = track(append(cluster, follower, 'early'));
    await cluster.run(20);
    expect(commit.state).toBe(state);
    cluster.network.filter = undefined;
    cluster.crash(leader);
    for (const id of others) cluster.boot(id);
    await cluster.settle(commit.promise);
    await expectLogEverywhere(cluster, ['early']);
  });

  test('resume without a tick when the leader dies while the others are writing', async () => {
    for (const seed of range(10)) {
      const cluster = await clusterWithLog({ seed, heartbeatMs: 5000, suspectMs: 10_000 });
      const [leader, ...followers] = byRole(cluster);
      for (const id of followers) cluster.disk(id).hold();
      const commit = append(cluster, followers[0], 'open');
      await cluster.run(10);
      cluster.crash(leader, { isNoticed: true });
      await cluster.run(10);
      for (const id of followers) cluster.disk(id).release();
      expect(await cluster.settle(commit, 100)).toBe(1);
    }
  });

  test('that a follower made just before it stopped reach the leader', async () => {
    for (const seed of range(10)) {
      const cluster = await clusterWithLog({ voters: 2, seed });
      const [leader, follower] = byRole(cluster);
      const log = await cluster.settle(cluster.stm(leader).getFromRegistry('log'));
      await cluster.settle(append(cluster, follower, 'last').then(() => cluster.stm(follower).stop()));
      await cluster.run(20);
      expect([...log]).toEqual(['last']);
    }
  });

  test.each(FAILURE_MODELS)('of a lone voter under %s wait for no tick', async (failureModel) => {
    const cluster = await clusterWithLog({ voters: 1, failureModel, batchBytes: 1 });
    const store = (item) =>
      cluster.stm(0).atomic((tx) => tx.registry.set(`item ${item}`, item).get(`item ${item}`));
    expect(await cluster.settle(Promise.all(range(10).map(store)), 50)).toEqual(range(10));
  });

  test('wait while two of three are down, and finish when one returns', async () => {
    const cluster = await clusterWithLog();
    const [leader, ...others] = byRole(cluster);
    for (const id of others) cluster.crash(id);
    const commit = track(append(cluster, leader, 'patient'));
    await cluster.run(10_000);
    expect([commit.state, cluster.stm(leader).status().phase]).toEqual(['pending', 'suspended']);
    cluster.boot(others[0]);
    await cluster.settle(commit.promise, 2000);
    await expectLogEverywhere(cluster, ['patient']);
  });
});

describe('failure cases', () => {
  test('every acknowledged commit outlives a power cut on all replicas', async () => {
    for (const seed of range(20)) {
      const cluster = await clusterWithLog({ seed });
      const commits = range(30).map((item) => track(append(cluster, item % 3, item)));
      await cluster.until(() => commits.filter(({ state }) => state === 'resolved').length > seed);
      const acknowledged = range(30).filter((item) => commits[item].state === 'resolved');
      for (const id of cluster.ids) cluster.crash(id, { isNoticed: false });
      await cluster.start();
      const log = await logAt(cluster, 1);
      expect(log).toEqual(expect.arrayContaining(acknowledged));
      expect(new Set(log).size).toBe(log.length);
    }
  });

  test.each([1, 3])("a commit that needs the leader's own write waits for it (%i voters)", async (voters) => {
    const cluster = await clusterWithLog({ voters });
    const [leader, follower] = byRole(cluster);
    if (follower !== undefined) cluster.crash(follower);
    cluster.disk(leader).hold();
    const commit = track(append(cluster, leader, 'held'));
    await cluster.run(5000);
    expect(commit.state).toBe('pending');
    cluster.disk(leader).release();
    await cluster.settle(commit.promise);
    await expectLogEverywhere(cluster, ['held']);
  });

  test('after all restart, one late and stale, ballots rise and the log stands', async () => {
    const cluster = await clusterWithLog();
    const [stale, ...others] = byRole(cluster);
    cluster.crash(stale);
    await appendMany(cluster, others[0], range(5));
    const before = cluster.stm(others[0]).status().ballot;
    for (const id of others) cluster.crash(id);
    await cluster.settle(Promise.all(others.map((id) => cluster.boot(id).started)));
    const between = cluster.stm(others[0]).status().ballot;
    await appendMany(cluster, others[1], [5]);
    cluster.crash(cluster.leader());
    await cluster.settle(cluster.boot(stale).started);
    expect(between).toBeGreaterThan(before);
    expect(cluster.stm(stale).status().ballot).toBeGreaterThan(between);
    await expectLogEverywhere(cluster, range(6));
  });

  test('a forwarded transaction that is dropped is sent again and commits once', async () => {
    const cluster = await clusterWithLog();
    const [leader, follower] = byRole(cluster);
    const { ballot } = cluster.stm(leader).status();
    let forwards = 0;
    cluster.network.filter = (flight) => !flight.carries('forward') || ++forwards > 1;
    await cluster.settle(append(cluster, follower, 'once'));
    expect([forwards, cluster.stm(leader).status().ballot]).toEqual([2, ballot]);
    await expectLogEverywhere(cluster, ['once']);
  });

  test('when the leader dies after deciding, the origin gets the first verdict', async () => {
    const cluster = await clusterWithLog();
    const [leader, origin] = byRole(cluster);
    const { applied } = cluster.stm(leader).status();
    cluster.network.filter = (flight) =>
      flight.from !== leader || !(flight.to === origin || flight.carries('commit'));
    let runs = 0;
    const commit = track(cluster.stm(origin).atomic((tx) => tx.registry.get('log').push(++runs)));
    await cluster.until(() => cluster.stm(leader).status().applied > applied);
    cluster.crash(leader);
    expect(commit.state).toBe('pending');
    expect(await cluster.settle(commit.promise)).toBe(1);
    await expectLogEverywhere(cluster, [1]);
  });

  test.each([
    [
      'can send but not hear',
      (network, [leader, deaf, other]) => [leader, other].map((id) => network.cutOneWay(id, deaf)),
    ],
    ['loses its link to the leader', (network, [leader, follower]) => network.cut(leader, follower)],
  ])('the leader stays when a follower %s', async (_, cut) => {
    const cluster = await clusterWithLog();
    const roles = byRole(cluster);
    const { ballot } = cluster.stm(roles[0]).status();
    cut(cluster.network, roles);
    for (const item of range(20)) {
      await cluster.settle(append(cluster, roles[2], item), 20);
      await cluster.run(500);
    }
    cluster.network.mendAll();
    await expectLogEverywhere(cluster, range(20));
    expect(cluster.stm(roles[0]).status()).toMatchObject({ role: 'leader', ballot });
  });

  test('a follower cut off from the leader commits through the other follower', async () => {
    const cluster = await clusterWithLog();
    const [leader, follower] = byRole(cluster);
    cluster.network.cut(leader, follower);
    await cluster.settle(append(cluster, follower, 'detour'), 3000);
    await expectLogEverywhere(cluster, ['detour']);
  });

  test.each([1, 20, 55])('a leader that can send but not hear is replaced (%i ms a hop)', async (delayMs) => {
    for (const seed of range(4)) {
      const cluster = await clusterWithLog({ seed, network: { delayMs: [delayMs, delayMs + 5] } });
      const [leader, ...others] = byRole(cluster);
      for (const id of others) cluster.network.cutOneWay(id, leader);
      await cluster.settle(append(cluster, others[0], 'replaced'), 5000);
      expect(others).toContain(cluster.leader());
    }
  });

  test('a second death during the election costs no timeout', async () => {
    for (const delayMs of range(24).map((step) => step / 2)) {
      // As on a real link, the news of a death does not overtake the last packets.
      const cluster = await clusterWithLog({ voters: 5, network: { delayMs: [1, 1] } });
      const [leader, ...others] = byRole(cluster);
      for (const victim of [leader, others[delayMs % 1 ? 0 : 1]]) {
        cluster.crash(victim);
        await cluster.run(delayMs);
      }
      expect(await cluster.settle(append(cluster, others[3], 'soon'), 800)).toBe(1);
    }
  });

  test('a voter with a hung disk does not block an election', async () => {
    for (const seed of range(8)) {
      const cluster = await clusterWithLog({ seed });
      const [leader, ...others] = byRole(cluster);
      cluster.disk(others[seed % 2]).hold();
      await appendMany(cluster, leader, ['before']);
      cluster.crash(leader);
      await cluster.run(300);
      cluster.boot(leader);
      expect(await cluster.settle(append(cluster, others[1 - (seed % 2)], 'after'), 5000)).toBe(2);
    }
  });

  test.each([2, 4])('neither half of %i voters commits', async (voters) => {
    const cluster = await clusterWithLog({ voters });
    for (const a of range(voters / 2))
      for (const b of range(voters / 2, voters / 2)) cluster.network.cut(a, b);
    const commits = cluster.voters.map((id) => track(append(cluster, id, id)));
    await cluster.run(10_000);
    expect(commits.map(({ state }) => state)).toEqual(commits.map(() => 'pending'));
    cluster.network.mendAll();
    await cluster.settle(Promise.all(commits.map(({ promise }) => promise)));
    expect((await logAt(cluster, 0)).toSorted()).toEqual(cluster.voters);
  });

  test('the others go on, with a bounded log, while a follower stops reading', async () => {
    const cluster = await clusterWithLog({ retainedLogBytes: 8192 });
    const [leader, stopped, other] = byRole(cluster);
    cluster.replica(stopped).process.pause();
    await appendMany(cluster, other, range(300));
    await cluster.run(200);
    expect(replicaOf(cluster.stm(leader)).engine.retainedSlots).toBeLessThanOrEqual(16);
    cluster.replica(stopped).process.resume();
    await expectLogEverywhere(cluster, range(300));
  });

  test('a leader is elected even when a sync takes longer than the timeout', async () => {
    for (const seed of range(10)) {
      const cluster = await clusterWithLog({ seed });
      const [leader, follower] = byRole(cluster);
      for (const id of cluster.ids) cluster.disk(id).syncMs = seed % 2 ? [1500, 2500] : [2000, 2000];
      cluster.crash(leader);
      expect(await cluster.settle(append(cluster, follower, 'slow'))).toBe(1);
    }
  });

  test('a leader whose timers are clamped keeps its office and its speed', async () => {
    const cluster = await clusterWithLog();
    const [leader, follower] = byRole(cluster);
    const { ballot } = cluster.stm(leader).status();
    cluster.replica(leader).process.minimumDelayMs = 60_000;
    await cluster.run(20_000);
    await cluster.settle(append(cluster, follower, 'quick'), 12);
    expect(cluster.stm(follower).status().ballot).toBe(ballot);
  });
});

describe('founding', () => {
  test('waits for every voter, and says for whom', async () => {
    const cluster = new SimulatedCluster();
    const starts = [0, 1].map((id) => track(cluster.boot(id).started));
    await cluster.run(10_000);
    expect(starts.map(({ state }) => state)).toEqual(['pending', 'pending']);
    expect(cluster.stm(0).status()).toMatchObject({
      phase: 'founding',
      waitingFor: [2],
      reason: expect.stringContaining('replica 2'),
    });
    await cluster.start();
    expect(new Set(cluster.ids.map((id) => cluster.stm(id).status().clusterId)).size).toBe(1);
  });

  test('bootstrap lets a majority begin, and the latecomer joins as a voter', async () => {
    const cluster = new SimulatedCluster();
    await cluster.settle(
      Promise.all([cluster.boot(1).started, cluster.boot(2, { bootstrap: true }).started]),
    );
    await cluster.settle(cluster.stm(1).shared('log', () => ['early']));
    await cluster.start();
    cluster.crash(1);
    await appendMany(cluster, 0, ['late']);
    await expectLogEverywhere(cluster, ['early', 'late']);
  });

  test('bootstrap does not let a minority begin', async () => {
    const cluster = new SimulatedCluster();
    cluster.boot(0, { bootstrap: true });
    await cluster.run(10_000);
    expect(cluster.stm(0).status()).toMatchObject({ phase: 'founding', clusterId: null });
  });

  test('survives a power cut at any step', async () => {
    for (const steps of range(70)) {
      const cluster = new SimulatedCluster({ seed: steps });
      for (const id of cluster.ids) cluster.boot(id);
      await cluster.until(() => cluster.scheduler.steps >= steps);
      for (const id of cluster.ids) cluster.crash(id, { survivalChance: 0.5 });
      await cluster.start();
      expect(cluster.ids.map((id) => cluster.stm(id).status().phase)).toEqual([
        'running',
        'running',
        'running',
      ]);
    }
  });
});

test('start() settles whenever stop() comes', async () => {
  for (const jobs of range(60)) {
    const cluster = new SimulatedCluster({ failureModel: 'RamHomogeneous' });
    const { stm, started } = cluster.boot(0);
    for (const _ of range(jobs)) await null;
    void stm.stop();
    await expect(cluster.settle(started, 1000)).rejects.toMatchObject({ code: 'NOT_RUNNING' });
  }
});
