// The names of the migrations that have run are a Set in the registry, which `tx.registry.keys()` leaves out.
// Being ordinary shared state, it works in every format, and a backup holds it.
import { ABSENT } from '../contents/content.ts';
import { Cell } from '../heap/cell.ts';
import type { Heap } from '../heap/heap.ts';
import { MIGRATIONS_LABEL, type TransactionContext } from '../transactions/context.ts';
import { InvalidArgumentError } from './errors.ts';

/** Whether this replica knows that the migration has run. */
export function hasMigrated(heap: Heap, name: string): boolean {
  const names = heap.root.content.get(MIGRATIONS_LABEL);
  return names instanceof Cell && names.content.get(name) !== ABSENT;
}

/** Notes the migration as run, in the running transaction. Returns false if it was already. */
export function claimMigration({ registry }: TransactionContext, name: string): boolean {
  if (typeof name !== 'string' || name === '') {
    throw new InvalidArgumentError('The first argument of stm.migrate must be a name for the migration.');
  }
  if (!registry.has(MIGRATIONS_LABEL)) registry.set(MIGRATIONS_LABEL, new Set());
  const names = registry.get<Set<string>>(MIGRATIONS_LABEL);
  if (!names || names.has(name)) return false;
  names.add(name);
  return true;
}
