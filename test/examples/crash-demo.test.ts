import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { audit } from '../../examples/crash-demo/audit.ts';
import { ACCOUNTS, OPENING_BALANCE, transferOf } from '../../examples/crash-demo/bank.ts';
import { until } from '../runtime-node/harness.ts';
import { tempFolder } from '../support/temp-folder.ts';

/** Tsx caches in the temporary folder. In an empty one, each process would compile the whole library. */
function shareTsxCache(folder) {
  const name = `tsx-${process.geteuid()}`;
  mkdirSync(join(tmpdir(), name), { recursive: true });
  symlinkSync(join(tmpdir(), name), join(folder, name));
}

function runDemo() {
  const folder = tempFolder();
  shareTsxCache(folder);
  const env = { ...process.env, TMPDIR: folder };
  const child = spawn(process.execPath, ['--import', 'tsx', 'examples/crash-demo/main.ts', '--quick'], {
    env,
  });
  const demo = { child, folder, output: '', exited: once(child, 'close') };
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (data) => {
      demo.output += data;
    });
  }
  onTestFinished(async () => {
    child.kill('SIGTERM');
    await demo.exited;
  });
  return demo;
}

function expectNothingLeft({ folder, output }, processes) {
  expect(readdirSync(folder).filter((name) => name.startsWith('paxos-stm'))).toEqual([]);
  const pids = [...output.matchAll(/as process (\d+)/g)].map(([, pid]) => Number(pid));
  expect(pids).toHaveLength(processes);
  for (const pid of pids) expect(() => process.kill(pid, 0)).toThrow('ESRCH');
}

test('the demo survives its crashes, passes its audit and cleans up', async () => {
  const demo = runDemo();
  const [exitCode] = await demo.exited;
  expect(exitCode, demo.output).toBe(0);
  expect(demo.output.match(/^ok /gm)).toHaveLength(6);
  expect(demo.output).toMatch(/[1-9][\d,]* transfers per second/);
  expectNothingLeft(demo, 9);
});

test('Ctrl-C leaves no process and no folder', async () => {
  const demo = runDemo();
  await until(() => demo.output.includes('transfers acknowledged'));
  demo.child.kill('SIGINT');
  expect(await demo.exited).toEqual([130, null]);
  expectNothingLeft(demo, 3);
});

function booksOf(serials, { applied = serials, stateHash = 'same', extra = 0 } = {}) {
  const balances = Array(ACCOUNTS).fill(OPENING_BALANCE);
  for (const { from, to, amount } of applied.map((serial) => transferOf(0, serial))) {
    balances[from] -= amount;
    balances[to] += amount;
  }
  balances[0] += extra;
  return { balances, receipts: [[0, serials]], stateHash };
}

test.each([
  ['nothing in sound books', booksOf([0, 1, 2]), []],
  ['nothing in a transfer whose teller died waiting', booksOf([0, 1, 2, 3]), []],
  ['a lost transfer', booksOf([0, 1]), ['exactly once']],
  ['a repeated transfer', booksOf([0, 1, 2, 2]), ['exactly once']],
  ['a receipt without its effect', booksOf([0, 1, 2], { applied: [0, 1] }), ['every balance']],
  ['money from nowhere', booksOf([0, 1, 2], { extra: 1 }), ['total', 'every balance']],
  ['a different hash', booksOf([0, 1, 2], { stateHash: 'other' }), ['hashes']],
])('the audit finds %s', (_, books, broken) => {
  const failed = audit([booksOf([0, 1, 2]), books], [3]).filter(({ holds }) => !holds);
  expect(failed.map(({ claim }) => claim)).toEqual(broken.map((words) => expect.stringContaining(words)));
});
