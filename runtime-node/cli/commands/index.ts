import type { Command } from 'commander';

/**
 * Each loads a module whose `register` adds one command with `program.command(...)`. An action fails by
 * throwing a `PaxosStmError`, and imports what is slow to load only when it runs.
 */
export const COMMANDS: readonly (() => Promise<{
  register(program: Command, args: readonly string[]): void;
}>)[] = [
  () => import('./run.ts'),
  () => import('./start.ts'),
  () => import('./config.ts'),
  () => import('./status.ts'),
  () => import('./members.ts'),
  () => import('./leader.ts'),
  () => import('./get.ts'),
  () => import('./backup.ts'),
  () => import('./restore.ts'),
  () => import('./gen-tests.ts'),
  () => import('./visualize.ts'),
  () => import('./dev.ts'),
];
