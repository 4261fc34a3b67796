import { describe, test } from 'vitest';
import { Random } from '../../../actors/simulation/random.ts';
import { range } from '../../support/simulated-cluster.ts';
import { expectTimelyCommits, healthyRoles, linksOf, subsetsOf } from './healthy-majority.ts';

describe('each voter of a healthy majority commits within the bound', { timeout: 300_000 }, () => {
  // Each writes alone, since another's commit could bring about the election that it needs.
  test.each([[[]], [[0]], [[1]], [[2]]])('of three, under every cut, with hung disks %j', async (hung) => {
    for (const [seed, cuts] of subsetsOf(linksOf(3)).entries()) {
      for (const role of healthyRoles(3, { cuts, hung }))
        await expectTimelyCommits({ seed }, { cuts, hung }, [role]);
    }
  });

  test('of five, under seeded cuts and hung disks', async () => {
    for (const seed of range(60)) {
      const random = new Random(seed);
      const sick = [...new Set([random.chance(0.8) ? 0 : random.below(5), random.below(5)])];
      const density = random.pick([0.1, 0.3, 0.5]);
      const cuts = linksOf(5).filter(
        (link) => link.some((role) => sick.includes(role)) && random.chance(density),
      );
      const damage = { cuts, hung: sick.filter(() => random.chance(0.7)) };
      const roles = healthyRoles(5, damage);
      await expectTimelyCommits(
        { seed, voters: 5 },
        damage,
        random.chance(0.5) ? roles : [random.pick(roles)],
      );
    }
  });
});
