import type { Command } from 'commander';
import { ConfigurationError } from '../../../actors/errors.ts';
import { addClientOptions, type ClientFlags, numberBetween, portOption } from '../arguments.ts';
import { print } from '../output/terminal.ts';
import { interruption } from '../signals.ts';

interface Flags extends ClientFlags {
  port?: number;
  seed?: number;
}

export function register(program: Command): void {
  addClientOptions(program.command('visualize'))
    .description('serve a page that shows a simulated cluster, or with --connect or --config a live one')
    .addOption(portOption())
    .option(
      '--seed <N>',
      'show the run of this seed of the fault simulation',
      numberBetween(0, Number.MAX_SAFE_INTEGER),
    )
    .action(visualize);
}

async function visualize(flags: Flags): Promise<void> {
  const { connect, config, port, seed } = flags;
  const isLive = connect !== undefined || config !== undefined;
  if (isLive && seed !== undefined)
    throw new ConfigurationError('--seed is for the simulation, and cannot go with --connect or --config.');
  const { targetOf } = await import('../client/target.ts');
  const { Relay } = await import('../page/relay.ts');
  const { serveVisualizer } = await import('../page/server.ts');
  const server = await serveVisualizer(port, isLive ? await Relay.open(targetOf(flags)) : undefined);
  const interrupted = interruption();
  const link = seed === undefined ? server.url : `${server.url}#simulate=${seed}`;
  print(`The ${isLive ? 'live' : 'simulated'} cluster is shown at ${link}\nPress Ctrl+C to stop.`);
  await interrupted;
  server.close();
}
