import { Command, InvalidArgumentError, Option } from 'commander';
import type { Report } from '../../../actors/simulation/soak/seeded-run.ts';
import { describeSetup } from '../../../actors/simulation/soak/setup.ts';
import { wholeNumberFrom } from '../../support/whole-number.ts';
import { Campaign, describeFailure, replayCommandOf } from './campaign.ts';
import { type Result, runSeeds } from './pool.ts';

const DEFAULT_RUNS = 300;
const PROGRESS_EVERY_MS = 10_000;

function seedRange(text: string): [first: number, last: number] {
  const [first, last] = /^(\d{1,15})-(\d{1,15})$/.exec(text)?.slice(1).map(Number) ?? [];
  if (first <= last) return [first, last];
  throw new InvalidArgumentError('Give the first and the last seed, as in 1-10000.');
}

const options = new Command('npm run simulate --')
  .description('Runs whole clusters under faults drawn from a seed, and checks what their clients saw.')
  .option(
    '--seed <N>',
    'the first seed; by itself, replays that run and lists its faults',
    wholeNumberFrom(0),
  )
  .option('--runs <N>', `how many seeds to run (default: ${DEFAULT_RUNS})`, wholeNumberFrom(1))
  .addOption(
    new Option('--seeds <FIRST-LAST>', 'a range of seeds').argParser(seedRange).conflicts(['seed', 'runs']),
  )
  .option('--jobs <N>', 'how many seeds to run at once (default: one for each core)', wholeNumberFrom(1))
  .option('--bail', 'stop at the first seed that fails')
  .parse()
  .opts<{ seed?: number; runs?: number; seeds?: [number, number]; jobs?: number; bail?: boolean }>();

const { seed = 1, runs = options.seed === undefined ? DEFAULT_RUNS : 1, jobs } = options;
const [first, last] = options.seeds ?? [seed, seed + runs - 1];
const campaign = new Campaign();

const figure = (number: number): string => Math.round(number).toLocaleString('en-US');

function tellStory({ seed, setup, faults }: Report): void {
  console.log(`Seed ${seed}: ${describeSetup(setup)}`);
  for (const { atMs, description, durationMs } of faults)
    console.log(`${figure(atMs).padStart(8)} ms  ${description}, for ${figure(durationMs)} ms`);
}

/** In this process and from the source, where stack traces and a debugger show the real files. */
async function* replay(seed: number): AsyncGenerator<Result> {
  const { runSeed } = await import('../../../actors/simulation/soak/seeded-run.ts');
  const report = await runSeed(seed);
  tellStory(report);
  const { user, system } = process.cpuUsage();
  yield { seed, report, cpuMs: (user + system) / 1000 };
}

function tellProgress(): void {
  const { runs, failedSeeds } = campaign;
  const [total, rate] = [last - first + 1, runs / process.uptime()];
  if (runs === 0) return;
  console.log(
    `${figure(runs)} of ${figure(total)} seeds run, ${figure(failedSeeds.length)} failed, ${rate.toFixed(1)} a second, ${figure((total - runs) / rate)} s to go`,
  );
}

function summarize(): void {
  const { runs, failedSeeds, calls, counters, steps, simulatedMs, cpuMs, runsBeyondPromise } = campaign;
  console.log();
  for (const [name, times] of Object.entries(counters))
    if (times > 0 || runs > 1) console.log(`${figure(times).padStart(11)}  ${name}`);
  console.log(`
Calls: ${figure(calls.committed)} committed, ${figure(calls.failed)} failed, ${figure(calls.unknown)} unknown.
${figure(steps)} steps and ${figure(simulatedMs / 1000)} simulated seconds took ${figure(process.uptime())} s, and ${figure(cpuMs / 1000)} s of CPU time.
Runs in which a majority lost its memory, checked for safety only: ${figure(runsBeyondPromise)}.
Seeds passed: ${figure(runs - failedSeeds.length)} of ${figure(runs)}.`);
  if (failedSeeds.length > 0)
    console.log(`Replay those that failed:\n${failedSeeds.map(replayCommandOf).join('\n')}`);
  if (first + runs <= last) console.log(`Stopped early. Go on with --seeds ${first + runs}-${last}`);
}

for (const signal of first === last ? [] : ['SIGINT', 'SIGTERM']) {
  process.on(signal, () => {
    summarize();
    process.exit(1);
  });
}
setInterval(tellProgress, PROGRESS_EVERY_MS).unref();

for await (const result of first === last ? replay(first) : runSeeds(first, last, { jobs })) {
  campaign.add(result);
  const failure = describeFailure(result);
  if (failure) console.log(`\n${failure}`);
  if (failure && options.bail) break;
}
summarize();
if (campaign.failedSeeds.length > 0) process.exitCode = 1;
