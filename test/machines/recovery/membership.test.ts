import { describe, expect, test } from 'vitest';
import { journalKey } from '../../../actors/replica/storage/records.ts';
import { FAILURE_MODELS } from '../../../machines/vocabulary.ts';
import {
  append,
  appendMany,
  byRole,
  clusterWithLog,
  forwardBatch,
  logAt,
  range,
  track,
} from '../../support/simulated-cluster.ts';

const idsAt = (cluster, id) =>
  cluster
    .stm(id)
    .status()
    .voters.map((voter) => voter.id);
const phaseAt = (cluster, id) => cluster.stm(id).status().phase;
const carriesChange = (flight) =>
  flight.messages.some((message) => JSON.stringify(message).includes('voters!'));

async function join(cluster, id = undefined) {
  const machine = cluster.join(id);
  await cluster.settle(cluster.replica(machine).started);
  return machine;
}

const remove = (cluster, at, id) => cluster.settle(cluster.stm(at).removeVoter(id));

/** Appends numbers through whichever replica `at` names, until `finish`, which returns them. */
function load(cluster, at) {
  const items = [];
  let isOver = false;
  const writing = (async () => {
    while (!isOver) items.push(await append(cluster, at(), items.length).then(() => items.length));
  })();
  return async () => {
    isOver = true;
    await cluster.settle(writing);
    return items;
  };
}

describe.each(FAILURE_MODELS)('under %s', (failureModel) => {
  test.each([1, 8])(
    'one voter becomes five, is replaced and ends as one, with a window of %i',
    async (windowSize) => {
      const cluster = await clusterWithLog({ voters: 1, nonVoters: 1, failureModel, windowSize });
      const finish = load(cluster, () => 100);
      for (const _ of range(4)) await join(cluster);
      expect(idsAt(cluster, 4)).toEqual([0, 1, 2, 3, 4]);
      cluster.crash(2);
      for (const old of range(5)) await remove(cluster, await join(cluster), old);
      for (const old of [5, 6, 7, 8]) await remove(cluster, old === 7 ? 7 : 9, old);
      const items = await finish();
      await cluster.run(2000);
      expect(items.length).toBeGreaterThan(20);
      expect([await logAt(cluster, 9), await logAt(cluster, 100)]).toEqual([items, items]);
      expect(cluster.stm(100).status().members).toEqual(['replica-9']);
      expect([0, 1, 3, 4, 5, 6, 7, 8].map((id) => phaseAt(cluster, id))).toEqual(Array(8).fill('removed'));
    },
  );

  test('a voter that is wiped and joins again keeps its id, and leaves no ghost', async () => {
    const cluster = await clusterWithLog({ failureModel });
    await join(cluster);
    cluster.wipe(3);
    await join(cluster, 3);
    expect(idsAt(cluster, 0)).toEqual([0, 1, 2, 3]);
    cluster.crash(1);
    await appendMany(cluster, 3, ['with its vote']);
  });
});

