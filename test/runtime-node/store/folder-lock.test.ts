import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';
import { buildSync } from 'esbuild';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DiskStore } from '../../../runtime-node/store/disk-store.ts';
import { release1Path } from '../../support/release-1.ts';
import { tempFolder } from '../../support/temp-folder.ts';
import { ROOT, spawnNode } from '../cli/project.ts';

const PROGRAM = fileURLToPath(new URL('../programs/try-folder.js', import.meta.url));
const release1 = () => release1Path('dist/runtime-node/store/disk-store.js');

/** Another copy of today's store. One without the addon is what Alpine Linux gets. */
function copyOfStore({ hasAddon = true } = {}) {
  const home = tempFolder();
  mkdirSync(join(home, 'node_modules'));
  for (const name of ['classic-level', 'crc-32', ...(hasAddon ? ['fs-native-extensions'] : [])]) {
    symlinkSync(join(ROOT, 'node_modules', name), join(home, 'node_modules', name), 'junction');
  }
  const outfile = join(home, 'node_modules', 'store.mjs');
  const entryPoints = [join(ROOT, 'runtime-node/store/disk-store.ts')];
  buildSync({ entryPoints, outfile, bundle: true, format: 'esm', platform: 'node', packages: 'external' });
  return outfile;
}

async function hold(folder, file) {
  const store = new (file ? (await import(file)).DiskStore : DiskStore)(folder);
  await store.open();
  onTestFinished(() => store.close());
  await store.write([{ key: 'key', value: new Uint8Array(1) }]);
  return store;
}

const inProcess = (folder, file) =>
  execFileSync(process.execPath, [PROGRAM, folder, file], { encoding: 'utf8' }).trim();
const inThread = async (folder, file) =>
  (await text(new Worker(PROGRAM, { argv: [folder, file], stdout: true, execArgv: [] }).stdout)).trim();
const inThisThread = (folder, file) => hold(folder, file).catch(({ code }) => code);

/** The mark shows whether a newcomer got past the lock, even if the database then refused it. */
function expectOthersKeptOut(folder) {
  const mark = readFileSync(join(folder, 'stm-mark'));
  for (const file of [release1(), copyOfStore()]) expect(inProcess(folder, file)).toBe('STORAGE_LOCKED');
  expect(readFileSync(join(folder, 'stm-mark'))).toEqual(mark);
}

describe.each([
  ['with the addon', true],
  ['without the addon', false],
])('%s', (_, hasAddon) => {
  test.runIf(hasAddon || process.platform === 'linux')(
    'starts from a thread, from another copy and through a link are refused, and the lock holds',
    async () => {
      const [folder, alias] = [tempFolder(), join(tempFolder(), 'alias')];
      symlinkSync(folder, alias);
      const store = await hold(folder, copyOfStore({ hasAddon }));
      for (const path of [folder, alias]) {
        expect(await inThread(path, copyOfStore({ hasAddon }))).toBe('STORAGE_LOCKED');
        expect(await inThisThread(path, copyOfStore({ hasAddon }))).toBe('STORAGE_LOCKED');
      }
      expectOthersKeptOut(folder);
      await store.write([{ key: 'key' }]);
      await store.close();
      expect(await inThread(folder, copyOfStore({ hasAddon }))).toBe('opened');
    },
  );

  test('a process of release 1 keeps this one out, until it is killed', async () => {
    const [folder, file] = [tempFolder(), copyOfStore({ hasAddon })];
    const old = spawnNode([PROGRAM, folder, release1(), 'hold']);
    await old.says(/opened/);
    expect(await inThisThread(folder, file)).toBe('STORAGE_LOCKED');
    await old.kill();
    await (await hold(folder, file)).close();
    expect(inProcess(folder, release1())).toBe('opened');
  });
});

test('the lock holds when the process copies the folder, reads the lock file, or starts release 1 there', async () => {
  const folder = tempFolder();
  const store = await hold(folder);
  cpSync(folder, tempFolder(), { recursive: true });
  for (const name of readdirSync(join(folder, 'stm-lock'))) readFileSync(join(folder, 'stm-lock', name));
  expect(await inThisThread(folder, release1())).toBe('STORAGE_LOCKED');
  expectOthersKeptOut(folder);
  await store.write([{ key: 'key' }]);
});

test('a refusal leaves the lock of a release 1 in the same process alone', async () => {
  const folder = tempFolder();
  await hold(folder, release1());
  expect(await inThisThread(folder)).toBe('STORAGE_LOCKED');
  expectOthersKeptOut(folder);
});

test('a thread that is terminated gives its lock back', async () => {
  const folder = tempFolder();
  const options = { argv: [folder, copyOfStore(), 'hold'], stdin: true, stdout: true, execArgv: [] };
  const worker = new Worker(PROGRAM, options);
  await once(worker.stdout, 'data');
  expect(await inThisThread(folder)).toBe('STORAGE_LOCKED');
  await worker.terminate();
  expect(inProcess(folder, release1())).toBe('opened');
});
