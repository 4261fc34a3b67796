import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { DAMAGE_KEY } from '../../../actors/ports.ts';
import { DiskStore } from '../../../runtime-node/store/disk-store.ts';
import { tempFolder } from '../../support/temp-folder.ts';

/** Lets a test fail the n-th rename or removal from now on, as a crash at that point would. */
const crash = vi.hoisted(() => ({ stepsLeft: Number.POSITIVE_INFINITY }));
vi.mock('node:fs/promises', async (original) => {
  const real = await original();
  const step =
    (call) =>
    (...args) =>
      crash.stepsLeft-- > 0 ? call(...args) : Promise.reject(new Error('crashed'));
  return { ...real, rename: step(real.rename), rm: step(real.rm) };
});

/** Raise it for a thorough search: PLACES=2000 npx vitest run disk-damage */
const PLACES = Number(process.env.PLACES ?? 8);
const WRITES_PER_RUN = 20;

// The sample has had three runs, so two thirds of it lie in two tables and the rest in LevelDB's log.
const sample = fs.mkdtempSync(join(tmpdir(), 'paxos-stm-test-'));
const expected = new Map();
/** The mark and the size of the log after each write of the last run. */
const moments = [];

const filesIn = (folder, pattern) =>
  fs
    .readdirSync(join(folder, 'stm-records'))
    .filter((name) => pattern.test(name))
    .map((name) => join(folder, 'stm-records', name));
const logOf = (folder) => filesIn(folder, /\.log$/)[0];

beforeAll(async () => {
  const store = new DiskStore(sample);
  for (let n = 0; n < 3 * WRITES_PER_RUN; n++) {
    if (n % WRITES_PER_RUN === 0) await store.close().then(() => store.open());
    const value = new Uint8Array(n % 10 === 5 ? 20_000 : 60).fill(n + 1);
    await store.write([{ key: `j/${n}`, value }, ...(n % 7 === 6 ? [{ key: `j/${n - 6}` }] : [])]);
    expected.set(`j/${n}`, value);
    if (n % 7 === 6) expected.delete(`j/${n - 6}`);
    moments.push({
      mark: fs.readFileSync(join(sample, 'stm-mark')),
      logBytes: fs.statSync(logOf(sample)).size,
    });
  }
  await store.close();
});
afterAll(() => fs.rmSync(sample, { recursive: true }));

function copyOfSample() {
  const folder = tempFolder();
  fs.cpSync(sample, folder, { recursive: true });
  return folder;
}

function flipBit(file, at) {
  const descriptor = fs.openSync(file, 'r+');
  fs.writeSync(descriptor, Buffer.from([fs.readFileSync(file)[at] ^ (1 << (at % 8))]), 0, 1, at);
  fs.closeSync(descriptor);
}

/** Evenly spread offsets, with the first and the last. */
const placesIn = (from, to) => [
  ...new Set(
    Array.from({ length: PLACES }, (_, n) => from + Math.round((n * (to - 1 - from)) / (PLACES - 1))),
  ),
];

async function contentsOf(folder) {
  const store = new DiskStore(folder);
  await store.open();
  const records = new Map();
  for (const key of await store.keys('')) records.set(key, await store.get(key));
  await store.close();
  return { isDamaged: records.delete(DAMAGE_KEY), records };
}

const isAsWritten = ([key, value]) => value.every((byte) => byte === Number(key.slice(2)) + 1);
const isComplete = (records) =>
  records.size === expected.size &&
  [...expected].every(([key, { length }]) => records.get(key)?.length === length);

describe.each([
  ['log', /\.log$/],
  ['table', /\.ldb$/],
  ['manifest', /^MANIFEST/],
  ['name of the manifest', /^CURRENT$/],
])('harm to the %s', (_, pattern) => {
  test.each([
    ['a flipped bit', flipBit],
    ['a cut', fs.truncateSync],
  ])('%s is noticed whenever it costs anything', { timeout: 0 }, async (_, harm) => {
    let noticed = 0;
    for (const at of placesIn(0, fs.statSync(filesIn(sample, pattern)[0]).size)) {
      const folder = copyOfSample();
      harm(filesIn(folder, pattern)[0], at);
      const { isDamaged, records } = await contentsOf(folder);
      expect([...records].every(isAsWritten), `at ${at}`).toBe(true);
      expect(isDamaged || isComplete(records), `at ${at}`).toBe(true);
      expect(records.size, `at ${at}`).toBeGreaterThan(WRITES_PER_RUN);
      if (isDamaged) noticed++;
    }
    expect(noticed).toBeGreaterThan(0);
  });

  test('its loss is noticed, and stays known', async () => {
    const folder = copyOfSample();
    fs.rmSync(filesIn(folder, pattern)[0]);
    expect((await contentsOf(folder)).isDamaged).toBe(true);
    expect((await contentsOf(folder)).isDamaged).toBe(true);
  });
});

