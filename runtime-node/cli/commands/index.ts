import type { Command } from 'commander';

/**
 * Each loads a module whose `register` adds one command with `program.command(...)`. An action fails by
 * throwing a `PaxosStmError`, and imports what is slow to load only when it runs.
 */
export const COMMANDS: readonly (() => Promise<{ register(program: Command): void }>)[] = [
  // One line per command, in the order of --help: () => import('./name.ts'),
];
