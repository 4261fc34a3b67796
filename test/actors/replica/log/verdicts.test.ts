import { expect, test } from 'vitest';
import { replicaOf } from '../../../../actors/replica/api/stm.ts';
import {
  append,
  appendMany,
  byRole,
  clusterWithLog,
  expectLogEverywhere,
  range,
  track,
} from '../../../support/simulated-cluster.ts';

/** Plants a bug in one replica: its next batch loses its last byte after it was sealed. */
function garbleNextBatch(cluster, id) {
  const { memory } = replicaOf(cluster.stm(id));
  memory.seal = (limitBytes) => {
    delete memory.seal;
    const sealed = memory.seal(limitBytes);
    return { bytes: sealed.bytes.slice(0, -1), settle: sealed.settle };
  };
}

test.each([1, 2])('at format %i, the calls of a batch that nobody can read are told so', async (format) => {
  const cluster = await clusterWithLog({ format });
  garbleNextBatch(cluster, 1);
  await expect(cluster.settle(append(cluster, 1, 'garbled'))).rejects.toMatchObject({
    code: 'MALFORMED_DATA',
  });
  await appendMany(cluster, 1, ['next']);
  await expectLogEverywhere(cluster, ['next']);
});

test('so are they when their replica learns the verdicts from a snapshot', async () => {
  const cluster = await clusterWithLog({ retainedLogBytes: 1 });
  const [leader, origin] = byRole(cluster);
  for (const id of cluster.ids) cluster.network.cutOneWay(id, origin);
  garbleNextBatch(cluster, origin);
  const call = track(append(cluster, origin, 'garbled'));
  await appendMany(cluster, leader, range(5));
  await cluster.run(6000);
  cluster.network.mendAll();
  await expect(cluster.settle(call.promise)).rejects.toMatchObject({ code: 'MALFORMED_DATA' });
  await expectLogEverywhere(cluster, range(5));
});
