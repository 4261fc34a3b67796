import type { Command } from 'commander';
import { addJoinOptions, configOption } from '../arguments.ts';

export function register(program: Command, args: readonly string[]): void {
  const command = program
    .command('run')
    .description('run a JavaScript or TypeScript program as one of the replicas')
    .usage('[options] <app> [replica] [arguments...]')
    .argument('<app>', 'the program, which calls PaxosSTM.getInstance().start()')
    .argument(
      '[arguments...]',
      'the N of its process.N line, unless it has an address; then those for the program, with -- before any that paxos-stm would take for its own',
    )
    .addOption(configOption())
    .allowUnknownOption();
  // After a replica number, flags such as --address are the program's own.
  const isNumbered = hasReplicaNumber(args);
  if (!isNumbered) addJoinOptions(command);
  command.action((app: string, rest: string[]) =>
    isNumbered ? run(command, app, Number(rest[0]), rest.slice(1)) : run(command, app, undefined, rest),
  );
}

function hasReplicaNumber(args: readonly string[]): boolean {
  const takesValue = (arg: string | undefined): boolean => arg === '--config' || arg === '--log-level';
  const words = args.filter((arg, index) => !takesValue(arg.split('=')[0]) && !takesValue(args[index - 1]));
  // A `--` before the program only protects its name. One after it makes a number the program's argument.
  const [, app, next] = words[1] === '--' ? words.slice(1) : words;
  return !app?.startsWith('--') && /^\d{1,9}$/.test(next ?? '');
}

async function run(command: Command, app: string, id: number | undefined, args: string[]): Promise<void> {
  const [{ hostReplica }, { findApp, loadApp }] = await Promise.all([
    import('../hosting/host.ts'),
    import('../hosting/load-app.ts'),
  ]);
  const path = findApp(app);
  hostReplica(id, command, () => loadApp(path, withoutSeparator(args)));
}

/** commander drops the first `--`, unless it follows an option of the program's. */
function withoutSeparator(args: string[]): string[] {
  const countIn = (list: string[]): number => list.filter((arg) => arg === '--').length;
  const wasKept = args.includes('--') && countIn(args) === countIn(process.argv);
  return wasKept ? args.toSpliced(args.indexOf('--'), 1) : args;
}
