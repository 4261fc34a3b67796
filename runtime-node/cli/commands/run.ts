import type { Command } from 'commander';
import { configOption, replicaNumber } from '../arguments.ts';

export function register(program: Command): void {
  program
    .command('run')
    .description('run a JavaScript or TypeScript program as one of the replicas')
    .argument('<app>', 'the program, which calls PaxosSTM.getInstance().start()')
    .argument('<replica>', 'the N of its process.N line', replicaNumber)
    .argument('[arguments...]', 'for the program; put -- before any that paxos-stm would take for its own')
    .addOption(configOption())
    .allowUnknownOption()
    .action(run);
}

async function run(app: string, id: number, args: string[], _flags: object, command: Command): Promise<void> {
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
