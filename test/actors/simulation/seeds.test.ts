import { expect, test } from 'vitest';
import { createSeededRun, runSeed } from '../../../actors/simulation/soak/seeded-run.ts';
import { FAILURE_MODELS } from '../../../machines/vocabulary.ts';
import { Campaign, describeFailure } from './campaign.ts';
import { runSeeds } from './pool.ts';

const SEEDS = 200;
/** Any change to the protocol reshuffles all runs, and may leave the rarest path to a later seed. */
const MAX_SEEDS = 800;

test(`${SEEDS} seeds pass, and take every rare path`, { timeout: 600_000 }, async () => {
  const campaign = new Campaign();
  for await (const result of runSeeds(1, MAX_SEEDS, { jobs: 1 })) {
    campaign.add(result);
    const failure = describeFailure(result);
    if (failure) expect.fail(failure);
    if (campaign.runs >= SEEDS && campaign.pathsNotTaken.length === 0) break;
  }
  expect(campaign.pathsNotTaken).toEqual([]);
  expect([...campaign.failureModels].sort()).toEqual(FAILURE_MODELS.toSorted());
  expect([...campaign.voterCounts].sort()).toEqual([1, 2, 3, 4, 5]);
  expect(campaign.runsBeyondPromise).toBeGreaterThan(0);
  expect(campaign.runsBeyondPromise).toBeLessThan(campaign.runs / 5);
  expect(campaign.calls.committed).toBeGreaterThan(20 * campaign.runs);
  expect(campaign.calls.unknown).toBeGreaterThan(0);
});

test.each([3, 4, 5])('seed %i is the same run however it is driven', async (seed) => {
  const { cluster, finished } = createSeededRun(seed);
  let isFinished = false;
  void finished.then(() => {
    isFinished = true;
  });
  // As an animation does it: in slices of time, with other work in between.
  while (!isFinished) {
    if (!(await cluster.step(cluster.scheduler.nowMs + 16))) await cluster.scheduler.flush();
  }
  expect(await finished).toEqual(await runSeed(seed));
});

test('a run fails when the cluster loses what it acknowledged', async () => {
  const { cluster, finished } = createSeededRun(1);
  cluster.bootListeners.add((_, { stm }) => {
    const { atomic } = stm;
    let calls = 0;
    stm.atomic = (body, options) =>
      atomic((tx) => {
        if (++calls % 5 === 0) for (const label of [...tx.registry.keys()]) tx.registry.delete(label);
        return body(tx);
      }, options);
  });
  expect((await cluster.settle(finished)).failure).toMatch(/^Anomaly/);
});

test('a run fails when the healed cluster makes no progress', async () => {
  const { cluster, finished } = createSeededRun(1);
  cluster.bootListeners.add((_, { stm }) => {
    stm.atomic = () => new Promise(() => undefined);
  });
  expect((await cluster.settle(finished)).failure).toMatch(/^No progress/);
});

test.each([5579, 6689, 33801])('seed %i, which once failed, passes', async (seed) => {
  expect(await runSeed(seed)).toSatisfy(({ failure }) => !failure);
});
