import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Run, Workbench } from './workbench.ts';

/** Only 'failed' is a catch. 'broken' is a check that crashed, hung or found nothing to run. */
export interface Finding {
  result: 'passed' | 'failed' | 'broken';
  detail: string;
}

export interface Check {
  number: number;
  name: string;
  /** Runs once, before any mutant. */
  prepare?(workbench: Workbench): Promise<Run>;
  run(workbench: Workbench, seeds: number): Promise<Finding>;
}

/** The part of vitest's JSON report that matters here. */
export interface TestReport {
  numPassedTests: number;
  testResults: { assertionResults: { status: string; failureMessages: string[] }[] }[];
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
  if (failed) return { result: 'failed', detail: failed.failureMessages[0].split('\n')[0] };
  return run.exitCode === 0 && report?.numPassedTests > 0 ? { result: 'passed', detail: '' } : broken(run);
}

export function judgeSimulation(run: Run): Finding {
  const [, seed, failure] = /^Seed (\d+) failed .*\n(.*)/m.exec(run.output) ?? [];
  if (seed) return { result: 'failed', detail: `seed ${seed}: ${failure}` };
  return run.exitCode === 0 ? { result: 'passed', detail: '' } : broken(run);
}

async function runTests(workbench: Workbench, ...words: string[]): Promise<Finding> {
  const file = join(workbench.root, 'report.json');
  rmSync(file, { force: true });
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

export const CHECKS: readonly Check[] = [
  {
    number: 1,
    name: 'model-based tests',
    run: (workbench) =>
      runTests(workbench, 'test/model/machines.test.ts', 'test/model/certification.test.ts'),
  },
  {
    number: 2,
    name: 'tests written by gen-tests',
    // From the sound source, like the files that a user has kept.
    prepare: (workbench) => workbench.run('tsx', 'runtime-node/cli/main.ts', 'gen-tests', '--out', GENERATED),
    run: (workbench) => runTests(workbench, '--no-isolate', '--maxWorkers=1', GENERATED),
  },
  {
    number: 3,
    name: 'exhaustive exploration',
    run: (workbench) => runTests(workbench, 'test/exploration/cluster.test.ts'),
  },
  {
    number: 4,
    name: 'simulation',
    run: async (workbench, seeds) =>
      judgeSimulation(await workbench.run('tsx', 'test/simulation/main.ts', '--bail', '--runs', `${seeds}`)),
  },
];
