import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { installPackage, ROOT, spawnNode } from '../runtime-node/cli/project.ts';

const createProject = installPackage();

/** Runs what `npm run example:<name>` runs once the dependencies are there. */
function spawnExample(name, ...args) {
  const [, command] = manifest.scripts[`example:${name}`].split('npm run -s setup && tsx ');
  return spawnNode(['--import', 'tsx', ...command.split(' '), ...args]);
}

async function outputOf(name) {
  const { code, stdout, stderr } = await spawnExample(name).exited;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout;
}

const numbersIn = (text, pattern) => Array.from(text.matchAll(pattern), ([, digits]) => Number(digits));
const upTo = (last) => Array.from({ length: last }, (_, index) => index + 1);

test('the bank keeps its total, overdraws no account, and looks the same from every branch', async () => {
  const output = await outputOf('bank');
  expect(output).toContain('Opened 4 accounts with 100 each.');
  expect(Math.min(...numbersIn(output, /made (\d+) transfers/g))).toBeGreaterThan(0);
  const views = output.match(/(?<=sees ).*/g);
  expect(views).toEqual([views[0], views[0], views[0]]);
  expect(views[0]).toMatch(/^(\w+ \d+[,:] ){4}400 in all\.$/);
});

test('the consumers of the work queue wait for jobs, and do each once', async () => {
  const output = await outputOf('work-queue');
  expect(numbersIn(output, /did job (\d+)/g).sort((a, b) => a - b)).toEqual(upTo(12));
  expect(output).toMatch(/waits for work.*The producer has 12 jobs/s);
  expect(output.match(/is finished/g)).toHaveLength(2);
});

test('the lock hands out rising fencing numbers, by which a stalled holder is refused', async () => {
  const output = await outputOf('lock');
  expect(numbersIn(output, /accepts .* number (\d+)/g)).toEqual([...upTo(6), 8]);
  expect(output).toContain('refuses a write from A with fencing number 7');
  expect(output).toContain('Can A release it? false. Can B? true.');
});

test('the counter runs from its own command', async () => {
  const { path } = await createProject();
  // The last --config counts, which spares the test the example's fixed ports.
  const counter = spawnExample('counter', '--config', path('paxos.properties'));
  await counter.says(/^Counting from 0\.\nSaved 1\./);
  expect((await counter.kill('SIGINT')).code).toBe(0);
});

test('the counter, killed at any instant, resumes from the last commit that finished', async () => {
  const files = { 'counter.ts': readFileSync(join(ROOT, 'examples/counter/main.ts')) };
  const project = await createProject({ files });
  let saved = 0;
  for (const delayMs of fc.sample(fc.noBias(fc.integer({ min: 0, max: 120 })), { seed: 43, numRuns: 6 })) {
    const counter = project.spawn('run', 'counter.ts', 0, 0);
    const resumed = Number((await counter.says(/Counting from (\d+)\./))[1]);
    // The kill may have come between a commit and its line of output.
    expect([saved, saved + 1]).toContain(resumed);
    await sleep(delayMs);
    const { stdout } = await counter.kill();
    if (resumed > 0)
      expect(stdout).toMatch(new RegExp(`^Recovered ${resumed} from checkpoint ${resumed}\\.`));
    saved = numbersIn(stdout, /Saved (\d+)\./g).at(-1) ?? resumed;
  }
  expect(saved).toBeGreaterThan(0);
});
