import type { Check, Finding } from './checks.ts';
import type { Mutant } from './mutant.ts';
import { patchedFiles, type Workbench } from './workbench.ts';

const MAX_DETAIL_LENGTH = 160;

export interface TrialOptions {
  workbench: Workbench;
  checksFor(mutant: Mutant): readonly Check[];
  log(line: string): void;
}

/** Puts mutants to their checks, and makes sure that each catch is the mutant's doing. */
export class Trial {
  readonly #options: TrialOptions;
  readonly #prepared = new Set<string>();
  readonly #passingWithoutMutant = new Set<string>();

  constructor(options: TrialOptions) {
    this.#options = options;
  }

  /** Returns the names of the mutants that nothing caught. Throws if a catch would prove nothing. */
  async hold(mutants: readonly Mutant[]): Promise<string[]> {
    for (const mutant of mutants) patchedFiles(mutant, this.#options.workbench.root);
    const survivors: string[] = [];
    for (const mutant of mutants) if (!(await this.#isCaught(mutant))) survivors.push(mutant.name);
    return survivors;
  }

  async #isCaught(mutant: Mutant): Promise<boolean> {
    const { workbench, checksFor, log } = this.#options;
    const checks = checksFor(mutant);
    for (const check of checks) await this.#prepare(check);
    const findings = await workbench.with(mutant, () => this.#examine(mutant, checks));
    const catches = [...findings].filter(([, { result }]) => result === 'failed');
    for (const [check, { narrowed }] of catches) await this.#confirmPasses(narrowed ?? check);
    log(`${mutant.name}: ${catches.length > 0 ? 'caught' : 'NOT CAUGHT'}. ${mutant.bug}`);
    for (const [{ name }, { result, detail }] of findings) {
      if (result === 'broken') log(`  ${name}: crashed or hung, which is no catch\n${detail}`);
      else log(`  ${name}: ${result === 'failed' ? detail.slice(0, MAX_DETAIL_LENGTH) : 'passed'}`);
    }
    return catches.length > 0;
  }

  async #prepare({ name, prepare }: Check): Promise<void> {
    if (!prepare || this.#prepared.has(name)) return;
    const { exitCode, output } = await prepare(this.#options.workbench);
    if (exitCode !== 0) throw new Error(`The check "${name}" cannot be prepared:\n${output}`);
    this.#prepared.add(name);
  }

  async #examine(mutant: Mutant, checks: readonly Check[]): Promise<Map<Check, Finding>> {
    const { workbench } = this.#options;
    const errors = await workbench.typeErrors();
    if (errors) throw new Error(`Mutant ${mutant.name} does not compile, so it tests nothing:\n${errors}`);
    const findings = new Map<Check, Finding>();
    for (const check of checks) findings.set(check, await check.run(workbench));
    return findings;
  }

  async #confirmPasses({ name, run }: Check): Promise<void> {
    if (this.#passingWithoutMutant.has(name)) return;
    const { result, detail } = await run(this.#options.workbench);
    if (result !== 'passed') throw new Error(`The check "${name}" fails without any mutant:\n${detail}`);
    this.#passingWithoutMutant.add(name);
  }
}
