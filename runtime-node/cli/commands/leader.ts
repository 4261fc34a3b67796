import type { Command } from 'commander';
import { ConfigurationError, PaxosStmError } from '../../../actors/errors.ts';
import { addClientOptions, type ClientFlags, voterId } from '../arguments.ts';
import { print } from '../output/terminal.ts';

export function register(program: Command): void {
  addClientOptions(program.command('leader'))
    .description("show the leader, or move the leadership, which needs the voters' secret")
    .argument('[id]', 'the voter that is to lead', voterId)
    .option('--next', 'move it to the follower that is furthest along')
    .action(showOrMove);
}

async function showOrMove(id: number | undefined, flags: ClientFlags & { next?: boolean }): Promise<void> {
  if (id !== undefined && flags.next) throw new ConfigurationError('Give either an id or --next.');
  const { bestStatus, giveOrder } = await import('../client/operator.ts');
  const isMove = id !== undefined || flags.next;
  const { leader, voters, members, reason } = await (isMove
    ? giveOrder(flags, { order: 'transferLeadership', id })
    : bestStatus(flags));
  if (leader === null)
    throw new PaxosStmError('UNAVAILABLE', `There is no leader. ${reason ?? ''}`.trimEnd());
  const address = voters ? voters.find((voter) => voter.id === leader)?.address : members[leader];
  print(`Replica ${leader} at ${address} leads.`);
}
