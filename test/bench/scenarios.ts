import { setTimeout } from 'node:timers/promises';
import { kill, withCluster } from './cluster.ts';
import { runOnEtcd } from './etcd.ts';
import { memoryScenarios } from './memory.ts';

const ACCOUNTS = 10_000;
const CALLERS = 96;
const BARE = { program: './bare.js' };
const megabytes = (bytes) => bytes / 1e6;

const ours = (operation, contents, callers) => (timing) =>
  withCluster(contents, (cluster) => cluster.run(operation, { callers, ...timing }));
const etcd = (operation, accounts, callers) => (timing) =>
  runOnEtcd(operation, accounts, { callers, ...timing });

const onFollower = (contents) => (timing) =>
  withCluster({ accounts: ACCOUNTS, ...contents }, async (cluster) => {
    const [, follower] = await cluster.byRole();
    return cluster.run('transfer', { callers: 1, ...timing }, [follower]);
  });

/** Runs transfers on the followers, and `disturb` a quarter of the way in. */
async function whileTransferring(cluster, replicas, timing, disturb) {
  const disturbance = setTimeout(timing.warmUpMs + timing.durationMs / 4).then(disturb);
  const [load, extra] = await Promise.all([
    cluster.run('transfer', { callers: CALLERS, ...timing }, replicas, []),
    disturbance,
  ]);
  return { ...load, ...extra };
}

const leaderDeath = (timing) =>
  withCluster({ accounts: ACCOUNTS }, async (cluster) => {
    const [leader, ...followers] = await cluster.byRole();
    const result = await whileTransferring(cluster, followers, timing, () => kill(leader.child));
    await cluster.restart(leader);
    return result;
  });

const checkpoint = (timing) =>
  withCluster({ accounts: 1_000_000 }, (cluster) =>
    whileTransferring(
      cluster,
      cluster.replicas,
      { ...timing, durationMs: 2 * timing.durationMs },
      async () => ({
        checkpointMs: Math.max(...(await cluster.all('checkpoint'))),
      }),
    ),
  );

const objects = (accounts) => (timing) =>
  withCluster({}, async (cluster) => {
    const [leader, follower] = await cluster.byRole();
    const empty = await follower.call('memory');
    await leader.call('populate', { accounts });
    await cluster.all('attach');
    await cluster.all('checkpoint');
    const full = await follower.call('memory');
    const load = await cluster.run('transfer', { callers: CALLERS, ...timing });
    const heapBytesPerObject = (full.heapUsed - empty.heapUsed) / accounts;
    return { ...load, heapBytesPerObject, restartMs: await cluster.restart(follower) };
  });

const footprintAfter = (transactions) => () =>
  withCluster({ accounts: ACCOUNTS }, async (cluster) => {
    const count = Math.ceil(transactions / 3);
    await cluster.all('runExactly', { operation: 'transfer', callers: CALLERS / 3, count });
    const [, follower] = await cluster.byRole();
    const { heapUsed, rss } = await follower.call('memory');
    return {
      diskMegabytes: megabytes(cluster.diskBytesOf(follower)),
      heapMegabytes: megabytes(heapUsed),
      residentMegabytes: megabytes(rss),
      restartMs: await cluster.restart(follower),
    };
  });

const wipedRejoin = (timing) =>
  withCluster({ accounts: ACCOUNTS, ballastMegabytes: 200 }, async (cluster) => {
    const [leader, follower, wiped] = await cluster.byRole();
    return whileTransferring(
      cluster,
      [leader, follower],
      { ...timing, durationMs: 4 * timing.durationMs },
      async () => ({
        restartMs: await cluster.restart(wiped, { wipe: true }),
      }),
    );
  });

const transfers = (contents, callers = CALLERS) =>
  ours('transfer', { accounts: ACCOUNTS, ...contents }, callers);

export const scenarios = {
  transfers: {
    title: '10,000 accounts, 96 in flight',
    ours: transfers(),
    bare: transfers(BARE),
    etcd: etcd('transfer', ACCOUNTS, CALLERS),
  },
  flood: {
    title: '10,000 accounts, 1,536 in flight',
    ours: transfers({}, 1536),
    bare: transfers(BARE, 1536),
  },
  latency: {
    title: 'One caller on a follower',
    ours: onFollower(),
    bare: onFollower(BARE),
    etcd: etcd('transfer', ACCOUNTS, 1),
  },
  hot: {
    title: '10 accounts, 96 in flight',
    ours: transfers({ accounts: 10 }),
    etcd: etcd('transfer', 10, CALLERS),
  },
  reads: {
    title: 'Read-only, two accounts',
    ours: ours('read', { accounts: ACCOUNTS }, CALLERS),
    etcd: etcd('read', ACCOUNTS, CALLERS),
  },
  puts: { title: 'Plain puts, 96 in flight', etcd: etcd('put', ACCOUNTS, CALLERS) },
  'crash-stop': { title: 'CrashStop', ours: transfers({ failureModel: 'CrashStop' }) },
  'ram-homogeneous': { title: 'RamHomogeneous', ours: transfers({ failureModel: 'RamHomogeneous' }) },
  'ram-heterogeneous': { title: 'RamHeterogeneous', ours: transfers({ failureModel: 'RamHeterogeneous' }) },
  five: { title: 'Five replicas', ours: transfers({ voters: 5 }) },
  map: { title: 'A Map of 100,000 keys, 90% reads', ours: ours('mostlyReadMap', { keys: 100_000 }, CALLERS) },
  failover: { title: 'The leader is killed', ours: leaderDeath },
  checkpoint: { title: 'All checkpoint 1,000,000 objects', ours: checkpoint },
  'objects-100k': { title: '100,000 objects', ours: objects(100_000) },
  'objects-1m': { title: '1,000,000 objects', ours: objects(1_000_000) },
  'after-100k': { title: 'After 100,000 transactions', ours: footprintAfter(100_000) },
  'after-1m': { title: 'After 1,000,000 transactions', ours: footprintAfter(1_000_000) },
  'after-3m': { title: 'After 3,000,000 transactions', ours: footprintAfter(3_000_000) },
  rejoin: { title: 'A wiped replica fetches 200 MB', ours: wipedRejoin },
  ...memoryScenarios,
};

/** How many times better than etcd each figure is meant to be. */
export const targets = [
  { scenario: 'transfers', figure: 'perSecond', times: 30 },
  { scenario: 'flood', against: 'transfers', figure: 'perSecond', times: 100 },
  { scenario: 'latency', figure: 'medianMs', times: 3 },
  { scenario: 'hot', figure: 'perSecond', times: 100 },
  { scenario: 'hot', figure: 'p99Ms', times: 50 },
  { scenario: 'reads', figure: 'perSecond', times: 1000 },
];
