import { describe, expect, test } from 'vitest';
import { StorageError } from '../../../actors/errors.ts';
import { DAMAGE_KEY } from '../../../actors/ports.ts';
import { replicaOf } from '../../../actors/replica/api/stm.ts';
import { encodePacket } from '../../../actors/replica/messaging/packet.ts';
import { CHUNK_PREFIX } from '../../../actors/replica/storage/records.ts';
import { Flight } from '../../../actors/simulation/network.ts';
import { commandToRemove, foundingMembership, membershipAfter } from '../../../machines/membership.ts';
import { floorOf, LAST_EPOCH } from '../../../machines/vocabulary.ts';
import { appendMany, byRole, clusterWithLog, logAt, range, track } from '../../support/simulated-cluster.ts';

const statusAt = (cluster, id) => cluster.stm(id).status();
const idsAt = (cluster, id) => statusAt(cluster, id).voters.map((voter) => voter.id);
const started = (cluster, id) => cluster.settle(cluster.replica(id).started);

function overwriteDisk(cluster, id, records) {
  cluster.wipe(id);
  for (const [key, value] of records) cluster.disk(id).records.set(key, value);
}

describe("a voter that has not stored a peer's snapshot yet", () => {
  /** Voter 0 catches up by snapshot, and `writeChunks` stands in for the disk while it stores that. */
  async function clusterWithUnstoredSnapshot(writeChunks) {
    const cluster = await clusterWithLog({ retainedLogBytes: 1 });
    cluster.crash(0);
    await appendMany(cluster, 1, range(10));
    await cluster.run(200);
    const disk = cluster.disk(0);
    const { storeFor } = disk;
    disk.storeFor = (process) => {
      disk.storeFor = storeFor;
      const store = disk.storeFor(process);
      const write = (changes) =>
        (changes[0]?.key.startsWith(CHUNK_PREFIX) && writeChunks()) || store.write(changes);
      return { ...store, write };
    };
    cluster.boot(0, { retainedLogBytes: 1 });
    await cluster.run(1000);
    return cluster;
  }

  test('is not left alone with it', async () => {
    const cluster = await clusterWithUnstoredSnapshot(() => new Promise(() => {}));
    const removals = [cluster.stm(1).removeVoter(2), cluster.stm(1).removeVoter(1)].map(track);
    await cluster.run(5000);
    await cluster.settle(cluster.boot(0).started);
    await cluster.settle(Promise.all(removals.map(({ promise }) => promise)));
    expect([idsAt(cluster, 0), await logAt(cluster, 0)]).toEqual([[0], range(10)]);
  });

  test('tries again to store it, once a change depends on that', async () => {
    let failures = 0;
    const cluster = await clusterWithUnstoredSnapshot(
      () => failures++ < 1 && Promise.reject(new StorageError('No room.', { code: 'STORAGE_FULL' })),
    );
    expect(failures).toBe(1);
    await cluster.settle(cluster.stm(1).removeVoter(2));
    await cluster.settle(cluster.stm(1).removeVoter(1));
    await cluster.settle(cluster.boot(0).started);
    expect(await logAt(cluster, 0)).toEqual(range(10));
  });
});

describe("a joiner's token", () => {
  test('does not vouch for a store that has lost writes', async () => {
    const cluster = await clusterWithLog({ voters: 2 });
    cluster.network.cut(1, 2);
    cluster.join();
    await cluster.until(() => statusAt(cluster, 2).clusterId !== null);
    const beforeAdmission = new Map(cluster.disk(2).records);
    await started(cluster, 2);
    cluster.crash(1);
    await appendMany(cluster, 0, ['acknowledged']);
    cluster.crash(0);

    overwriteDisk(cluster, 2, beforeAdmission.set(DAMAGE_KEY, Uint8Array.of(1)));
    cluster.network.mendAll();
    for (const id of [1, 2]) cluster.boot(id);
    await cluster.run(5000);
    expect(cluster.leader()).toBeUndefined();
    await cluster.start();
    expect([idsAt(cluster, 2), await logAt(cluster, 2)]).toEqual([[0, 1, 2], ['acknowledged']]);
  });

  test("is not shared by joiners that start from copies of one non-voter's folder", async () => {
    const cluster = await clusterWithLog({ nonVoters: 1 });
    await cluster.run(200);
    for (const id of [3, 4]) {
      cluster.join();
      overwriteDisk(cluster, id, cluster.disk(100).records);
      await cluster.settle(cluster.boot(id).started);
    }
    expect([statusAt(cluster, 3).id, statusAt(cluster, 4).id]).toEqual([3, 4]);
    expect(idsAt(cluster, 0)).toEqual(range(5));
  });
});

