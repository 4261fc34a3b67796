import type { Check, Finding, Part } from './checks.ts';
import type { Mutant } from './mutant.ts';
import { confirmAllCompile } from './type-check.ts';
import type { Workbench } from './workbench.ts';

const MAX_DETAIL_LENGTH = 160;

export interface TrialOptions {
  /** As many mutants are tried at once. */
  workbenches: readonly Workbench[];
  checksFor(mutant: Mutant): readonly Check[];
  /** Tried in turn, up to the first catch, on a mutant that its checks have missed. */
  fallbacksFor?(mutant: Mutant): readonly Check[];
  /** Hears of each catch, once the part that failed has passed without the mutant. */
  onCatch?(mutant: Mutant, check: Check, part: Part | undefined): void;
  log(text: string): void;
}

/** Puts mutants to their checks, and makes sure that each catch is the mutant's doing. */
export class Trial {
  readonly #options: TrialOptions;
  readonly #prepared = new Set<string>();
  /** By the name of a check, its run on the unchanged source. */
  readonly #controls = new Map<string, Promise<Finding>>();

  constructor(options: TrialOptions) {
    this.#options = options;
  }

  /** Returns the names of the mutants that nothing caught. Throws if a catch would prove nothing. */
  async hold(mutants: readonly Mutant[]): Promise<string[]> {
    const { workbenches } = this.#options;
    await confirmAllCompile(workbenches[0], mutants);
    const waiting = mutants.values();
    const caught = new Set<Mutant>();
    await Promise.all(
      workbenches.map(async (workbench) => {
        for (const mutant of waiting) if (await this.#isCaught(workbench, mutant)) caught.add(mutant);
      }),
    );
    return mutants.filter((mutant) => !caught.has(mutant)).map(({ name }) => name);
  }

  async #isCaught(workbench: Workbench, mutant: Mutant): Promise<boolean> {
    const { checksFor, fallbacksFor, onCatch, log } = this.#options;
    const [checks, fallbacks] = [checksFor(mutant), fallbacksFor?.(mutant) ?? []];
    for (const check of [...checks, ...fallbacks]) await this.#prepare(workbench, check);
    const beganMs = performance.now();
    const findings = await workbench.with(mutant, () => examine(workbench, checks, fallbacks));
    const catches = [...findings].filter(([, { result }]) => result === 'failed');
    for (const [check, { part }] of catches) {
      await this.#confirmPasses(workbench, part === undefined ? check : check.only(part));
      onCatch?.(mutant, check, part);
    }
    const seconds = Math.round((performance.now() - beganMs) / 1000);
    const verdict = `${mutant.name}: ${catches.length > 0 ? 'caught' : 'NOT CAUGHT'} in ${seconds} s. ${mutant.bug}`;
    log(
      [verdict, ...[...findings].map(([{ name }, finding]) => `  ${name}: ${describe(finding)}`)].join('\n'),
    );
    return catches.length > 0;
  }

  async #prepare(workbench: Workbench, { name, prepare }: Check): Promise<void> {
    const key = `${name} in ${workbench.root}`;
    if (!prepare || this.#prepared.has(key)) return;
    const { exitCode, output } = await prepare(workbench);
    if (exitCode !== 0) throw new Error(`The check "${name}" cannot be prepared:\n${output}`);
    this.#prepared.add(key);
  }

  async #confirmPasses(workbench: Workbench, { name, run }: Check): Promise<void> {
    if (!this.#controls.has(name)) this.#controls.set(name, run(workbench));
    const { result, detail } = await this.#controls.get(name);
    if (result !== 'passed') throw new Error(`The check "${name}" fails without any mutant:\n${detail}`);
  }
}

async function examine(
  workbench: Workbench,
  checks: readonly Check[],
  fallbacks: readonly Check[],
): Promise<Map<Check, Finding>> {
  const findings = new Map<Check, Finding>();
  for (const check of checks) findings.set(check, await check.run(workbench));
  for (const check of fallbacks) {
    if ([...findings.values()].some(({ result }) => result === 'failed')) break;
    findings.set(check, await check.run(workbench));
  }
  return findings;
}

function describe({ result, detail }: Finding): string {
  if (result === 'broken') return `crashed or hung, which is no catch\n${detail}`;
  return result === 'failed' ? detail.slice(0, MAX_DETAIL_LENGTH) : 'passed';
}
