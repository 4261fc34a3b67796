import { type Counters, count, emptyCounters } from '../../actors/simulation/soak/counters.ts';
import { type Report, runSeed } from '../../actors/simulation/soak/seeded-run.ts';
import { describeSetup } from '../../actors/simulation/soak/setup.ts';

/** The sum of many runs. */
export class Campaign {
  readonly counters: Counters = emptyCounters();
  readonly failures: Report[] = [];
  readonly calls = { committed: 0, failed: 0, unknown: 0 };
  readonly failureModels = new Set<string>();
  readonly voterCounts = new Set<number>();
  runs = 0;
  runsBeyondPromise = 0;
  steps = 0;
  simulatedMs = 0;

  async run(seed: number): Promise<Report> {
    const report = await runSeed(seed);
    const { failureModel, voters } = report.setup.cluster;
    this.runs++;
    this.steps += report.steps;
    this.simulatedMs += report.simulatedMs;
    if (!report.wasProgressDemanded) this.runsBeyondPromise++;
    if (report.failure) this.failures.push(report);
    this.failureModels.add(failureModel);
    this.voterCounts.add(voters);
    for (const [name, times] of Object.entries(report.counters)) count(this.counters, name, times);
    for (const [outcome, times] of Object.entries(report.calls)) count(this.calls, outcome, times);
    return report;
  }

  get pathsNotTaken(): string[] {
    return Object.keys(this.counters).filter((name) => this.counters[name] === 0);
  }
}

export const describeFailure = ({ seed, setup, failure }: Report): string =>
  `Seed ${seed} failed (${describeSetup(setup)}).\n${failure}\nReplay it: npm run simulate -- --seed ${seed}`;
