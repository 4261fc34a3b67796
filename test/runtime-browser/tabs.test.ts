import { describe, expect, test } from 'vitest';
import { eventually } from '../support/eventually.ts';
import { isFirefox } from './drivers.ts';
import { errorsOf, statusOf, useTabs } from './harness.ts';

const newTabs = useTabs();

/** Deadlines are those of Chromium. Firefox, whose tabs cost more to open and close, only has to go on. */
const deadline = (ms) => (isFirefox ? 20_000 : ms);

/** The longest time between two commits of `page`, from before `disturb` until some commits after it. */
async function stallOf(tabs, page, disturb) {
  await page.evaluate(() => {
    globalThis.times = [];
    app.teller.work(
      (receipt) => {
        times.push(performance.now());
        console.debug(receipt);
      },
      { inFlight: 1, pauseMs: 0 },
    );
  });
  await tabs.progress(3);
  await disturb();
  await tabs.progress(20);
  await tabs.rest();
  return page.evaluate(() => Math.max(...times.slice(1).map((time, index) => time - times[index])));
}

const seatCounts = (statuses) => statuses.map(({ seats }) => seats.length).sort();

function clampTimers(clampMs) {
  const { setTimeout: original } = globalThis;
  globalThis.setTimeout = (callback, delayMs) => original(callback, Math.max(delayMs ?? 0, clampMs));
}

describe('opening and closing tabs', () => {
  test.skipIf(isFirefox)(
    'one tab hosts every seat, three host one each, and all of eight commit',
    async () => {
      const tabs = await newTabs();
      await tabs.transfer(await tabs.open());
      expect(await tabs.settled()).toMatchObject([{ role: 'leader', phase: 'running' }]);
      await tabs.openMany(2);
      const three = await tabs.settled();
      expect(three.map(({ role }) => role).sort()).toEqual(['follower', 'follower', 'leader']);
      expect(three.map(({ id }) => id).sort()).toEqual([0, 1, 2]);

      for (const page of await tabs.openMany(5)) await tabs.transfer(page);
      const eight = await tabs.settled();
      expect(seatCounts(eight)).toEqual([0, 0, 0, 0, 0, 1, 1, 1]);
      expect(eight.at(-1)).toMatchObject({ id: null, role: 'non-voter' });
      await tabs.expectIntact();

      const { clusterId } = eight[0];
      await tabs.close(...tabs.pages);
      const page = await tabs.open();
      const { receipts } = await page.evaluate(() => app.audit({ fresh: false }));
      expect(Object.keys(receipts).sort()).toEqual(tabs.acknowledged.toSorted());
      expect(await statusOf(page)).toMatchObject({ clusterId });
    },
  );

  test('closing the leader, or all tabs but one, stalls commits for under a second', async () => {
    const tabs = await newTabs();
    await tabs.openMany(4);
    const leader = await tabs.leader();
    const survivor = tabs.pages[(await tabs.settled()).findIndex(({ role }) => role === 'non-voter')];
    expect(await stallOf(tabs, survivor, () => tabs.close(leader))).toBeLessThan(deadline(1000));
    await tabs.settled();
    const others = tabs.pages.filter((page) => page !== survivor);
    expect(await stallOf(tabs, survivor, () => tabs.close(...others))).toBeLessThan(deadline(1000));
    await tabs.expectIntact();
    expect(await errorsOf(survivor)).toEqual([]);
  });

  test('a duplicated, reloaded or revisited tab leaves each seat one host', async () => {
    const tabs = await newTabs();
    const original = await tabs.open();
    await original.evaluate(() => app.stm.getStorage().log('owner', 'original'));
    // A window opened like this starts with a copy of its opener's session storage, as a duplicate does.
    const [duplicate] = await Promise.all([
      new Promise((resolve) => original.once('popup', resolve)),
      original.evaluate(() => void open(location.href)),
    ]);
    await duplicate.waitForFunction(() => globalThis.app);
    await tabs.start(duplicate);
    tabs.pages.push(duplicate);
    await duplicate.evaluate(() => app.stm.getStorage().log('owner', 'duplicate'));
    const ownerIn = (page) => page.evaluate(() => app.stm.getStorage().retrieve('owner'));
    expect(await ownerIn(original)).toBe('original');

    await original.goto(`${tabs.url}elsewhere`);
    await tabs.reload(duplicate);
    expect(await ownerIn(duplicate)).toBe('duplicate');
    await tabs.transfer(duplicate);

    await original.goBack(isFirefox ? {} : { waitUntil: 'commit' });
    await original.waitForFunction(() => globalThis.app);
    // Whether the page was cached or is loaded anew is up to the browser.
    if (!(await original.evaluate(() => app.stm !== undefined))) await tabs.start(original);
    expect(await ownerIn(original)).toBe('original');
    await tabs.transfer(original);
    expect(seatCounts(await tabs.settled())).toEqual([1, 2]);
    await tabs.expectIntact();
  });

  test.each([
    ['the back/forward cache', 'window', 'pagehide', 'pageshow'],
    ['a freeze that the browser announces', 'document', 'freeze', 'resume'],
  ])(
    'a page gives up its seats for %s, and comes back with the same objects',
    async (_, target, away, back) => {
      // Nobody is ever suspected here, so the seats move only because they are given up.
      const tabs = await newTabs({ cluster: 'bank', suspectMs: 600_000 });
      const [page, other] = await tabs.openMany(2);
      await tabs.settled();
      await tabs.freeze(
        page,
        `${target}.dispatchEvent(new Event('${away}')); await new Promise((resolve) => setTimeout(resolve))`,
      );
      expect(seatCounts(await tabs.settled())).toEqual([3]);
      await tabs.transfer(other);
      await tabs.thaw(page);
      await page.evaluate(`${target}.dispatchEvent(new Event('${back}'))`);
      await tabs.transfer(page);
      expect(seatCounts(await tabs.settled())).toEqual([1, 2]);
      await tabs.expectIntact();
    },
  );

  test('stop() hands the seats over, and leaves no lock behind', async () => {
    const tabs = await newTabs();
    const [first, second] = await tabs.openMany(2);
    await tabs.settled();
    await first.evaluate(() => app.stm.stop());
    expect(await statusOf(first)).toMatchObject({ phase: 'stopped', seats: [] });
    await tabs.transfer(second);
    await second.evaluate(() => app.stm.stop());
    await eventually(() => second.evaluate(() => navigator.locks.query())).toEqual({ held: [], pending: [] });
  });
});

