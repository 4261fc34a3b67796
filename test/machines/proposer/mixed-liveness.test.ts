import { describe, expect, test } from 'vitest';
import { keepPausing } from '../../../actors/simulation/soak/faults.ts';
import { byRole, clusterWithLog } from '../../support/simulated-cluster.ts';
import { bootRelease1 } from '../../support/simulated-release-1.ts';
import { BOUND_MS } from './healthy-majority.ts';

/** Three voters at format 1, of which the followers in `oldRoles` run release 1. */
async function mixedCluster(oldRoles) {
  const cluster = await clusterWithLog({ format: 1 });
  const ids = byRole(cluster);
  const stms = ids.map((id) => cluster.stm(id));
  const refusals = [];
  for (const role of oldRoles) {
    const old = bootRelease1(cluster, ids[role]);
    await cluster.settle(old.started.promise);
    stms[role] = old.stm;
    refusals.push(old.refusals);
  }
  await cluster.run(500);
  const commitOn = (role) =>
    cluster.settle(
      stms[role].atomic((tx) => tx.registry.get('log').push(role)),
      BOUND_MS,
    );
  return { cluster, ids, stms, commitOn, refusals };
}

describe('beside release 1', () => {
  test('a voter that the leader does not hear commits through an old one', async () => {
    const { cluster, ids, commitOn, refusals } = await mixedCluster([2]);
    cluster.network.cutOneWay(ids[1], ids[0]);
    expect([await commitOn(1), await commitOn(2)]).toEqual([1, 2]);
    expect(refusals).toEqual([[]]);
  });

  test('an old voter that is cut off from a stuck leader replaces it', async () => {
    const { cluster, ids, commitOn, refusals } = await mixedCluster([2]);
    cluster.disk(ids[0]).hold();
    cluster.network.cut(ids[0], ids[2]);
    expect([await commitOn(1), await commitOn(2)]).toEqual([1, 2]);
    expect(refusals).toEqual([[]]);
  });

  test('an old follower of a stuck leader commits once the disk is back', async () => {
    const { cluster, ids, stms, refusals } = await mixedCluster([1]);
    cluster.disk(ids[0]).hold();
    cluster.network.cut(ids[0], ids[2]);
    const commit = stms[1].atomic((tx) => tx.registry.get('log').push('late'));
    await cluster.run(BOUND_MS);
    cluster.disk(ids[0]).release();
    expect(await cluster.settle(commit, 100)).toBe(1);
    expect(refusals).toEqual([[]]);
  });

  test.each([[[1]], [[1, 2]]])('a leader that keeps pausing hands over to followers %j', async (oldRoles) => {
    const { cluster, ids, stms, commitOn, refusals } = await mixedCluster(oldRoles);
    keepPausing(cluster, ids[0], 700, 10);
    await cluster.run(2 * BOUND_MS);
    expect(ids.slice(1)).toContain(stms[1].status().leader);
    expect([await commitOn(1), await commitOn(2)]).toEqual([1, 2]);
    expect(refusals.flat()).toEqual([]);
  });
});
