import { type Command, Option } from 'commander';
import { FAILURE_MODELS } from '../../../machines/vocabulary.ts';
import { logLevelOf, numberBetween, portOption } from '../arguments.ts';
import { print } from '../output/terminal.ts';
import type { DevOptions } from '../page/dev-cluster.ts';
import { interruption } from '../signals.ts';

const firstOfThreePorts = numberBetween(1, 65_533);

export function register(program: Command): void {
  program
    .command('dev')
    .description('run three local replicas and the visualizer together')
    .addOption(portOption())
    .option('--client-port <port>', 'the first of three client ports', firstOfThreePorts, 3001)
    .option('--replica-port <port>', 'the first of three replica ports', firstOfThreePorts, 2021)
    .option('--data-dir <folder>', 'keep the data here; without it, they are deleted at the end')
    .addOption(
      new Option('--failure-model <model>', 'what to survive')
        .choices(FAILURE_MODELS)
        .default('FullStableStorage'),
    )
    .option('--demo', 'make transfers between a few accounts, so that there is something to see')
    .action(develop);
}

async function develop(
  flags: DevOptions & { port?: number; demo?: boolean },
  command: Command,
): Promise<void> {
  const { createLogger } = await import('../output/logger.ts');
  const { DevCluster } = await import('../page/dev-cluster.ts');
  const { Relay } = await import('../page/relay.ts');
  const { serveVisualizer } = await import('../page/server.ts');
  const interrupted = interruption();
  const cluster = new DevCluster(flags);
  const relay = new Relay(cluster.urls.entries(), { token: '', ca: undefined });
  const server = await serveVisualizer(flags.port, relay);
  const work = async (): Promise<void> => {
    print(`The cluster is shown at ${server.url}`);
    await cluster.start();
    print(`Join it with createReplica({ connect: ${JSON.stringify(cluster.urls)} })\nPress Ctrl+C to stop.`);
    await (flags.demo ? cluster.demonstrate() : interrupted);
  };
  try {
    await cluster.create(createLogger(logLevelOf(command, 'error')));
    await Promise.race([work(), interrupted]);
  } finally {
    server.close();
    await cluster.close();
  }
}
