import { availableParallelism } from 'node:os';
import { Argument, Command } from 'commander';
import { messageOf } from '../../actors/errors.ts';
import { release1Path } from '../support/release-1.ts';
import { wholeNumberFrom } from '../support/whole-number.ts';
import { MUTANTS } from './catalogue.ts';
import { type Check, checkFor, GENERAL_CHECKS, startingWith } from './checks.ts';
import { firstTries, recordCatch } from './first-tries.ts';
import type { CheckName, Mutant } from './mutant.ts';
import { Trial } from './trial.ts';
import { Workbench } from './workbench.ts';

const program = new Command('npm run mutants --')
  .description('Plants bugs in a temporary copy, one at a time, and runs the check that has to catch each.')
  .addArgument(new Argument('[mutants...]', 'only these').choices(MUTANTS.map(({ name }) => name)))
  .option('--checks <names...>', `run these instead: ${GENERAL_CHECKS.join(', ')}, or test files`)
  .option('--seeds <N>', 'how many seeds the simulation may try', wholeNumberFrom(1), 300)
  .option('--jobs <N>', 'how many cores to use', wholeNumberFrom(1), availableParallelism())
  .option('--record', 'note the test or seed that catches each, for later runs to try first')
  .parse();

const options = program.opts<{ checks?: CheckName[]; seeds: number; jobs: number; record?: boolean }>();
const mutants = MUTANTS.filter(({ name }) => program.args.length === 0 || program.args.includes(name));

// Some checks run release 1, which a workbench cannot build, as it has no history.
release1Path();
const workbenches = mutants.slice(0, options.jobs).map(() => new Workbench());
const effort = { seeds: options.seeds, jobs: Math.floor(options.jobs / workbenches.length) };
for (const workbench of workbenches) process.on('exit', () => workbench.remove());
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1));

function ownCheckOf(mutant: Mutant): Check {
  const [check, part] = [checkFor(mutant, mutant.check, effort), firstTries.get(mutant.name)];
  return part === undefined ? check : startingWith(check, part);
}

// Whoever names a mutant or a check is asking about that one, and should not wait for the others.
const fallbacks: CheckName[] =
  options.checks || program.args.length > 0 ? [] : ['model', 'simulation', 'exploration'];
const trial = new Trial({
  workbenches,
  checksFor: (mutant) =>
    options.checks?.map((name) => checkFor(mutant, name, effort)) ?? [ownCheckOf(mutant)],
  fallbacksFor: (mutant) =>
    fallbacks.filter((name) => name !== mutant.check).map((name) => checkFor(mutant, name, effort)),
  onCatch(mutant, { name }, part) {
    if (options.record && name === checkFor(mutant, mutant.check, effort).name)
      recordCatch(mutant.name, part);
  },
  log: console.log,
});
const survivors = await trial.hold(mutants).catch((error) => program.error(messageOf(error)));
console.log(`\nMutants caught: ${mutants.length - survivors.length} of ${mutants.length}.`);
if (survivors.length > 0) program.error(`Not caught: ${survivors.join(', ')}.`);