describe('joining', () => {
  test('a joiner that never catches up leaves the voters as they were', async () => {
    const cluster = await clusterWithLog({ voters: 1 });
    cluster.network.filter = (flight) => !flight.carries('entries');
    const started = track(cluster.replica(cluster.join()).started);
    await cluster.run(5000);
    expect([started.state, phaseAt(cluster, 1), idsAt(cluster, 0)]).toEqual(['pending', 'joining', [0]]);
    await appendMany(cluster, 0, ['alone']);
  });

  test.each(range(12))(
    'a second voter that crashes after %i steps of its admission goes on',
    async (steps) => {
      const cluster = await clusterWithLog({ voters: 1 });
      cluster.join();
      await cluster.until(() => idsAt(cluster, 0).length === 2);
      for (const _ of range(3 * steps)) await cluster.step();
      if (steps % 2) cluster.boot(0);
      await cluster.settle(cluster.boot(1).started);
      await appendMany(cluster, 1, ['both']);
      expect(idsAt(cluster, 1)).toEqual([0, 1]);
    },
  );

  test('a joiner does not answer a non-voter that takes it for the voter that it was', async () => {
    const cluster = await clusterWithLog({ nonVoters: 1 });
    const late = [];
    cluster.network.filter = (flight) =>
      flight.from !== 100 || flight.to !== 2 || !flight.carries('progress') || !late.push(flight);
    await cluster.until(() => late.length > 0);
    cluster.wipe(2);
    const { started } = cluster.replica(cluster.join(2));
    await cluster.until(() => cluster.stm(2).status().clusterId !== null);
    expect(cluster.stm(2).status().id).toBeNull();
    cluster.network.launch(late[0], 0);
    await cluster.settle(started);
  });

  test('several at once all become voters, from snapshots, and survive a power cut', async () => {
    const cluster = await clusterWithLog({ voters: 1, retainedLogBytes: 1 });
    await appendMany(cluster, 0, range(10));
    await cluster.run(200);
    const joiners = range(4).map(() => cluster.join());
    await cluster.settle(Promise.all(joiners.map((id) => cluster.replica(id).started)));
    for (const id of cluster.ids) cluster.crash(id);
    await cluster.start();
    expect(cluster.ids.map((id) => cluster.stm(id).status().id).sort()).toEqual(range(5));
    expect(await logAt(cluster, 4)).toEqual(range(10));
  });

  test('ids are used again, so machines can be replaced without end', async () => {
    const cluster = await clusterWithLog({ voters: 2, retainedLogBytes: 1000 });
    const seen = [];
    for (const _ of range(102)) {
      await remove(cluster, 0, cluster.stm(1).status().id);
      cluster.wipe(1);
      seen.push(cluster.stm(await join(cluster, 1)).status().id);
    }
    expect(seen).toEqual([...range(98, 2), 1, 2, 3, 4]);
    await appendMany(cluster, 1, ['still']);
  });

  test.each([
    [{ failureModel: 'CrashStop' }, {}, 'CLUSTER_MISMATCH', /failure model FullStableStorage/],
    [{ address: 'replica-0' }, {}, 'CLUSTER_MISMATCH', /voter 0, which is running/],
    [{}, { format: 1 }, 'UPGRADE_PENDING', /replica 0 holds the format back/],
    [{ joins: false }, {}, 'INVALID_CONFIGURATION', /pass `join`/],
  ])('is refused with %j in a cluster with %j', async (overrides, options, code, message) => {
    const cluster = await clusterWithLog(options);
    const { started } = cluster.replica(cluster.join(3, overrides));
    await expect(cluster.settle(started)).rejects.toMatchObject({
      code,
      message: expect.stringMatching(message),
    });
    expect(idsAt(cluster, 0)).toEqual([0, 1, 2]);
  });

  test("a client's write access cannot change the voters", async () => {
    const cluster = await clusterWithLog({ nonVoters: 1 });
    const command = 'voters!0!{"voters":[{"id":0,"address":"replica-0","since":0}],"nextId":3}';
    forwardBatch(cluster, 100, command, new Uint8Array());
    await expect(remove(cluster, 100, 1)).rejects.toMatchObject({ code: 'ACCESS_DENIED' });
    await cluster.run(500);
    expect(idsAt(cluster, 0)).toEqual([0, 1, 2]);
    forwardBatch(cluster, 1, command, new Uint8Array());
    await cluster.run(500);
    expect(idsAt(cluster, 0)).toEqual([0]);
  });
});

describe('moving', () => {
  test('another address moves the voter, and `id` with `peers` still restarts the others', async () => {
    const cluster = await clusterWithLog();
    await cluster.settle(cluster.replica(cluster.join(1, { address: 'elsewhere', joins: false })).started);
    await cluster.settle(cluster.boot(0).started);
    cluster.wipe(2);
    await cluster.settle(cluster.boot(2).started);
    expect(cluster.stm(2).status().members).toEqual(['replica-0', 'elsewhere', 'replica-2']);
  });

  test('a changed list of peers is refused with the remedy', async () => {
    const cluster = await clusterWithLog({ format: 1 });
    const { started } = cluster.boot(1, { members: ['replica-0', 'elsewhere', 'replica-2'] });
    await expect(cluster.settle(started)).rejects.toThrow(/only its own `address`.*Keep the data folder/);
  });
});

