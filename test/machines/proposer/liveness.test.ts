import { describe, expect, test } from 'vitest';
import { keepFlapping, keepPausing } from '../../../actors/simulation/soak/faults.ts';
import {
  append,
  appendMany,
  byRole,
  clusterWithLog,
  expectLogEverywhere,
  range,
} from '../../support/simulated-cluster.ts';
import {
  BOUND_MS,
  commitsWithin,
  damagedCluster,
  expectTimelyCommits,
  linksOf,
  slowestCommitMs,
} from './healthy-majority.ts';

const ballotOf = (cluster) => cluster.stm(cluster.leader()).status().ballot;

describe('each voter of a healthy majority commits within the bound', { timeout: 300_000 }, () => {
  test('when the leader of five hears only two voters, and two disks hang', async () => {
    const cuts = [1, 2].map((role) => [role, 0]);
    for (const seed of range(5)) await expectTimelyCommits({ seed, voters: 5 }, { cuts, hung: [0, 4] }, [1]);
  });

  test('when the voter that offers a detour does not hear the one that needs it', async () => {
    for (const deaf of [2, 3, 4]) {
      const cuts = [
        [0, 1],
        [1, 0],
        [1, deaf],
      ];
      await expectTimelyCommits({ seed: deaf, voters: 5 }, { cuts, hung: [] }, [1]);
    }
  });

  test('when the leader dies, and an idle voter whose disk hangs costs no second timeout', async () => {
    for (const seed of range(12)) {
      const { cluster, ids } = await damagedCluster(
        { seed, voters: 5 },
        { cuts: [], hung: [1 + (seed % 3)] },
      );
      cluster.crash(ids[0], { isNoticed: false });
      expect(await slowestCommitMs(cluster, [ids[4]]), `seed ${seed}`).toBeLessThan(1600);
    }
  });

  test.each([
    ['the leader', 0],
    ['a follower', 1],
  ])('while the links of %s come and go', async (_, flapping) => {
    for (const [seed, [downMs, upMs]] of [
      [700, 100],
      [650, 150],
      [1100, 300],
      [2500, 150],
    ].entries()) {
      for (const sides of [[0], [1], [0, 1]]) {
        const cluster = await clusterWithLog({ seed });
        const ids = byRole(cluster);
        const links = linksOf(3).filter((link) => sides.some((side) => link[side] === flapping));
        keepFlapping(
          cluster,
          links.map((link) => link.map((role) => ids[role])),
          downMs,
          upMs,
        );
        for (const _ of range(4)) {
          const slowestMs = await slowestCommitMs(cluster, ids.toSpliced(flapping, 1));
          expect(slowestMs, `down ${downMs} ms, sides ${sides}`).toBeLessThan(BOUND_MS);
          await cluster.run(330);
        }
      }
    }
  });

  test('when the followers have decided a slot, and the leader misses their votes and some answers', async () => {
    const cluster = await clusterWithLog();
    const leader = cluster.leader();
    const lose = (types) => {
      cluster.network.filter = ({ to, messages }) =>
        to !== leader || !messages.some((message) => types.includes(message.type));
    };
    lose(['accepted', 'entries']);
    const appended = append(cluster, leader, 1);
    await cluster.run(350);
    lose([]);
    await cluster.settle(appended, 150);
    await expectLogEverywhere(cluster, [1]);
  });
});

describe('a voter that the leader does not hear', () => {
  test('commits through the third without a change of leader, and directly once it is heard', async () => {
    const { cluster, ids } = await damagedCluster({}, { cuts: [[1, 0]], hung: [] });
    const ballot = ballotOf(cluster);
    await appendMany(cluster, ids[1], [0]);
    expect(await slowestCommitMs(cluster, [ids[1]])).toBeLessThan(20);
    cluster.network.mendAll();
    await cluster.run(300);
    expect(cluster.stm(ids[1]).status()).toMatchObject({ role: 'follower', ballot });
  });

  test('fetches what it missed from the third', async () => {
    const cluster = await clusterWithLog();
    const [leader, mute] = byRole(cluster);
    cluster.isolate(mute);
    await appendMany(cluster, leader, range(3));
    cluster.network.mendAll();
    cluster.network.cutOneWay(mute, leader);
    // The leader's heartbeat is always the first to show it the gap.
    cluster.network.filter = (flight) => flight.from === leader || !!cluster.network.launch(flight, 20);
    await cluster.converge(1000);
  });
});

describe('a non-voter', () => {
  test.each([
    [[[1, 0]]],
    [[[0, 1]]],
    [
      [
        [0, 1],
        [1, 0],
      ],
    ],
  ])('commits through its only voter, whose links %j with the leader are cut', async (cuts) => {
    const { cluster, ids } = await damagedCluster({ nonVoters: 1 }, { cuts, hung: [] });
    for (const id of [ids[0], ids[2]]) cluster.network.cut(100, id);
    await cluster.run(2000);
    for (const _ of range(3)) expect(await slowestCommitMs(cluster, [100])).toBeLessThan(BOUND_MS);
  });

  test.each([0, 1, 2])(
    'goes on when its nearest voter, role %i, is cut off from the others',
    async (role) => {
      const cluster = await clusterWithLog({ nonVoters: 1 });
      const nearest = byRole(cluster)[role];
      cluster.network.filter = (flight) =>
        flight.to !== 100 || flight.from === nearest || !!cluster.network.launch(flight, 99);
      await cluster.run(2000);
      for (const id of cluster.voters) cluster.network.cut(nearest, id);
      for (const _ of range(3)) expect(await slowestCommitMs(cluster, [100])).toBeLessThan(BOUND_MS);
    },
  );
});

