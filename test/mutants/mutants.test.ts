import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { MUTANTS } from './catalogue.ts';
import { GENERAL_CHECKS, judgeSimulation, judgeTests, startingWith } from './checks.ts';
import { Trial } from './trial.ts';
import { patchedFiles, REPOSITORY, Workbench } from './workbench.ts';

const FILE = 'machines/vocabulary.ts';
const mutantOf = (from, to) => ({ name: 'sample', bug: 'A sample.', patches: [{ file: FILE, from, to }] });

test.each(MUTANTS)('mutant $name still applies', (mutant) => {
  const files = [...patchedFiles(mutant, REPOSITORY)];
  expect(files).not.toHaveLength(0);
  for (const [file, text] of files) expect(text).not.toBe(readFileSync(join(REPOSITORY, file), 'utf8'));
});

test('each mutant has a name of its own, and a check that exists', () => {
  expect(new Set(MUTANTS.map(({ name }) => name)).size).toBe(MUTANTS.length);
  const files = MUTANTS.map(({ check }) => check).filter((check) => !GENERAL_CHECKS.includes(check));
  expect(files.filter((file) => !existsSync(join(REPOSITORY, file)))).toEqual([]);
});

test.each(['no such text', 'export'])('a patch is refused unless it fits in one place: %s', (from) => {
  expect(() => patchedFiles(mutantOf(from, ''), REPOSITORY)).toThrow('Mutant sample no longer applies');
});

describe('only a failed assertion or a failed seed is a catch', () => {
  const reportOf = (...assertionResults) => ({
    numPassedTests: assertionResults.filter(({ status }) => status === 'passed').length,
    testResults: [{ assertionResults }],
  });
  const failure = (message) => ({ status: 'failed', failureMessages: [message] });

  test.each([
    ['failed', 1, reportOf(failure('AssertionError: expected 1 to be 2'))],
    ['passed', 0, reportOf({ status: 'passed' })],
    ['broken', 1, reportOf(failure('Error: Test timed out in 120000ms.'))],
    ['broken', 1, reportOf()],
    ['broken', 0, reportOf()],
    ['broken', null, undefined],
  ])('tests: %s (%#)', (result, exitCode, report) => {
    expect(judgeTests({ exitCode, output: '' }, report).result).toBe(result);
  });

  test.each([
    ['failed', 1, '\nSeed 7 failed (CrashStop).\nReplica 1 forgot.'],
    ['passed', 0, 'Seeds passed: 9 of 9.'],
    ['broken', 1, 'SyntaxError: Unexpected token'],
  ])('simulation: %s', (result, exitCode, output) => {
    expect(judgeSimulation({ exitCode, output }).result).toBe(result);
  });
});

test.each([
  ['failed', ['part']],
  ['passed', ['part', 'whole']],
  ['broken', ['part', 'whole']],
])('when the part that is tried first has %s, %j is run', async (result, expected) => {
  const tried = [];
  const checkOf = (name, result) => ({ run: async () => tried.push(name) && { result } });
  const check = { ...checkOf('whole', 'failed'), only: (part) => checkOf(part, result) };
  expect(await startingWith(check, 'part').run()).toEqual({ result: 'failed' });
  expect(tried).toEqual(expected);
});

describe('a trial', () => {
  const workbench = new Workbench([FILE]);
  afterAll(() => workbench.remove());
  const isMutated = (root) => readFileSync(join(root, FILE), 'utf8').includes('= 255');
  const harmless = mutantOf('LOOKAHEAD_SLOTS = 256', 'LOOKAHEAD_SLOTS = 255');
  const trialOf = (mutant, resultOf) => {
    const run = async ({ root }) => ({ result: resultOf(isMutated(root)), detail: '' });
    const checksFor = () => [{ name: 'sample', run }];
    return new Trial({ workbenches: [workbench], checksFor, log: () => undefined }).hold([mutant]);
  };

  test.each([
    ['failed', []],
    ['broken', ['sample']],
  ])('whose check has %s under the mutant leaves the survivors %j', async (result, survivors) => {
    expect(await trialOf(harmless, (isMutant) => (isMutant ? result : 'passed'))).toEqual(survivors);
    expect([isMutated(workbench.root), isMutated(REPOSITORY)]).toEqual([false, false]);
  });

  test('falls back on other checks, up to the first that catches the mutant', async () => {
    const tried = [];
    const checkOf = (name, result) => ({
      name,
      async run({ root }) {
        if (isMutated(root)) tried.push(name);
        return { result: isMutated(root) ? result : 'passed', detail: '' };
      },
    });
    const trial = new Trial({
      workbenches: [workbench],
      checksFor: () => [checkOf('own', 'passed')],
      fallbacksFor: () => [checkOf('second', 'failed'), checkOf('third', 'failed')],
      log: () => undefined,
    });
    expect(await trial.hold([harmless])).toEqual([]);
    expect(tried).toEqual(['own', 'second']);
  });

  test('refuses a check that fails without any mutant', async () => {
    await expect(trialOf(harmless, () => 'failed')).rejects.toThrow('fails without any mutant');
  });

  test('names the mutant that does not compile, among others that do', async () => {
    const mistyped = { ...mutantOf('Math.floor(voters / 2)', 'Math.floor(votes / 2)'), name: 'mistyped' };
    const trial = new Trial({ workbenches: [workbench], checksFor: () => [], log: () => undefined });
    await expect(trial.hold([harmless, mistyped])).rejects.toThrow('Mutant mistyped does not compile');
  });
});
