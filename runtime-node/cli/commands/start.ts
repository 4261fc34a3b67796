import type { Command } from 'commander';
import { addJoinOptions, configOption, replicaNumber } from '../arguments.ts';

export function register(program: Command): void {
  addJoinOptions(program.command('start'))
    .description('run one of the replicas, with no program of its own')
    .argument('[replica]', 'the N of its process.N line, unless it has an address', replicaNumber)
    .addOption(configOption())
    .action(start);
}

async function start(id: number | undefined, _flags: object, command: Command): Promise<void> {
  const [{ hostReplica }, { PaxosSTM }] = await Promise.all([
    import('../hosting/host.ts'),
    import('../../paxos-stm.ts'),
  ]);
  hostReplica(id, command, async () => PaxosSTM.getInstance().start());
}