describe('a leader whose process is blocked', () => {
  test.each([
    [3, 10],
    [3, 300],
    [5, 50],
  ])('again and again hands over for good (%i voters, %i ms between)', async (voters, freeMs) => {
    for (const seed of range(3)) {
      const cluster = await clusterWithLog({ seed, voters, network: { delayMs: [10, 20] } });
      const [pausing, follower] = byRole(cluster);
      keepPausing(cluster, pausing, 700, freeMs);
      await cluster.run(BOUND_MS);
      const ballot = ballotOf(cluster);
      expect(cluster.leader()).not.toBe(pausing);
      expect(await commitsWithin(cluster, follower, 1000)).toBeGreaterThan(10);
      await cluster.run(10_000);
      expect(ballotOf(cluster)).toBe(ballot);
    }
  });

  test('gives way to followers of which one used to pause', async () => {
    const cluster = await clusterWithLog();
    const [leader, follower] = byRole(cluster);
    const pauses = keepPausing(cluster, follower, 700, 50);
    await cluster.run(10_000);
    pauses.end();
    await cluster.run(3000);
    keepPausing(cluster, leader, 700, 50);
    await cluster.run(BOUND_MS + 1000);
    expect(cluster.leader()).toBeOneOf(cluster.ids.filter((id) => id !== leader));
  });

  test('once, or now and then, keeps its office', async () => {
    const cluster = await clusterWithLog();
    const ballot = ballotOf(cluster);
    keepPausing(cluster, cluster.leader(), 800, 4000);
    await cluster.run(30_000);
    expect(ballotOf(cluster)).toBe(ballot);
  });

  test.each([0, 250])(
    'no more than the others keeps its office, and commits (%i ms apart)',
    async (apartMs) => {
      const cluster = await clusterWithLog();
      const ballot = ballotOf(cluster);
      for (const id of byRole(cluster)) {
        keepPausing(cluster, id, 700, 50);
        await cluster.run(apartMs);
      }
      for (const item of range(9)) await cluster.settle(append(cluster, item % 3, item), BOUND_MS);
      expect(ballotOf(cluster)).toBe(ballot);
    },
  );

  test('stays once it turns out that nobody else can lead', async () => {
    const cuts = linksOf(5).filter((link) => !link.includes(0));
    const { cluster, ids } = await damagedCluster({ voters: 5 }, { cuts, hung: [] });
    keepPausing(cluster, ids[0], 700, 100);
    await cluster.run(15_000);
    const ballot = ballotOf(cluster);
    for (const item of range(9)) await cluster.settle(append(cluster, ids[1], item), BOUND_MS);
    expect(ballotOf(cluster)).toBe(ballot);
  });

  test('gives way, though nobody else could lead when it last paused', async () => {
    const cuts = linksOf(5).filter((link) => !link.includes(0));
    const { cluster, ids } = await damagedCluster({ voters: 5 }, { cuts, hung: [] });
    const pauses = keepPausing(cluster, ids[0], 700, 100);
    await cluster.run(15_000);
    pauses.end();
    cluster.network.mendAll();
    await cluster.run(6000);
    expect(cluster.leader()).toBe(ids[0]);
    keepPausing(cluster, ids[0], 700, 100);
    await cluster.run(BOUND_MS);
    expect(cluster.leader()).toBeOneOf(ids.slice(1));
  });
});

describe('disks that sync more slowly than suspectMs', { timeout: 120_000 }, () => {
  test.each([
    [1200, 1200],
    [1500, 2500],
    [1000, 5000],
  ])('elect one of five within a few syncs (%i to %i ms)', async (...syncMs) => {
    for (const seed of range(6)) {
      const cluster = await clusterWithLog({ seed, voters: 5 });
      const [leader, follower] = byRole(cluster);
      for (const id of cluster.ids) cluster.disk(id).syncMs = syncMs;
      cluster.crash(leader, { isNoticed: seed % 2 === 0 });
      expect(await cluster.settle(append(cluster, follower, 'slow'), 1000 + 6 * syncMs[1])).toBe(1);
    }
  });

  test.each([
    ['all is well otherwise', () => {}],
    ['a follower is down', (cluster, [, , follower]) => cluster.crash(follower)],
  ])('cause no election when %s', async (_, damage) => {
    const cluster = await clusterWithLog();
    const [ids, ballot] = [byRole(cluster), ballotOf(cluster)];
    damage(cluster, ids);
    for (const id of ids) cluster.disk(id).syncMs = [1500, 4000];
    await appendMany(cluster, ids[1], range(5));
    expect(ballotOf(cluster)).toBe(ballot);
    await expectLogEverywhere(cluster, range(5));
  });

  test('do not pass the office to and fro across a cut link', async () => {
    const { cluster, ids } = await damagedCluster(
      {},
      {
        cuts: [
          [0, 1],
          [1, 0],
        ],
        hung: [],
      },
    );
    // The voter in the middle is quick, and so always ready to grant.
    for (const id of ids.slice(0, 2)) cluster.disk(id).syncMs = [2000, 2500];
    await appendMany(cluster, ids[2], range(3));
    const ballot = ballotOf(cluster);
    await appendMany(cluster, ids[2], range(10));
    expect(ballotOf(cluster)).toBe(ballot);
  });
});
