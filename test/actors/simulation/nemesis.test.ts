import { Nemesis, SimulatedCluster } from 'paxos-stm/testing';
import { expect, test } from 'vitest';
import { FAILURE_MODELS } from '../../../machines/vocabulary.ts';
import { append, clusterWithLog, expectLogEverywhere } from '../../support/simulated-cluster.ts';

async function afterFaults(clusterOptions, nemesisOptions) {
  const cluster = await clusterWithLog(clusterOptions);
  await cluster.settle(append(cluster, 0, 'before'));
  const nemesis = new Nemesis(cluster, { intervalMs: 100, ...nemesisOptions }).start();
  await cluster.run(3000);
  nemesis.heal();
  return { cluster, nemesis };
}

test.each(FAILURE_MODELS)('a cluster under %s outlives it, and is left in peace', async (failureModel) => {
  const { cluster, nemesis } = await afterFaults(
    { failureModel },
    { faults: ['crash', 'wipe', 'isolation'] },
  );
  const struck = nemesis.log.length;
  await cluster.run(2000);
  await cluster.settle(append(cluster, nemesis.survivors[0], 'after'));
  await expectLogEverywhere(cluster, ['before', 'after']);
  expect(nemesis.log.filter(({ name }) => name !== 'isolation')).not.toEqual([]);
  expect(nemesis.log).toHaveLength(struck);
  expect(nemesis.survivors).toHaveLength(failureModel === 'CrashStop' ? 2 : 3);
});

test.each([1, 2])('it takes no memory from a cluster of %i', async (voters) => {
  const faults = ['crash', 'stop', 'wipe', 'flippedBit', 'fullDisk'];
  const { nemesis } = await afterFaults({ voters, failureModel: 'RamHeterogeneous' }, { faults });
  expect(nemesis.log).toEqual([]);
});

test('a reckless one strands a cluster, and says so', async () => {
  const { cluster, nemesis } = await afterFaults({}, { faults: ['wipe'], isReckless: true });
  await cluster.run(3000);
  expect(nemesis.isProgressPromised).toBe(false);
  expect(cluster.ids.map((id) => cluster.stm(id).status().phase)).toContain('stranded');
});

test.each([
  [{ faults: ['meteor'] }, 'must be a list of some of isolation'],
  [{ faults: [] }, 'must be a list of some of isolation'],
  [{ intervalMs: 0 }, 'intervalMs must be a whole number'],
  [{ interval: 5 }, 'Unknown option "interval"'],
])('the options %j are refused', (options, message) => {
  expect(() => new Nemesis(new SimulatedCluster(), options)).toThrow(message);
});
