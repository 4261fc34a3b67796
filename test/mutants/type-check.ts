// A mutant that does not compile may fail a check by a mere ReferenceError. The type checker costs more than
// most catches do, so it is given many mutants at once.
import type { Mutant } from './mutant.ts';
import { patchedFiles, type Workbench } from './workbench.ts';

const combined = (mutants: readonly Mutant[]): Mutant => ({
  ...mutants[0],
  patches: mutants.flatMap(({ patches }) => patches),
});

function fitTogether(mutants: readonly Mutant[], root: string): boolean {
  try {
    patchedFiles(combined(mutants), root);
    return true;
  } catch {
    return false;
  }
}

/** Mutants that patch the same text go into different groups. */
function inGroups(mutants: readonly Mutant[], root: string): Mutant[][] {
  const groups: Mutant[][] = [];
  for (const mutant of mutants) {
    const group = groups.find((others) => fitTogether([...others, mutant], root));
    if (group) group.push(mutant);
    else groups.push([mutant]);
  }
  return groups;
}

/** Halves a group that does not compile, since its mutants may only be in each other's way. */
async function confirmCompiles(workbench: Workbench, group: readonly Mutant[]): Promise<void> {
  const errors = await workbench.with(combined(group), () => workbench.typeErrors());
  if (!errors) return;
  if (group.length === 1)
    throw new Error(`Mutant ${group[0].name} does not compile, so it tests nothing:\n${errors}`);
  await confirmCompiles(workbench, group.slice(0, group.length >> 1));
  await confirmCompiles(workbench, group.slice(group.length >> 1));
}

/** Throws unless each mutant applies and compiles. */
export async function confirmAllCompile(workbench: Workbench, mutants: readonly Mutant[]): Promise<void> {
  for (const mutant of mutants) patchedFiles(mutant, workbench.root);
  for (const group of inGroups(mutants, workbench.root)) await confirmCompiles(workbench, group);
}
