import { cpus } from 'node:os';
import { InvalidArgumentError, Option, program } from 'commander';
import { etcdVersion } from './etcd.ts';
import { scenarios, targets } from './scenarios.ts';

function parseSeconds(text) {
  const seconds = Number(text);
  if (seconds > 0 && seconds <= 600) return seconds;
  throw new InvalidArgumentError('Give a number of seconds up to 600.');
}

const options = program
  .name('npm run bench --')
  .description("Measures paxos-stm and etcd's STM side by side, as real processes on loopback.")
  .addOption(new Option('--only <scenario...>', 'run only these').choices(Object.keys(scenarios)))
  .option(
    '--seconds <number>',
    'how long each workload is measured, after half as long a warm-up',
    parseSeconds,
    12,
  )
  .option('--no-etcd', 'leave etcd out')
  .option('--profile', 'also show what our CPU time goes to, which slows us a little (Linux only)')
  .option('--json', 'print the results as JSON')
  .parse()
  .opts();
if (options.profile && process.platform !== 'linux') program.error('--profile needs Linux.');

// With --json, standard output holds the JSON alone.
const show = options.json ? console.error : console.log;
const rounded = (number) => number.toLocaleString('en-US', { maximumSignificantDigits: 3 });

const timing = { warmUpMs: options.seconds * 500, durationMs: options.seconds * 1000 };
const machine = {
  cores: cpus().length,
  cpu: cpus()[0].model,
  node: process.version,
  etcd: options.etcd ? etcdVersion() : null,
};
show(`${machine.cores} cores of ${machine.cpu}, Node ${machine.node}, etcd ${machine.etcd ?? 'left out'}`);

const results = {};
for (const name of options.only ?? Object.keys(scenarios)) {
  const scenario = scenarios[name];
  results[name] = {};
  show(`\n${scenario.title}`);
  for (const [side, label] of Object.entries({ ours: 'paxos-stm', bare: 'bare stack', etcd: 'etcd' })) {
    if (!scenario[side] || (side === 'etcd' && !options.etcd)) continue;
    results[name][side] = await scenario[side]({ ...timing, isProfiled: options.profile && side === 'ours' });
    const { profile = {}, ...figures } = results[name][side];
    const line = Object.entries(figures).map(([figure, value]) => `${figure} ${rounded(value)}`);
    show(`  ${label.padEnd(10)} ${line.join('   ')}`);
    for (const [part, cost] of Object.entries(profile)) show(`${rounded(cost).padStart(18)} µs  ${part}`);
  }
}

const comparisons = targets.flatMap(({ scenario, against = scenario, figure, times }) => {
  const [ours, theirs] = [results[scenario]?.ours?.[figure], results[against]?.etcd?.[figure]];
  if (ours === undefined || theirs === undefined) return [];
  const ratio = figure === 'perSecond' ? ours / theirs : theirs / ours;
  return { scenario, figure, target: times, ratio, isMet: ratio >= times };
});
if (comparisons.length > 0) show('\nTimes better than etcd');
for (const { scenario, figure, target, ratio, isMet } of comparisons) {
  const label = `${scenarios[scenario].title}, ${figure}`;
  show(`  ${label.padEnd(46)} ${rounded(ratio).padStart(6)}   target ${target}: ${isMet ? 'met' : 'MISSED'}`);
}
if (options.json) console.log(JSON.stringify({ machine, timing, results, comparisons }, null, 2));