test('a last write torn at any byte by a crash is not damage', { timeout: 0 }, async () => {
  const [before, after] = moments.slice(-2);
  for (const at of placesIn(before.logBytes, after.logBytes)) {
    for (const tear of [fs.truncateSync, flipBit]) {
      const folder = copyOfSample();
      fs.writeFileSync(join(folder, 'stm-mark'), before.mark);
      tear(logOf(folder), at);
      const { isDamaged, records } = await contentsOf(folder);
      expect([isDamaged, records.size], `at ${at}`).toEqual([false, expected.size - 1]);
    }
  }
});

test('a lost tail is noticed even if a power cut left the mark behind', async () => {
  const folder = copyOfSample();
  fs.writeFileSync(join(folder, 'stm-mark'), moments.at(-15).mark);
  flipBit(logOf(folder), moments.at(-3).logBytes + 20);
  expect((await contentsOf(folder)).isDamaged).toBe(true);
});

test('a mark that lags, a ruined mark or lock, and a half-written table do no harm', async () => {
  for (const [name, bytes] of [
    ['stm-mark', moments.at(-15).mark],
    ['stm-mark', 'nonsense'.repeat(9)],
    ['stm-lock/CURRENT', 'nonsense'],
    ['stm-records/000099.ldb', 'half a table'],
  ]) {
    const folder = copyOfSample();
    fs.writeFileSync(join(folder, name), bytes);
    const { isDamaged, records } = await contentsOf(folder);
    expect([isDamaged, isComplete(records)], name).toEqual([false, true]);
  }
});

test('a ruined manifest costs no record, and the damaged files are kept', async () => {
  const folder = copyOfSample();
  const [manifest] = filesIn(folder, /^MANIFEST/);
  fs.writeFileSync(manifest, 'nonsense');
  const { isDamaged, records } = await contentsOf(folder);
  expect([isDamaged, isComplete(records)]).toEqual([true, true]);
  expect(fs.readFileSync(manifest.replace('stm-records', 'stm-damaged'), 'utf8')).toBe('nonsense');
});

test('the loss of the whole database is noticed', async () => {
  const folder = copyOfSample();
  fs.rmSync(join(folder, 'stm-records'), { recursive: true });
  expect(await contentsOf(folder)).toEqual({ isDamaged: true, records: new Map() });
});

test('a crash at any step of the rebuilding does not hide the damage', async () => {
  let steps = 0;
  for (let hasCrashed = true; hasCrashed; steps++) {
    const folder = copyOfSample();
    fs.writeFileSync(join(folder, 'stm-mark'), moments.at(-15).mark);
    flipBit(logOf(folder), moments.at(-3).logBytes + 20);
    crash.stepsLeft = steps;
    hasCrashed = await contentsOf(folder).then(
      () => false,
      () => true,
    );
    crash.stepsLeft = Number.POSITIVE_INFINITY;
    const { isDamaged, records } = await contentsOf(folder);
    expect([isDamaged, records.size], `after ${steps} steps`).toEqual([true, expected.size - 2]);
  }
  expect(steps).toBeGreaterThan(5);
});

test('a bit that flips while the store is open fails that read, and is dealt with at the next start', async () => {
  const folder = copyOfSample();
  const store = new DiskStore(folder);
  await store.open();
  const [table] = filesIn(folder, /\.ldb$/);
  flipBit(table, fs.readFileSync(table).indexOf(expected.get('j/5')) + 100);
  await expect(store.get('j/5')).rejects.toMatchObject({ name: 'StorageError', code: 'STORAGE_DAMAGED' });
  expect(await store.get('j/45')).toEqual(expected.get('j/45'));
  await store.close();
  expect((await contentsOf(folder)).isDamaged).toBe(true);
});

test('once the replica has deleted the damage key, the store is sound again', async () => {
  const folder = copyOfSample();
  fs.truncateSync(logOf(folder), 100);
  const store = new DiskStore(folder);
  await store.open();
  expect(await store.get(DAMAGE_KEY)).toBeDefined();
  await store.write([{ key: DAMAGE_KEY }]);
  await store.close();
  expect((await contentsOf(folder)).isDamaged).toBe(false);
});
