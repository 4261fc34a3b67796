// Scenarios that a replica survives only if its memory follows the live state. One that dies fails the run.
import { setTimeout } from 'node:timers/promises';
import { kill, withCluster } from './cluster.ts';

const HEAP_MIB = 256;
const SETTLING_MS = 5000;
const SHRINKING_LIMIT_MS = 60_000;
const program = './small-heap-replica.js';
const megabytes = (bytes) => bytes / 1e6;

async function footprintOf(cluster, id, suffix = '') {
  const replica = cluster.replicas[id];
  return {
    [`heapMegabytes${suffix}`]: megabytes((await replica.call('memory')).heapUsed),
    [`diskMegabytes${suffix}`]: megabytes(cluster.diskBytesOf(replica)),
  };
}

/** A busy machine needs longer than `SETTLING_MS`, but on any the heap and the folder have to end up small. */
async function untilShrunk(cluster) {
  for (const untilMs = performance.now() + SHRINKING_LIMIT_MS; ; await setTimeout(1000)) {
    const footprint = await footprintOf(cluster, 1);
    if (footprint.heapMegabytes < 32 && footprint.diskMegabytes < 8) return;
    if (performance.now() > untilMs)
      throw new Error(`All was deleted, but the replica stays large: ${JSON.stringify(footprint)}`);
  }
}

async function footprintAfterDeletion(cluster) {
  await cluster.replicas[0].call('deleteAll');
  await setTimeout(SETTLING_MS);
  const footprint = await footprintOf(cluster, 1, 'AfterDeletion');
  await untilShrunk(cluster);
  return footprint;
}

const restartAll = (cluster) => Promise.all(cluster.replicas.map((replica) => cluster.restart(replica)));

const replacedDocument = () =>
  withCluster({ program, heapMib: HEAP_MIB, records: 100_000 }, async (cluster) => {
    await cluster.replicas[0].call('replaceDocument', 1);
    const { stateBytes } = await cluster.replicas[0].call('status');
    await cluster.replicas[0].call('replaceDocument', 800);
    const { peakStateBytes } = await cluster.replicas[0].call('memory');
    const footprint = await footprintOf(cluster, 1);
    await restartAll(cluster);
    return {
      liveMegabytes: megabytes(stateBytes),
      peakStateMegabytes: megabytes(peakStateBytes),
      ...footprint,
      ...(await footprintAfterDeletion(cluster)),
    };
  });

const growth = () =>
  withCluster({ program, heapMib: HEAP_MIB }, async (cluster) => {
    const records = await cluster.replicas[0].call('addUntilFull');
    await cluster.all('attach');
    await cluster.all('readAll');
    const { maxStateBytes } = await cluster.replicas[0].call('status');
    const { sizeWarnings } = await cluster.replicas[0].call('memory');
    const footprint = await footprintOf(cluster, 1);
    await restartAll(cluster);
    const afterDeletion = await footprintAfterDeletion(cluster);
    await cluster.replicas[0].call('addRecords', 1);
    return {
      records,
      limitMegabytes: megabytes(maxStateBytes),
      sizeWarnings,
      ...footprint,
      ...afterDeletion,
    };
  });

const snapshot = () =>
  withCluster({ program, heapMib: HEAP_MIB, records: 320_000 }, async (cluster) => {
    const [leader, other, follower] = await cluster.byRole();
    await follower.call('readAll');
    await follower.call('checkpoint');
    const { heapUsed } = await follower.call('memory');
    await kill(follower.child);
    // More than the others keep of their logs, in memory and beside their two checkpoints.
    for (let round = 0; round < 2; round++) {
      await leader.call('replaceDocument', 20);
      await Promise.all([leader.call('checkpoint'), other.call('checkpoint')]);
    }
    return {
      percentOfHeap: (100 * heapUsed) / (HEAP_MIB * 2 ** 20),
      restartMs: await cluster.restart(follower),
    };
  });

const endlessBodies = () =>
  withCluster({ program, heapMib: 768, voters: 1 }, async ({ replicas: [replica] }) => ({
    objectsCpuMs: await replica.call('runEndless', 'objects'),
    pushesCpuMs: await replica.call('runEndless', 'pushes'),
    writesCpuMs: await replica.call('runEndless', 'writes'),
    bytesCpuMs: await replica.call('runEndless', 'bytes'),
  }));

export const memoryScenarios = {
  'heap-garbage': { title: '256 MiB of heap: a document is replaced 800 times', ours: replacedDocument },
  'heap-growth': { title: '256 MiB of heap: the state grows without end', ours: growth },
  'heap-snapshot': { title: '256 MiB of heap: a follower needs a snapshot', ours: snapshot },
  'heap-body': { title: '768 MiB of heap: a body passes the limit', ours: endlessBodies },
};
