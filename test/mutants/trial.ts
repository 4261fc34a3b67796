import type { Mutant } from './catalogue.ts';
import type { Check, Finding } from './checks.ts';
import { patchedFiles, type Workbench } from './workbench.ts';

const MAX_DETAIL_LENGTH = 160;

export interface Trial {
  workbench: Workbench;
  mutants: readonly Mutant[];
  checks: readonly Check[];
  seeds: number;
  /** Skips a mutant's remaining checks once one has caught it. */
  isQuick: boolean;
  log(line: string): void;
}

/** Returns the names of the mutants that nothing caught. Throws if a catch would prove nothing. */
export async function holdTrial(trial: Trial): Promise<string[]> {
  const { workbench, mutants, log } = trial;
  for (const mutant of mutants) patchedFiles(mutant, workbench.root);
  await checkOriginal(trial);
  const survivors: string[] = [];
  for (const mutant of mutants) {
    const findings = await workbench.with(mutant, () => examine(trial, mutant));
    const catchers = [...findings]
      .filter(([, { result }]) => result === 'failed')
      .map(([{ number }]) => number);
    if (catchers.length === 0) survivors.push(mutant.name);
    log(`\n${mutant.name}: ${catchers.length > 0 ? `caught by ${catchers.join(', ')}` : 'NOT CAUGHT'}`);
    log(`  ${mutant.bug}`);
    for (const [{ number }, { result, detail }] of findings) {
      if (result === 'failed') log(`  ${number}: ${detail.slice(0, MAX_DETAIL_LENGTH)}`);
      if (result === 'broken') log(`  ${number}: crashed or hung, which is no catch`);
    }
  }
  return survivors;
}

async function checkOriginal({ workbench, checks, seeds, log }: Trial): Promise<void> {
  const errors = await workbench.typeErrors();
  if (errors) throw new Error(`The source does not compile even without a mutant:\n${errors}`);
  for (const { number, name, prepare, run } of checks) {
    const preparation = await prepare?.(workbench);
    if (preparation && preparation.exitCode !== 0)
      throw new Error(`Check ${number} (${name}) cannot be prepared:\n${preparation.output}`);
    const { result, detail } = await run(workbench, seeds);
    if (result !== 'passed')
      throw new Error(`Check ${number} (${name}) fails without any mutant:\n${detail}`);
    log(`Check ${number} (${name}) passes without a mutant.`);
  }
}

async function examine(
  { workbench, checks, seeds, isQuick }: Trial,
  mutant: Mutant,
): Promise<Map<Check, Finding>> {
  const errors = await workbench.typeErrors();
  if (errors) throw new Error(`Mutant ${mutant.name} does not compile, so it tests nothing:\n${errors}`);
  const findings = new Map<Check, Finding>();
  for (const check of checks) {
    const finding = await check.run(workbench, seeds);
    findings.set(check, finding);
    if (isQuick && finding.result === 'failed') break;
  }
  return findings;
}
