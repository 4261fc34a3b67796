import { SimulatedCluster } from 'paxos-stm/testing';
import { describe, expect, test } from 'vitest';
import { replicaOf } from '../../../../actors/replica/api/stm.ts';
import { MAX_SESSIONS } from '../../../../machines/certifier/sessions.ts';
import {
  append,
  appendMany,
  byRole,
  clusterWithLog,
  expectLogEverywhere,
  forwardBatch,
  keysOn,
  logAt,
  range,
  track,
} from '../../../support/simulated-cluster.ts';

const SHORT_LOG = { retainedLogBytes: 2048, checkpointBytes: 2048 };

function countInstalls(cluster, id) {
  const count = { installs: 0 };
  replicaOf(cluster.stm(id)).engine.observers.add({
    step: (machine, event) => {
      if (machine === 'certifier' && event.type === 'installed') count.installs++;
    },
  });
  return count;
}

describe('automatic checkpoints', () => {
  test('keep the store from growing while the state does not', async () => {
    const cluster = await new SimulatedCluster(SHORT_LOG).start();
    const counter = await cluster.settle(cluster.stm(0).shared('counter', () => ({ value: 0 })));
    for (const _ of range(300)) {
      await cluster.settle(cluster.stm(0).atomic(() => counter.value++));
      expect(cluster.disk(0).records.size).toBeLessThan(45);
    }
    await cluster.run(100);
    expect(keysOn(cluster, 0, 'manifest/')).toHaveLength(2);
  });

  test('are taken even when every life is short', async () => {
    const cluster = await clusterWithLog({ voters: 1, checkpointBytes: 5000 });
    for (const life of range(30)) {
      await cluster.settle(cluster.boot(0).started);
      await appendMany(cluster, 0, [life]);
      expect(keysOn(cluster, 0, 'journal/').length).toBeLessThan(40);
    }
    await expectLogEverywhere(cluster, range(30));
  });

  test('a crash after any write leaves position, objects and duplicate table in step', async () => {
    for (const writes of range(45, 1)) {
      const cluster = await clusterWithLog({ checkpointBytes: 600, seed: writes });
      const [leader, follower] = byRole(cluster);
      // The follower's batches are resent to the restarted leader, which must know them as duplicates.
      cluster.network.faults.duplication = 0.5;
      let seen = 0;
      cluster.disk(leader).listeners.add(() => seen++);
      const work = (async () => {
        for (const item of range(25)) await append(cluster, follower, item);
      })();
      await cluster.until(() => seen >= writes);
      cluster.boot(leader);
      await cluster.settle(work);
      await expectLogEverywhere(cluster, range(25));
    }
  });
});

