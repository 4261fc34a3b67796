import { type Counters, count, emptyCounters } from '../../../actors/simulation/soak/counters.ts';
import { describeSetup } from '../../../actors/simulation/soak/setup.ts';
import type { Result } from './pool.ts';

/** The sum of many runs. */
export class Campaign {
  readonly counters: Counters = emptyCounters();
  readonly failedSeeds: number[] = [];
  readonly calls = { committed: 0, failed: 0, unknown: 0 };
  readonly failureModels = new Set<string>();
  readonly voterCounts = new Set<number>();
  runs = 0;
  runsBeyondPromise = 0;
  steps = 0;
  simulatedMs = 0;
  cpuMs = 0;

  add(result: Result): void {
    this.runs++;
    this.cpuMs += result.cpuMs;
    if (describeFailure(result)) this.failedSeeds.push(result.seed);
    if ('crash' in result) return;
    const { report } = result;
    const { failureModel, voters } = report.setup.cluster;
    this.steps += report.steps;
    this.simulatedMs += report.simulatedMs;
    if (!report.wasProgressDemanded) this.runsBeyondPromise++;
    this.failureModels.add(failureModel);
    this.voterCounts.add(voters);
    for (const [name, times] of Object.entries(report.counters)) count(this.counters, name, times);
    for (const [outcome, times] of Object.entries(report.calls)) count(this.calls, outcome, times);
  }

  get pathsNotTaken(): string[] {
    return Object.keys(this.counters).filter((name) => this.counters[name] === 0);
  }
}

export const replayCommandOf = (seed: number): string => `npm run simulate -- --seed ${seed}`;

/** Nothing if the seed passed. */
export function describeFailure(result: Result): string | undefined {
  const replay = `Replay it: ${replayCommandOf(result.seed)}`;
  if ('crash' in result) return `Seed ${result.seed} crashed.\n${result.crash}\n${replay}`;
  const { seed, setup, failure } = result.report;
  return failure && `Seed ${seed} failed (${describeSetup(setup)}).\n${failure}\n${replay}`;
}
