import { Argument, Command, Option } from 'commander';
import { messageOf } from '../../actors/errors.ts';
import { wholeNumberFrom } from '../support/whole-number.ts';
import { MUTANTS } from './catalogue.ts';
import { CHECKS } from './checks.ts';
import { holdTrial } from './trial.ts';
import { Workbench } from './workbench.ts';

const program = new Command('npm run mutants --')
  .description('Plants protocol bugs in a temporary copy, one at a time, and says which checks catch each.')
  .addArgument(new Argument('[mutants...]', 'only these').choices(MUTANTS.map(({ name }) => name)))
  .addOption(
    new Option('--checks <numbers...>', 'only these').choices(CHECKS.map(({ number }) => `${number}`)),
  )
  .option('--seeds <N>', 'how many seeds the simulation may try', wholeNumberFrom(1), 300)
  .option('--quick', 'go on to the next mutant at the first catch')
  .parse();

const options = program.opts<{ checks?: string[]; seeds: number; quick?: boolean }>();
const mutants = MUTANTS.filter(({ name }) => program.args.length === 0 || program.args.includes(name));
const checks = CHECKS.filter(({ number }) => options.checks?.includes(`${number}`) ?? true);

const workbench = new Workbench();
process.on('exit', () => workbench.remove());
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1));

const trial = {
  workbench,
  mutants,
  checks,
  seeds: options.seeds,
  isQuick: !!options.quick,
  log: console.log,
};
const survivors = await holdTrial(trial).catch((error) => program.error(messageOf(error)));
console.log(`\nMutants caught: ${mutants.length - survivors.length} of ${mutants.length}.`);
if (survivors.length > 0) program.error(`Not caught: ${survivors.join(', ')}.`);
