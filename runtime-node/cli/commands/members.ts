import type { Command } from 'commander';
import { addClientOptions, type ClientFlags, voterId } from '../arguments.ts';
import type { VoterStatus } from '../client/survey.ts';
import { tableOf } from '../output/table.ts';
import { print, printJson, tell } from '../output/terminal.ts';

export function register(program: Command): void {
  const members = program.command('members').description('list the voters, or remove one');
  addClientOptions(members.command('list', { isDefault: true }))
    .description('list the voters; this is the default')
    .option('--json', 'print JSON instead of a table')
    .allowExcessArguments(false)
    .action(list);
  addClientOptions(members.command('remove'))
    .description("remove a voter, alive or dead; needs the voters' secret")
    .argument('<id>', "the voter's id", voterId)
    .action(remove);
}

function votersIn({ voters, members, leader }: VoterStatus) {
  const listed = voters ?? members.map((address, id) => ({ id, address, lag: null }));
  return listed.map((voter) => ({ ...voter, isLeader: voter.id === leader }));
}

function printVoters(status: VoterStatus): void {
  const rows = votersIn(status).map(({ id, address, isLeader, lag }) => [
    id,
    address,
    isLeader ? 'yes' : 'no',
    lag,
  ]);
  print(tableOf([['ID', 'ADDRESS', 'LEADER', 'LAG'], ...rows]).join('\n'));
}

async function list(flags: ClientFlags & { json?: boolean }): Promise<void> {
  const status = await (await import('../client/operator.ts')).bestStatus(flags);
  if (flags.json) printJson(votersIn(status));
  else printVoters(status);
  if (status.phase !== 'running')
    tell(
      `warning: This may be out of date, as replica ${status.id} is ${status.phase}. ${status.reason ?? ''}`,
    );
}

async function remove(id: number, flags: ClientFlags): Promise<void> {
  const status = await (await import('../client/operator.ts')).giveOrder(flags, { order: 'removeVoter', id });
  print(
    `Removed replica ${id}. The voters are now ${votersIn(status)
      .map((voter) => voter.id)
      .join(', ')}.`,
  );
}