describe('a transfer', () => {
  async function withLaggard() {
    const cluster = await clusterWithLog(SHORT_LOG);
    const [leader, laggard] = byRole(cluster);
    cluster.isolate(laggard);
    await cluster.settle(
      cluster.stm(leader).shared('bulk', () => range(12).map(() => ({ bytes: new Uint8Array(200_000) }))),
    );
    await appendMany(cluster, leader, range(10));
    await cluster.run(200);
    return { cluster, leader, laggard };
  }

  test('that is slow finishes under steady writes, with one install', async () => {
    const { cluster, leader, laggard } = await withLaggard();
    const count = countInstalls(cluster, laggard);
    cluster.network.filter = (flight) => {
      if (!flight.carries('chunk')) return true;
      cluster.network.launch(flight, 1500);
      return false;
    };
    cluster.network.mendAll();
    let item = 10;
    while (count.installs === 0) {
      await appendMany(cluster, leader, [item++]);
      await cluster.run(200);
    }
    expect(item).toBeGreaterThan(40);
    await expectLogEverywhere(cluster, range(item));
    expect(count.installs).toBe(1);
  });

  test('that stalls is dropped, and the log it held is let go', async () => {
    const { cluster, leader, laggard } = await withLaggard();
    let sender: number | undefined;
    cluster.network.filter = (flight) => {
      if (flight.carries('chunk')) sender = flight.from;
      return true;
    };
    cluster.network.mendAll();
    await cluster.until(() => sender !== undefined);
    cluster.isolate(laggard);
    const { engine } = replicaOf(cluster.stm(sender));
    await appendMany(cluster, leader, range(300, 10));
    await cluster.run(200);
    expect(engine.retainedSlots).toBeGreaterThan(100);
    expect(engine.retainedSlots).toBeLessThanOrEqual(256);
    await cluster.run(6000);
    expect(engine.retainedSlots).toBeLessThanOrEqual(4);
    cluster.network.mendAll();
    await expectLogEverywhere(cluster, range(310));
  });

  test('is on the disk by the time the replica has started', async () => {
    const { cluster, leader, laggard } = await withLaggard();
    const { applied } = cluster.stm(leader).status();
    cluster.network.mendAll();
    cluster.wipe(laggard);
    await cluster.start();
    expect(cluster.stm(laggard).status().checkpointed).toBeGreaterThanOrEqual(applied);
  });

  test('with a damaged chunk is begun again', async () => {
    const { cluster, laggard } = await withLaggard();
    let chunks = 0;
    cluster.network.filter = (flight) => {
      if (flight.carries('chunk') && ++chunks === 3) flight.bytes[flight.bytes.length - 1] ^= 1;
      return true;
    };
    cluster.network.mendAll();
    await expectLogEverywhere(cluster, range(10));
    expect(chunks).toBeGreaterThan(3);
    expect(cluster.stm(laggard).status().phase).toBe('running');
  });

  test('to a deposed leader with undecided votes keeps its promise and its later votes', async () => {
    const cluster = await clusterWithLog(SHORT_LOG);
    const [deposed, other] = byRole(cluster);
    cluster.isolate(deposed);
    const commit = append(cluster, deposed, 'undecided');
    await appendMany(cluster, other, range(20));
    await cluster.run(200);
    const count = countInstalls(cluster, deposed);
    const acceptor = () => replicaOf(cluster.stm(deposed)).engine.system.snapshotOf('acceptor').context;
    const { promised } = acceptor();
    expect(acceptor().votes).toHaveLength(1);
    cluster.network.mendAll();
    await cluster.until(() => acceptor().promised > promised);
    const before = acceptor();
    expect(count.installs).toBe(0);
    await cluster.until(() => count.installs > 0);
    expect(acceptor().promised).toBe(before.promised);
    expect(acceptor().votes).toEqual(
      expect.arrayContaining(before.votes.filter(({ slot }) => slot > acceptor().decided)),
    );
    await cluster.settle(commit);
    expect(count.installs).toBe(1);
    // The checkers compare what a restarted voter remembers with all that it has answered.
    await cluster.settle(cluster.boot(deposed).started);
    await expectLogEverywhere(cluster, [...range(20), 'undecided']);
  });

  test('gives a pending commit its true verdict, tells watchers, and keeps references valid', async () => {
    const cluster = await clusterWithLog(SHORT_LOG);
    const [leader, laggard, other] = byRole(cluster);
    const stm = cluster.stm(laggard);
    const state = await cluster.settle(
      stm.shared('state', () => ({ members: new Set(['a', 'b']), made: null })),
    );
    await cluster.converge();
    const seen = [];
    stm.watch(
      () => [...state.members].join(),
      (members) => seen.push(members),
    );
    const count = countInstalls(cluster, laggard);
    for (const id of [leader, other]) cluster.network.cutOneWay(id, laggard);
    let runs = 0;
    const commit = track(
      stm.atomic(() => {
        state.made = { run: ++runs };
        return state.made;
      }),
    );
    await cluster.settle(cluster.stm(leader).atomic((tx) => tx.registry.get('state').members.delete('a')));
    await appendMany(cluster, leader, range(20));
    await cluster.run(200);
    cluster.network.mendAll();
    const made = await cluster.settle(commit.promise);
    expect([count.installs, runs, seen]).toEqual([1, 1, ['a,b', 'b']]);
    expect(made).toBe(state.made);
    await cluster.settle(stm.atomic(() => made.run++));
    expect(await cluster.settle(cluster.stm(other).getFromRegistry('state'))).toMatchObject({
      made: { run: 2 },
    });
  });
});

describe('a non-voter', () => {
  test('resumes from its own store with no voter in reach, and commits when one is back', async () => {
    const cluster = await clusterWithLog({ nonVoters: 1 });
    await appendMany(cluster, 100, range(3));
    await cluster.run(300);
    cluster.isolate(100);
    await cluster.settle(cluster.boot(100).started);
    expect(await cluster.stm(100).atomic((tx) => [...tx.registry.get('log')])).toEqual(range(3));
    const commit = append(cluster, 100, 3);
    cluster.network.mendAll();
    await cluster.settle(commit);
    await expectLogEverywhere(cluster, range(4));
  });

  test('goes on while its store is full, and later starts from what was stored', async () => {
    const cluster = await clusterWithLog({ nonVoters: 1 });
    for (const isFull of [true, false]) {
      cluster.disk(100).isFull = isFull;
      await appendMany(cluster, 100, [isFull]);
      await cluster.run(300);
    }
    await cluster.settle(cluster.boot(100).started);
    await expectLogEverywhere(cluster, [true, false]);
  });

  test('with a read token reads fresh, and cannot write', async () => {
    const cluster = await clusterWithLog({ nonVoters: 1 });
    await cluster.settle(cluster.boot(100, { access: 'read' }).started);
    await appendMany(cluster, 0, ['new']);
    expect(await logAt(cluster, 100)).toEqual(['new']);
    await expect(append(cluster, 100, 'forbidden')).rejects.toMatchObject({ code: 'ACCESS_DENIED' });
  });

  test('whose session was evicted while idle commits once, in a new session', async () => {
    const cluster = await clusterWithLog({ voters: 1, nonVoters: 2, ...SHORT_LOG });
    const sessionOf = (id) =>
      replicaOf(cluster.stm(id)).engine.system.snapshotOf('broadcaster').context.session;
    const before = sessionOf(100);
    for (const index of range(MAX_SESSIONS))
      forwardBatch(cluster, 101, `visitor${index}@0#0`, new Uint8Array());
    await cluster.run(500);
    // A newcomer's first session is too old as well.
    await cluster.settle(cluster.boot(101).started);
    await appendMany(cluster, 100, ['once']);
    expect(sessionOf(100)).not.toBe(before);
    await expectLogEverywhere(cluster, ['once']);
  });
});
