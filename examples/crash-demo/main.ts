// `npm start`: three replicas as real processes, bank transfers on all of them, crashes, and an audit.
import { constants } from 'node:os';
import { program } from 'commander';
import { freePorts } from '../../runtime-node/network/free-ports.ts';
import { count, sum } from './audit.ts';
import { Cluster } from './cluster.ts';
import { type Pace, REPLICAS, Scenario } from './scenario.ts';

const PROGRESS_EVERY_MS = 1000;
const TIME_LIMIT_MS = 300_000;
/** On two cores, V8 needs this warm-up to compile most of the commit path. */
const STEADY: Pace = { warmUpMs: 6000, measureMs: 4000 };
const QUICK: Pace = { warmUpMs: 0, measureMs: 1500 };

const { quick } = program
  .name('npm start --')
  .option('--quick', 'go to the crashes without a warm-up, which lowers the rate shown')
  .parse()
  .opts<{ quick?: true }>();

const peers = (await freePorts(REPLICAS.length)).map((port) => `127.0.0.1:${port}`);
const cluster = new Cluster(peers, fail);
const startMs = performance.now();
let isEnding = false;

function say(line: string): void {
  if (!isEnding) console.log(`${((performance.now() - startMs) / 1000).toFixed(1).padStart(5)} s  ${line}`);
}

async function end(exitCode: number): Promise<void> {
  if (isEnding) return;
  isEnding = true;
  clearInterval(progress);
  await cluster.remove();
  process.exit(exitCode);
}

function fail(error: unknown): void {
  if (!isEnding) console.error('\nFAILED:', error);
  void end(1);
}

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
  process.on(signal, () => end(128 + constants.signals[signal]));
}
process.on('uncaughtException', fail);
setTimeout(() => fail(new Error(`The demo did not finish in ${TIME_LIMIT_MS / 1000} s.`)), TIME_LIMIT_MS);

let reported = 0;
const progress = setInterval(() => {
  const acknowledged = sum(cluster.acknowledged());
  say(`    ${count(acknowledged)} transfers acknowledged (+${count(acknowledged - reported)})`);
  reported = acknowledged;
}, PROGRESS_EVERY_MS);

say(`Replicas at ${peers.join(', ')}, with data in ${cluster.folder}`);
new Scenario(cluster, say).play(quick ? QUICK : STEADY).then(({ checks, transfersPerSecond }) => {
  console.log();
  for (const { holds, claim } of checks) console.log(`${holds ? 'ok    ' : 'FAILED'}  ${claim}`);
  console.log(`\n${count(transfersPerSecond)} transfers per second with all three up, each synced to disk.`);
  return end(checks.every(({ holds }) => holds) ? 0 : 1);
}, fail);
