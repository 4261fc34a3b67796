// Tabs of the real release 1 beside tabs of this one, on the same databases.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { eventually } from '../support/eventually.ts';
import { release1Path } from '../support/release-1.ts';
import { isFirefox } from './drivers.ts';
import { errorsOf, statusOf, useTabs } from './harness.ts';
import { readStoredData, writeStoredData } from './stored-data.ts';

const newTabs = useTabs({ findOlderLibrary: () => release1Path('dist/runtime-browser/index.js') });

/** Longer than a raise takes, and than a greeting holds one back: three times `suspectMs`. */
const WATCH_MS = 4500;

const visitOld = (tabs) => tabs.visit(undefined, undefined, 'older/');
const failureOfStart = (tabs, page) =>
  page.evaluate((given) => app.failureOf(app.start(given)), tabs.options);
const formatOf = async (page) => (await statusOf(page)).format;
const seatsOf = async (page) => (await statusOf(page)).seats.map(({ id, phase }) => `${id} ${phase}`);
const ALL_SEATS = ['0 running', '1 running', '2 running'];

async function startIn(tabs, page, options) {
  await page.evaluate((given) => app.start(given), { ...tabs.options, ...options });
  tabs.pages.push(page);
  return page;
}

const openOld = async (tabs) => startIn(tabs, await visitOld(tabs));
const openHolding = async (tabs) => startIn(tabs, await tabs.visit(), { format: 1 });

async function expectFormatHeld(page) {
  await sleep(WATCH_MS);
  expect(await formatOf(page)).toBe(1);
}

/** The seats' holder records, whose keys are numbers, and their other records. */
async function seatRecordsIn(page) {
  const seats = Object.entries(await readStoredData(page)).filter(([name]) => name.includes('/seat/'));
  const under = (type) => seats.sort().map(([, records]) => records.filter(([key]) => typeof key === type));
  return { holders: under('number'), data: under('string') };
}

test('an old and a new tab commit side by side; once the old one closes the format rises, and it is refused', async () => {
  const tabs = await newTabs();
  const old = await openOld(tabs);
  await tabs.work(old);
  const current = await tabs.open();
  await tabs.work(current);
  await tabs.progress(20);
  await tabs.rest();
  await expectFormatHeld(current);
  await tabs.expectIntact();
  expect([await seatsOf(old), await errorsOf(old)]).toEqual([ALL_SEATS, []]);

  await tabs.work(old, current);
  await tabs.close(old);
  await eventually(() => formatOf(current)).toBe(2);
  const late = await visitOld(tabs);
  expect(await failureOfStart(tabs, late)).toMatchObject({
    code: expect.stringMatching(/CLUSTER_MISMATCH|NEWER_FORMAT/),
  });
  await tabs.progress(10);
  await tabs.rest();
  await tabs.expectIntact();
  expect([await seatsOf(current), await errorsOf(current)]).toEqual([ALL_SEATS, []]);
});

test('an old tab that opens after the raise, beside a new one or alone, is refused and harms nothing', async () => {
  const tabs = await newTabs();
  const [current, old] = [await tabs.open(), await visitOld(tabs)];
  await tabs.transfer(current);
  expect(await failureOfStart(tabs, old)).toMatchObject({
    message: 'Another tab runs a newer version of paxos-stm. Reload this page.',
  });
  expect(await seatsOf(current)).toEqual(ALL_SEATS);

  // Its own copy holds nothing newer, so it gets as far as taking the seats.
  await current.evaluate(() => app.stm.stop());
  const before = await seatRecordsIn(old);
  expect(await failureOfStart(tabs, old)).toMatchObject({ code: 'NEWER_FORMAT' });
  await eventually(() => old.evaluate(async () => (await navigator.locks.query()).held)).toEqual([]);
  const after = await seatRecordsIn(old);
  expect(after.holders).not.toEqual(before.holders);
  expect(after.data).toEqual(before.data);
  await tabs.start(current);
  await tabs.transfer(current);
  await tabs.expectIntact();
});

test('a stalled old tab keeps its seats, the new one says so, until it closes', async () => {
  const tabs = await newTabs();
  const old = await openOld(tabs);
  await tabs.transfer(old);
  // In Firefox an old tab answers from behind a dialog, so it is kept from answering instead.
  await old.evaluate(() => {
    BroadcastChannel.prototype.postMessage = () => {};
  });
  const current = await tabs.visit();
  const started = tabs.start(current);
  await eventually(() => current.evaluate(() => app.stm?.status().reason)).toMatch(
    /older release.*Close or reload/,
  );
  await tabs.transfer(old);
  expect([await seatsOf(old), await errorsOf(old)]).toEqual([ALL_SEATS, []]);

  await tabs.close(old);
  await started;
  tabs.pages.push(current);
  await eventually(() => formatOf(current)).toBe(2);
  await tabs.expectIntact();
});

// Firefox cannot be made to freeze a tab of release 1, which answers from behind a dialog.
test.skipIf(isFirefox)(
  'a stalled tab without a seat holds the raise back, be it old or given format: 1',
  async () => {
    const tabs = await newTabs({ cluster: 'bank', seats: 1 });
    const first = await openHolding(tabs);
    const current = await tabs.open();
    const old = await openOld(tabs);
    await tabs.freeze(old);
    await tabs.close(first);
    await tabs.transfer(current);
    await expectFormatHeld(current);

    const holding = await openHolding(tabs);
    await tabs.freeze(holding);
    await tabs.close(old);
    await expectFormatHeld(current);
    expect((await statusOf(current)).upgradeWaitsFor).toMatch(/tab that is older/);

    await tabs.close(holding);
    await eventually(() => formatOf(current)).toBe(2);
    await tabs.expectIntact();
  },
);

test('while format: 1 is held, release 1 takes seats from this one, and can go on alone', async () => {
  const tabs = await newTabs({ cluster: 'bank', checkpointBytes: 4096 });
  const holding = await openHolding(tabs);
  await tabs.work(holding);
  await eventually(async () => (await statusOf(holding)).checkpointed).toBeGreaterThan(0);
  const old = await openOld(tabs);
  await tabs.work(old);
  await tabs.settled();
  await tabs.progress(10);
  await tabs.rest();
  await tabs.close(holding, old);

  const alone = await openOld(tabs);
  await tabs.transfer(alone);
  await tabs.expectIntact();
  expect(await errorsOf(alone)).toEqual([]);
});

test('what release 1 stored in IndexedDB opens whole, and is raised', async () => {
  // One tab of release 1 made these transfers, with a checkpoint among them, and logged a note.
  const fixture = new URL('../fixtures/format-1.indexeddb.json', import.meta.url);
  const { databases, receipts, clusterId } = JSON.parse(readFileSync(fixture, 'utf8'));
  const tabs = await newTabs();
  const page = await tabs.visit();
  await writeStoredData(page, databases);
  await startIn(tabs, page);
  tabs.acknowledged.push(...receipts);
  await eventually(() => statusOf(page)).toMatchObject({ format: 2, clusterId });
  expect(await page.evaluate(() => app.stm.getStorage().retrieve('note'))).toBe('from release 1');
  await tabs.transfer(page);
  await tabs.reload(page);
  await tabs.expectIntact();
  expect(await errorsOf(page)).toEqual([]);
});
