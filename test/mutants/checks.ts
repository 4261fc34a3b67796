import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { CheckName, Mutant } from './mutant.ts';
import type { Run, Workbench } from './workbench.ts';

/** Only 'failed' is a catch. 'broken' is a check that crashed, hung or found nothing to run. */
export interface Finding {
  result: 'passed' | 'failed' | 'broken';
  detail: string;
  /** The part of the check that failed. */
  part?: Part;
}

/** What of a check can be run alone: a test by its full name, or a seed. */
export type Part = string | number;

export interface Check {
  name: string;
  only?(part: Part): Check;
  /** Runs once, without a mutant. */
  prepare?(workbench: Workbench): Promise<Run>;
  run(workbench: Workbench): Promise<Finding>;
}

/** The part of vitest's JSON report that matters here. */
export interface TestReport {
  numPassedTests: number;
  testResults: { assertionResults: { fullName: string; status: string; failureMessages: string[] }[] }[];
}

/** Generous, because on a busy machine a timeout would hide a catch. */
const TEST_TIMEOUT_MS = 600_000;

const broken = ({ output }: Run): Finding => ({ result: 'broken', detail: output.slice(-2000) });

export function judgeTests(run: Run, report: TestReport | undefined): Finding {
  const tests = report?.testResults.flatMap(({ assertionResults }) => assertionResults) ?? [];
  const failed = tests.find(
    ({ status, failureMessages }) =>
      status === 'failed' && !/timed out|STACK_TRACE_ERROR/.test(failureMessages[0]),
  );
  if (failed)
    return { result: 'failed', detail: failed.failureMessages[0].split('\n')[0], part: failed.fullName };
  return run.exitCode === 0 && report?.numPassedTests > 0 ? { result: 'passed', detail: '' } : broken(run);
}

export function judgeSimulation(run: Run): Finding {
  const [, seed, failure] = /^Seed (\d+) failed .*\n(.*)/m.exec(run.output) ?? [];
  if (seed)
    return {
      result: 'failed',
      detail: `seed ${seed}: ${failure}`,
      part: Number(seed),
    };
  return run.exitCode === 0 ? { result: 'passed', detail: '' } : broken(run);
}

async function runTests(workbench: Workbench, ...words: string[]): Promise<Finding> {
  const file = join(workbench.root, 'report.json');
  rmSync(file, { force: true });
  await workbench.compile();
  const reporting = ['--reporter=dot', '--reporter=json', `--outputFile.json=${file}`];
  const run = await workbench.run(
    'vitest',
    'run',
    '--bail=1',
    `--testTimeout=${TEST_TIMEOUT_MS}`,
    ...reporting,
    ...words,
  );
  return judgeTests(run, existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : undefined);
}

const GENERATED = 'test/generated';

/** How many seeds the simulation may try, and on how many cores. */
export interface Effort {
  seeds: number;
  jobs: number;
}

function simulation(firstSeed: number, { seeds, jobs }: Effort): Check {
  const words = [
    'test/actors/simulation/main.ts',
    '--bail',
    `--seed=${firstSeed}`,
    `--runs=${seeds}`,
    `--jobs=${jobs}`,
  ];
  return {
    name: seeds === 1 ? `simulation of seed ${firstSeed}` : 'simulation',
    only: (seed) => simulation(Number(seed), { seeds: 1, jobs: 1 }),
    run: async (workbench) => judgeSimulation(await workbench.run('tsx', ...words)),
  };
}

const literally = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');

const testsIn = (name: string, ...words: string[]): Check => ({
  name,
  only: (test) => testsIn(`${name}, "${test}"`, ...words, '-t', `${literally(String(test))}$`),
  run: (workbench) => runTests(workbench, ...words),
});

const [MACHINE_TESTS, CERTIFICATION_TESTS] = [
  'test/machines/machines.test.ts',
  'test/machines/certifier/certification.test.ts',
];

/** Tries the tests of the patched machine first, as the others seldom notice a change to it. */
function modelTests({ patches }: Mutant): Check {
  const all = testsIn('model', MACHINE_TESTS, CERTIFICATION_TESTS);
  const [, machine] =
    /^machines\/(proposer|acceptor|learner|broadcaster|certifier|recovery)\b/.exec(patches[0].file) ?? [];
  if (!machine) return all;
  const likely = /certification|write-history/.test(patches[0].file)
    ? [CERTIFICATION_TESTS]
    : [MACHINE_TESTS, '-t', `the ${machine}`];
  return {
    ...all,
    async run(workbench) {
      const finding = await runTests(workbench, ...likely);
      return finding.result === 'failed' ? finding : all.run(workbench);
    },
  };
}

/** Runs `part` alone, and the whole check only if that does not fail. */
export const startingWith = (check: Check, part: Part): Check => ({
  ...check,
  async run(workbench) {
    const finding = await check.only(part).run(workbench);
    return finding.result === 'failed' ? finding : check.run(workbench);
  },
});

export const GENERAL_CHECKS: readonly CheckName[] = ['model', 'generated', 'exploration', 'simulation'];

export function checkFor(mutant: Mutant, name: CheckName, effort: Effort): Check {
  switch (name) {
    case 'model':
      return modelTests(mutant);
    case 'generated':
      return {
        ...testsIn(name, '--no-isolate', '--maxWorkers=1', GENERATED),
        // From the sound source, like the files that a user has kept.
        prepare: (workbench) =>
          workbench.run('tsx', 'runtime-node/cli/main.ts', 'gen-tests', '--out', GENERATED),
      };
    case 'exploration':
      return testsIn(name, 'test/actors/exploration/cluster.test.ts');
    case 'simulation':
      return simulation(1, effort);
    default:
      return testsIn(name, name);
  }
}
