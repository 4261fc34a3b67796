import { Command } from 'commander';
import { messageOf } from '../../actors/errors.ts';
import { COMMANDS } from './commands/index.ts';

export async function runCli(args: readonly string[]): Promise<void> {
  const program = new Command('paxos-stm');
  for (const load of COMMANDS) (await load()).register(program);
  try {
    await program.parseAsync(args, { from: 'user' });
  } catch (error) {
    console.error(messageOf(error));
    process.exitCode = 1;
  }
}