test('a second welcome does not cost a rejoiner the first, if the leader dies during a change', async () => {
  const cluster = await clusterWithLog();
  const [, leaver, rejoiner] = byRole(cluster);
  const welcomes = [];
  let lost = ['entries'];
  cluster.network.filter = (flight) => {
    if (lost.some((type) => flight.carries(type))) return false;
    welcomes.push(...flight.messages.filter(({ type }) => type === 'welcome'));
    return true;
  };
  cluster.wipe(rejoiner);
  cluster.boot(rejoiner);
  await cluster.until(() => welcomes.length > 0);
  await cluster.run(200);

  lost = ['entries', 'accepted', 'leaderVoted'];
  track(cluster.stm(leaver).removeVoter(leaver));
  await cluster.run(50);
  cluster.boot(cluster.leader());
  await cluster.until(() => welcomes.at(-1).through > welcomes[0].through);
  await cluster.run(10);
  lost = [];
  await started(cluster, rejoiner);
  await appendMany(cluster, rejoiner, ['both']);
  expect(idsAt(cluster, rejoiner)).toHaveLength(2);
});

test('a replica that is in no cluster yet cannot pass on the voters of another', async () => {
  const cluster = await clusterWithLog();
  const directory = { ...foundingMembership(['elsewhere']), epoch: 1, endSlots: [1] };
  const sent = [];
  cluster.network.filter = (flight) => {
    if (flight.from === 2 && flight.to === 1)
      sent.push(...flight.messages.filter(({ type }) => type === 'introduction'));
    return true;
  };
  await cluster.until(() => sent.length > 0);
  const messages = [{ ...sent[0], cluster: null, directory }];
  const packet = encodePacket({ cluster: null, messages, payloads: new Map() });
  cluster.network.launch(new Flight(2, 1, packet, cluster.scheduler.nowMs));
  await cluster.run(10);
  await cluster.settle(cluster.stm(1).removeVoter(2));
  await appendMany(cluster, 1, ['still a voter']);
  expect(idsAt(cluster, 1)).toEqual([0, 1]);
});

describe('the last epoch', () => {
  const votersIn = (epoch) => ({ ...foundingMembership(['replica-0', 'replica-1', 'replica-2']), epoch });
  const epochAfterChange = (voters) => membershipAfter(voters, 1, [commandToRemove(voters, 2)]).epoch;

  test('has exact ballots, and no command ends it', () => {
    expect(Number.isSafeInteger(floorOf(LAST_EPOCH + 1))).toBe(true);
    expect([LAST_EPOCH - 1, LAST_EPOCH].map(votersIn).map(epochAfterChange)).toEqual([
      LAST_EPOCH,
      LAST_EPOCH,
    ]);
  });

  test('refuses a joiner and a removal, with the remedy', async () => {
    const cluster = await clusterWithLog();
    const skipToLastEpoch = (id) =>
      replicaOf(cluster.stm(id)).engine.system.dispatch({
        type: 'votersChanged',
        membership: votersIn(LAST_EPOCH),
      });
    cluster.join();
    await cluster.until(() => statusAt(cluster, 3).clusterId !== null);
    skipToLastEpoch(3);
    await expect(started(cluster, 3)).rejects.toThrow(/Restore a backup/);
    skipToLastEpoch(1);
    await expect(cluster.settle(cluster.stm(1).removeVoter(2))).rejects.toThrow(/Restore a backup/);
  });
});
