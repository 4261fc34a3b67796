import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { logLevelOption } from './arguments.ts';
import { COMMANDS } from './commands/index.ts';
import { EXIT, exitCodeOf } from './exit-codes.ts';
import { tellError } from './output/terminal.ts';

/** Runs one command, and sets the exit code if it fails. */
export async function runCli(args: readonly string[]): Promise<void> {
  const { version } = createRequire(import.meta.url)('paxos-stm/package.json');
  const program = new Command('paxos-stm')
    .description('Runs, inspects, backs up and restores the replicas of a paxos-stm cluster.')
    // commander would take a program's -Verbose for -V.
    .version(version, args.includes('run') ? '--version' : '-V, --version')
    .addOption(logLevelOption())
    .configureHelp({ showGlobalOptions: true })
    .showHelpAfterError('Add --help to see the usage.')
    .exitOverride();
  for (const load of COMMANDS) (await load()).register(program, args);
  try {
    await program.parseAsync(args, { from: 'user' });
  } catch (error) {
    if (error instanceof CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : EXIT.usage;
      return;
    }
    tellError(error);
    process.exitCode = exitCodeOf(error);
  }
}