describe('removing', () => {
  test('is refused if no live majority would remain, even a moment after the crash', async () => {
    const cluster = await clusterWithLog();
    cluster.crash(2, { isNoticed: false });
    await expect(remove(cluster, 0, 1)).rejects.toMatchObject({
      code: 'CHANGE_REFUSED',
      message: expect.stringContaining('replica 2 did not answer'),
    });
    await remove(cluster, 0, 2);
    expect(idsAt(cluster, 0)).toEqual([0, 1]);
  });

  test('is refused even if the dead voter has an answer to an earlier greeting under way', async () => {
    const cluster = await clusterWithLog();
    const late = [];
    cluster.network.filter = (flight) =>
      flight.from !== 2 || flight.to !== 0 || !flight.carries('introduction') || !late.push(flight);
    await cluster.until(() => late.length > 0);
    cluster.crash(2);
    cluster.network.launch(late[0], 50);
    await expect(remove(cluster, 0, 1)).rejects.toMatchObject({ code: 'CHANGE_REFUSED' });
    expect(idsAt(cluster, 0)).toEqual([0, 1, 2]);
  });

  test.each([2, 3])('an isolated leader of %i cannot shrink the cluster', async (voters) => {
    const cluster = await clusterWithLog({ voters });
    const [leader, other] = byRole(cluster);
    cluster.isolate(leader);
    await expect(remove(cluster, leader, other)).rejects.toMatchObject({ code: 'CHANGE_REFUSED' });
    cluster.network.mendAll();
    await cluster.run(3000);
    expect(idsAt(cluster, other)).toEqual(range(voters));
  });

  test.each([
    [3, 7, /no voter with the id 7/],
    [3, '1', /no voter with the id "1"/],
    [1, 0, /only voter/],
  ])('of %i voters, the id %j is refused', async (voters, id, message) => {
    await expect(remove(await clusterWithLog({ voters }), 0, id)).rejects.toThrow(message);
  });

  test.each([3, 5])('of two voters among %i that remove each other at once, one stays', async (voters) => {
    const cluster = await clusterWithLog({ voters });
    const calls = [cluster.stm(1).removeVoter(2), cluster.stm(2).removeVoter(1)];
    const results = await cluster.settle(Promise.allSettled(calls));
    await cluster.run(1000);
    await appendMany(cluster, 0, ['after']);
    expect(results.map(({ status, reason }) => reason?.code ?? status).sort()).toEqual([
      'REMOVED',
      'fulfilled',
    ]);
    expect(idsAt(cluster, 0)).toHaveLength(voters - 1);
  });

  test.each([true, false])('a removed voter is refused when it returns (it knew: %s)', async (knew) => {
    const cluster = await clusterWithLog();
    if (!knew) cluster.crash(2);
    await remove(cluster, 0, 2);
    await cluster.run(1000);
    const { ballot } = cluster.stm(0).status();
    if (knew) cluster.isolate(2);
    await expect(cluster.settle(cluster.boot(2).started)).rejects.toMatchObject({ code: 'REMOVED' });
    expect([phaseAt(cluster, 2), cluster.stm(0).status().ballot]).toEqual(['removed', ballot]);
  });

  test('a removed voter whose damaged log ends where it was alone is refused all the same', async () => {
    const cluster = await clusterWithLog({ voters: 1 });
    await join(cluster);
    cluster.network.filter = (flight) => flight.to !== 0 || !flight.carries('progress');
    await remove(cluster, 1, 0);
    cluster.crash(0);
    cluster.network.filter = undefined;
    await cluster.run(3000);
    cluster.disk(0).flipBit(journalKey(1));
    const { started } = cluster.replica(cluster.join(0));
    await expect(cluster.settle(started, 3000)).rejects.toMatchObject({ code: 'REMOVED' });
  });

  test('a removed address joins anew, and replays its own removal', async () => {
    const cluster = await clusterWithLog();
    await remove(cluster, 0, 2);
    cluster.wipe(2);
    await expect(cluster.settle(cluster.boot(2).started)).rejects.toThrow(/`address` and `join`/);
    await join(cluster, 2);
    expect(cluster.stm(2).status()).toMatchObject({
      id: 3,
      members: ['replica-0', 'replica-1', 'replica-2'],
    });
  });

  test('the last but one voter stays until the last has stored the change', async () => {
    const cluster = await clusterWithLog({ voters: 2 });
    track(cluster.stm(1).removeVoter(1));
    await cluster.until(() => idsAt(cluster, 0).length === 1);
    cluster.crash(0);
    await cluster.run(5000);
    await cluster.settle(cluster.boot(0).started);
    await appendMany(cluster, 0, ['alone']);
    expect(idsAt(cluster, 0)).toEqual([0]);
  });

  test('a change that its dead leader got only to one voter cannot undo the next', async () => {
    const cluster = await clusterWithLog({ voters: 5 });
    const [leader, witness, a, b, c] = byRole(cluster);
    cluster.network.filter = (flight) =>
      !carriesChange(flight) || (flight.from === leader && flight.to === witness);
    track(cluster.stm(leader).removeVoter(a));
    await cluster.run(50);
    cluster.crash(leader);
    cluster.isolate(witness);
    cluster.network.filter = undefined;
    await cluster.settle(append(cluster, b, 'between'));
    await remove(cluster, b, witness);
    cluster.network.mendAll();
    await cluster.settle(cluster.boot(leader).started);
    expect(idsAt(cluster, leader)).toEqual([leader, a, b, c].sort());
    expect(await logAt(cluster, leader)).toEqual(['between']);
  });
});

