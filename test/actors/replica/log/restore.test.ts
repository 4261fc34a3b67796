import { SimulatedCluster } from 'paxos-stm/testing';
import { expect, test } from 'vitest';
import { backupOfStore, checkBackup } from '../../../../actors/replica/log/backup.ts';
import { MemoryStore } from '../../../../actors/replica/storage/memory-store.ts';
import {
  appendMany,
  byRole,
  clusterWithLog,
  expectLogEverywhere,
  keysOn,
  range,
  track,
} from '../../../support/simulated-cluster.ts';

/** A new cluster, not yet started, whose last voter holds what `id` had on its disk. */
async function restoredFrom(old, id, voters) {
  const { process: clock } = old.replica(id);
  const { chunks, findings } = await backupOfStore(old.disk(id).storeFor(clock), clock);
  const cluster = new SimulatedCluster({ voters, seed: 9 });
  const store = new MemoryStore();
  const members = cluster.voters.map((voter) => `replica-${voter}`);
  await (await checkBackup(chunks, clock)).seed(store, {
    id: voters - 1,
    members,
    failureModel: 'FullStableStorage',
  });
  for (const [key, record] of store.records) cluster.disk(voters - 1).records.set(key, record);
  return { cluster, findings };
}

test('a commit that survives only as a vote is restored, to any number of voters', async () => {
  const old = await clusterWithLog();
  const [leader] = byRole(old);
  await appendMany(old, leader, range(3));
  old.crash(leader);
  const { cluster, findings } = await restoredFrom(old, leader, 5);
  await cluster.start();
  await appendMany(cluster, 0, [3]);
  await expectLogEverywhere(cluster, range(4));
  expect(findings).toEqual([]);
});

test('a vote that builds on a slot which the survivor never learned is left out, and reported', async () => {
  const old = await clusterWithLog();
  const [survivor, other] = byRole(old);
  const change = (id, edit) => old.stm(id).atomic((tx) => void edit(tx.registry.get('bank')));
  await old.settle(old.stm(survivor).shared('bank', () => ({ a: 100, b: 0, c: 0, note: '' })));
  await old.run(300);
  old.isolate(survivor);
  track(change(survivor, (bank) => Object.assign(bank, { note: 'lost' })));
  await old.settle(change(other, (bank) => Object.assign(bank, { a: bank.a - 50, b: bank.b + 50 })));
  old.network.mendAll();
  old.network.filter = (flight) => flight.from !== survivor && !flight.carries('entries');
  await old.settle(change(other, (bank) => Object.assign(bank, { b: bank.b - 20, c: bank.c + 20 })));
  await old.run(20);
  old.crash(survivor);

  const { cluster, findings } = await restoredFrom(old, survivor, 1);
  await cluster.start();
  expect(await cluster.settle(cluster.stm(0).getFromRegistry('bank'))).toMatchObject({ a: 100, b: 0, c: 0 });
  expect(findings).toEqual([expect.stringContaining('left out')]);
});

test('the only voter refuses to start when its restored checkpoint is damaged, and keeps it', async () => {
  const old = await clusterWithLog();
  const { cluster } = await restoredFrom(old, 0, 1);
  await appendMany(await cluster.start(), 0, ['new']);
  cluster.crash(0);
  cluster.disk(0).flipBit(keysOn(cluster, 0, 'chunk/')[1]);
  const before = new Map(cluster.disk(0).records);
  await expect(cluster.start()).rejects.toMatchObject({ code: 'STORAGE_DAMAGED' });
  expect(cluster.disk(0).records).toEqual(before);
});
