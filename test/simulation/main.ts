import { Command } from 'commander';
import type { Report } from '../../actors/simulation/soak/seeded-run.ts';
import { describeSetup } from '../../actors/simulation/soak/setup.ts';
import { wholeNumberFrom } from '../support/whole-number.ts';
import { Campaign, describeFailure } from './campaign.ts';

const DEFAULT_RUNS = 300;
const PROGRESS_EVERY_RUNS = 500;

const options = new Command('npm run simulate --')
  .description('Runs whole clusters under faults drawn from a seed, and checks what their clients saw.')
  .option(
    '--seed <N>',
    'the first seed; by itself, replays that run and lists its faults',
    wholeNumberFrom(0),
  )
  .option('--runs <N>', `how many seeds to run (default: ${DEFAULT_RUNS})`, wholeNumberFrom(1))
  .option('--bail', 'stop at the first seed that fails')
  .parse()
  .opts<{ seed?: number; runs?: number; bail?: boolean }>();

const figure = (number: number): string => Math.round(number).toLocaleString('en-US');

function tellStory({ seed, setup, faults }: Report): void {
  console.log(`Seed ${seed}: ${describeSetup(setup)}`);
  for (const { atMs, description, durationMs } of faults)
    console.log(`${figure(atMs).padStart(8)} ms  ${description}, for ${figure(durationMs)} ms`);
}

function summarize(campaign: Campaign, elapsedMs: number): void {
  const { runs, failures, calls, counters, steps, simulatedMs, runsBeyondPromise } = campaign;
  console.log();
  for (const [name, times] of Object.entries(counters))
    if (times > 0 || runs > 1) console.log(`${figure(times).padStart(11)}  ${name}`);
  console.log(`
Calls: ${figure(calls.committed)} committed, ${figure(calls.failed)} failed, ${figure(calls.unknown)} unknown.
${figure(steps)} steps and ${figure(simulatedMs / 1000)} simulated seconds took ${figure(elapsedMs / 1000)} s.
Runs in which a majority lost its memory, checked for safety only: ${figure(runsBeyondPromise)}.
Seeds passed: ${figure(runs - failures.length)} of ${figure(runs)}.`);
}

const firstSeed = options.seed ?? 1;
const runs = options.runs ?? (options.seed === undefined ? DEFAULT_RUNS : 1);
const campaign = new Campaign();
const startedAtMs = performance.now();

for (let seed = firstSeed; seed < firstSeed + runs; seed++) {
  const report = await campaign.run(seed);
  if (runs === 1) tellStory(report);
  if (report.failure) console.log(`\n${describeFailure(report)}`);
  if (report.failure && options.bail) break;
  if (campaign.runs % PROGRESS_EVERY_RUNS === 0) console.log(`${figure(campaign.runs)} seeds run`);
}
summarize(campaign, performance.now() - startedAtMs);
if (campaign.failures.length > 0) process.exitCode = 1;
