import { randomInt } from 'node:crypto';
import { Command, Option } from 'commander';
import { messageOf } from '../../actors/errors.ts';
import { FAILURE_MODELS } from '../../machines/vocabulary.ts';
import { wholeNumberFrom } from '../support/whole-number.ts';
import { type ChaosOptions, runChaos } from './chaos.ts';

const program = new Command('npm run chaos --')
  .description(
    'Kills, stops, cuts off and replaces real replicas under load, and checks what their clients saw.',
  )
  .option(
    '--seconds <N>',
    'how long faults keep coming; each kind comes at least once',
    wholeNumberFrom(0),
    60,
  )
  .option('--seed <N>', 'chooses the faults and transactions (default: a random one)', wholeNumberFrom(0))
  .addOption(
    new Option('--failure-model <name>', 'any under which a replica may come back')
      .choices(FAILURE_MODELS.filter((model) => model !== 'CrashStop'))
      .default('FullStableStorage'),
  )
  .option('--namespaces', 'give each voter a network namespace, a secret and TLS (Linux, as root)')
  .parse();

const options = { seed: randomInt(1_000_000), ...program.opts<ChaosOptions>() };
const ending = new AbortController();
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'])
  process.on(signal, () => ending.abort(new Error(`Interrupted by ${signal}.`)));

const { failure, history } = await runChaos({ ...options, ending, log: console.log }).catch((error) =>
  program.error(messageOf(error)),
);
const calls = (['committed', 'failed', 'unknown'] as const).map((kind) => `${history.count(kind)} ${kind}`);
console.log(`\nCalls: ${calls.join(', ')}.`);
if (failure) {
  const { seed, seconds, failureModel, namespaces } = options;
  const flags = `--seed ${seed} --seconds ${seconds} --failure-model ${failureModel}`;
  console.log(
    `${failure}\nTry the same faults again: npm run chaos -- ${flags}${namespaces ? ' --namespaces' : ''}`,
  );
  process.exitCode = 1;
} else {
  console.log('The history is strictly serializable, and all replicas hold the same state.');
}