describe('the leadership', () => {
  test.each([3, 5])('goes to each of %i voters in turn, under load, without a timeout', async (voters) => {
    const cluster = await clusterWithLog({ voters });
    await cluster.run(200);
    const finish = load(cluster, () => 1);
    for (const id of range(voters).reverse()) {
      await cluster.run(200);
      await cluster.settle(cluster.stm(1).transferLeadership(id), 90);
      expect(cluster.leader()).toBe(id);
    }
    const items = await finish();
    expect(await logAt(cluster, 0)).toEqual(items);
  });

  test('stays with a successor whose election takes several ticks', async () => {
    const cluster = await clusterWithLog({ voters: 5 });
    for (const id of range(5)) cluster.disk(id).syncMs = [5, 120];
    cluster.network.faults = { ...cluster.network.faults, delayMs: [1, 60] };
    const finish = load(cluster, () => 2);
    for (const id of [4, 3, 1, 4, 3, 1]) {
      await cluster.settle(cluster.stm(1).transferLeadership(id));
      const { ballot } = cluster.stm(1).status();
      await cluster.run(900);
      expect(cluster.stm(1).status()).toMatchObject({ leader: id, ballot });
    }
    await finish();
  });

  test('goes to the follower that is furthest along, and never to one that is down', async () => {
    const cluster = await clusterWithLog();
    const [leader, slow, quick] = byRole(cluster);
    cluster.network.filter = (flight) =>
      flight.to !== slow || !(flight.carries('accept') || flight.carries('entries'));
    await appendMany(cluster, leader, range(5));
    await cluster.run(200);
    expect(cluster.stm(leader).status().voters[slow].lag).toBe(5);
    await cluster.settle(cluster.stm(leader).transferLeadership());
    expect(cluster.leader()).toBe(quick);
    cluster.crash(slow);
    await cluster.run(200);
    const { ballot, voters } = cluster.stm(leader).status();
    await expect(cluster.settle(cluster.stm(leader).transferLeadership(slow))).rejects.toThrow(
      /did not take over/,
    );
    expect([voters[slow].lag, cluster.stm(leader).status().ballot]).toEqual([null, ballot]);
  });
});

describe('stop()', () => {
  test('a rolling restart fails no call that was under way', async () => {
    const cluster = await clusterWithLog();
    const items = [];
    for (const id of [0, 1, 2, 0, 1, 2]) {
      await cluster.run(200);
      const calls = cluster.ids.flatMap((at) =>
        range(5).map(() => append(cluster, at, items.push(items.length) - 1)),
      );
      const stopped = cluster.stm(id).stop();
      await expect(append(cluster, id, 'late')).rejects.toMatchObject({ code: 'NOT_RUNNING' });
      await cluster.settle(Promise.all([...calls, stopped]), 200);
      await cluster.settle(cluster.boot(id).started);
    }
    expect((await logAt(cluster, 0)).sort((a, b) => a - b)).toEqual(items);
  });

  test('gives up on a call that cannot commit', async () => {
    const cluster = await clusterWithLog();
    cluster.isolate(1);
    const call = track(append(cluster, 1, 'lost'));
    await cluster.run(10);
    await cluster.settle(cluster.stm(1).stop(), 3100);
    expect(call.result.code).toBe('OUTCOME_UNKNOWN');
  });
});