describe('frozen and throttled tabs', () => {
  test('the others go on within 3 s of the leader freezing, and it follows once thawed', async () => {
    const tabs = await newTabs();
    await tabs.openMany(3);
    const leader = await tabs.leader();
    const survivor = tabs.pages.find((page) => page !== leader);
    expect(await stallOf(tabs, survivor, () => tabs.freeze(leader))).toBeLessThan(deadline(3000));
    expect(seatCounts(await tabs.settled())).toEqual([1, 2]);
    await tabs.thaw(leader);
    await tabs.transfer(leader);
    expect((await tabs.settled()).at(-1)).toMatchObject({ role: 'follower' });
    await tabs.expectIntact();
    expect(await errorsOf(leader)).toEqual([]);
  });

  test('a tab that freezes with a majority of the seats, right after starting a write, blocks nobody', async () => {
    const tabs = await newTabs();
    const [holder, survivor] = [await tabs.open(), await tabs.open()];
    expect((await tabs.settled()).map(({ seats }) => seats.length)).toEqual([2, 1]);
    const untilSeatWrites = `await new Promise((resolve) => {
      const { put } = IDBObjectStore.prototype;
      IDBObjectStore.prototype.put = function (...args) {
        if (this.transaction.db.name.includes('/seat/')) resolve();
        return put.apply(this, args);
      };
    })`;
    expect(await stallOf(tabs, survivor, () => tabs.freeze(holder, untilSeatWrites))).toBeLessThan(
      deadline(3000),
    );
    await tabs.thaw(holder);
    await tabs.transfer(holder);
    await tabs.settled();
    await tabs.expectIntact();
  });

  test('a tab that blocks under writes until its two seats are taken harms neither', async () => {
    const tabs = await newTabs();
    const [holder, survivor] = [await tabs.open(), await tabs.open()];
    expect((await tabs.settled()).map(({ seats }) => seats.length)).toEqual([2, 1]);
    await tabs.work(holder, survivor);
    await tabs.progress(10);
    await holder.evaluate(() => {
      void app.teller.transfer().then(console.debug);
      for (const end = Date.now() + 2500; Date.now() < end; );
    });
    await tabs.progress(10);
    await tabs.rest();
    await tabs.settled();
    expect((await Promise.all(tabs.pages.map(errorsOf))).flat()).toEqual([]);
    await tabs.close(holder, survivor);
    await tabs.transfer(await tabs.open());
    await tabs.expectIntact();
  });

  test.each(
    [
      [60_000, 3],
      [60_000, 2],
      [1000, 3],
    ].slice(0, isFirefox ? 1 : undefined),
  )(
    'with timers clamped to %i ms in %i of 3 tabs, commits stay fast under one ballot',
    async (clampMs, count) => {
      const tabs = await newTabs();
      await tabs.openMany(count, clampTimers, clampMs);
      await tabs.openMany(3 - count);
      const [{ ballot }] = await tabs.settled();
      const tookMs = [];
      // Longer than a leader may be silent, and with pauses in which only timers could keep it in office.
      for (let round = 0; round < 2; round++) {
        await new Promise((resolve) => setTimeout(resolve, round * 1600));
        for (const page of [...tabs.pages, ...tabs.pages]) tookMs.push(await tabs.transfer(page));
      }
      expect(Math.max(...tookMs)).toBeLessThan(deadline(900));
      expect((await tabs.settled()).map((status) => status.ballot)).toEqual([ballot, ballot, ballot]);

      const leader = await tabs.leader();
      const survivor = tabs.pages.find((page) => page !== leader);
      const others = tabs.pages.filter((page) => page !== survivor);
      expect(await stallOf(tabs, survivor, () => tabs.close(...others))).toBeLessThan(deadline(1000));
      await tabs.expectIntact();
    },
  );
});
