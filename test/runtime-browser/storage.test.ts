import { describe, expect, test } from 'vitest';
import { eventually } from '../support/eventually.ts';
import { isFirefox } from './drivers.ts';
import { errorsOf, statusOf, useTabs } from './harness.ts';

// This name resolves to the test's own server, but unlike 127.0.0.1 it is not a secure origin.
const newTabs = useTabs({ args: ['--host-resolver-rules=MAP insecure.test 127.0.0.1'] });

/** These need the DevTools protocol, or a host name. */
const testInChromium = test.skipIf(isFirefox);

const seatDatabase = (seat) => `paxos-stm/tabs/"bank"/seat/${seat}`;
const failureOfStart = (page, options) => page.evaluate((given) => app.failureOf(app.start(given)), options);

const deleteDatabases = (page, names) =>
  page.evaluate(
    (all) =>
      Promise.all(
        all.map(
          (name) => new Promise((done) => indexedDB.deleteDatabase(name).addEventListener('success', done)),
        ),
      ).then(() => {}),
    names,
  );

function trackConnections() {
  const { transaction } = IDBDatabase.prototype;
  globalThis.connections = new Set();
  IDBDatabase.prototype.transaction = function (...args) {
    connections.add(this);
    return transaction.apply(this, args);
  };
}

function reopenSlowly() {
  const [{ open }, opened] = [IDBFactory.prototype, new Set()];
  IDBFactory.prototype.open = function (name, version) {
    const request = open.call(this, name, version);
    const holdBack = (event) => {
      event.stopImmediatePropagation();
      setTimeout(() => request.onsuccess(), 1500);
    };
    if (opened.has(name)) request.addEventListener('success', holdBack);
    opened.add(name);
    return request;
  };
}

describe('IndexedDB under running replicas', () => {
  test('connections that were closed are reopened', async () => {
    const tabs = await newTabs();
    const page = await tabs.open(trackConnections);
    const closed = await page.evaluate(() => [...connections].map((connection) => connection.close()).length);
    await tabs.transfer(page);
    expect(await page.evaluate(() => connections.size)).toBeGreaterThan(closed);
    await tabs.reload(page);
    await tabs.expectIntact();
    expect(await errorsOf(page)).toEqual([]);
  });

  test('a seat whose database is deleted says so, and votes again once its peers have repaired it', async () => {
    const tabs = await newTabs();
    const page = await tabs.open();
    await tabs.work(page);
    for (const seat of [0, 1]) {
      await deleteDatabases(page, [seatDatabase(seat)]);
      await eventually(() => errorsOf(page)).toHaveLength(seat + 1);
      await tabs.progress(5);
      await tabs.settled();
    }
    expect((await errorsOf(page))[1]).toMatchObject({
      code: 'STORAGE_CLEARED',
      message: expect.stringContaining('Seat 1 has stopped voting'),
    });
    await tabs.rest();
    await tabs.expectIntact();
  });

  test('with two of three seats deleted the cluster stays stopped, and says how to start anew', async () => {
    const tabs = await newTabs();
    const page = await tabs.open();
    await deleteDatabases(page, [0, 1].map(seatDatabase));
    await eventually(async () => (await statusOf(page)).reason).toMatch(
      /lost theirs\. Only deleteStoredData/,
    );

    const deleteData = () =>
      page.evaluate((options) => app.failureOf(app.library.deleteStoredData(options)), tabs.options);
    expect(await deleteData()).toMatchObject({ code: 'STORAGE_LOCKED' });
    await page.evaluate(() => app.stm.stop());
    expect(await deleteData()).toBeUndefined();
    await tabs.start(page);
    await tabs.transfer(page);
  });

  testInChromium(
    "clearing the site's data stops every tab with the reason, and a reload starts a new cluster",
    async () => {
      const tabs = await newTabs();
      await tabs.open();
      // These two outlive the first, and must not copy the old cluster's name into its emptied seat.
      const pages = await tabs.openMany(2, reopenSlowly);
      const [{ clusterId }] = await tabs.settled();
      await tabs.transfer(pages[0]);
      const session = await tabs.context.newCDPSession(pages[0]);
      await session.send('Storage.clearDataForOrigin', {
        origin: new URL(tabs.url).origin,
        storageTypes: 'indexeddb',
      });
      for (const page of pages) {
        await eventually(() => statusOf(page)).toMatchObject({
          phase: 'failed',
          reason: expect.stringMatching(/was cleared.*Reload the page/),
        });
      }
      await pages[0].reload();
      await pages[0].evaluate((options) => void app.start(options), tabs.options);
      await eventually(() => statusOf(pages[0])).toMatchObject({ phase: 'running', reason: null });
      await pages[0].waitForFunction(() => app.bank);
      expect((await statusOf(pages[0])).clusterId).not.toBe(clusterId);
      expect((await pages[0].evaluate(() => app.audit())).receipts).toEqual({});
    },
  );

  testInChromium(
    'with no room left nothing is acknowledged, the seats say why, and nothing earlier is lost',
    async () => {
      const tabs = await newTabs();
      const page = await tabs.visit();
      const session = await tabs.context.newCDPSession(page);
      const setQuota = (quotaSize) =>
        session.send('Storage.overrideQuotaForOrigin', { origin: new URL(tabs.url).origin, quotaSize });
      await setQuota(500_000);
      await tabs.start(page);
      tabs.pages.push(page);
      await tabs.transfer(page);

      await page.evaluate(() => {
        const noise = Array.from({ length: 16 }, () => crypto.getRandomValues(new Uint8Array(65_536)));
        app.stm.atomic((tx) => void tx.registry.set('noise', noise)).then(() => (app.isAcknowledged = true));
      });
      await eventually(async () => (await statusOf(page)).reason).toMatch(/stopped voting.*no room left/);
      expect((await errorsOf(page))[0]).toMatchObject({ name: 'StorageError', code: 'STORAGE_FULL' });
      expect(await page.evaluate(() => app.isAcknowledged)).toBeUndefined();

      await setQuota(undefined);
      await eventually(() => page.evaluate(() => app.isAcknowledged)).toBe(true);
      await tabs.expectIntact();
    },
  );
});

describe('starting', () => {
  test('replicas that make the first start at once all start, also beside one that is stopped midway', async () => {
    const page = await (await newTabs()).visit();
    const outcome = await page.evaluate(async () => {
      const [stopped, ...replicas] = [0, 1, 2, 3].map(() => app.create({ cluster: 'bank' }));
      const interrupted = app.failureOf(stopped.start());
      const failures = Promise.all(replicas.map((stm) => app.failureOf(stm.start())));
      await Promise.all([stopped.stop(), interrupted]);
      return (await failures).filter(Boolean);
    });
    expect(outcome).toEqual([]);
    expect(await errorsOf(page)).toEqual([]);
  });

  test('start, stop and start again without a pause, as React does in development', async () => {
    const tabs = await newTabs();
    const page = await tabs.visit();
    await page.evaluate((options) => {
      const first = app.create(options);
      void app.failureOf(first.start());
      void first.stop();
      return app.start(options);
    }, tabs.options);
    tabs.pages.push(page);
    await tabs.transfer(page);
    await tabs.expectIntact();
    expect(await errorsOf(page)).toEqual([]);
  });

  test('another number of seats is refused, whether or not tabs are open, and harms nothing', async () => {
    const tabs = await newTabs({ cluster: 'bank', seats: 5 });
    const [first, stranger] = [await tabs.open(), await tabs.visit()];
    await tabs.transfer(first);
    await tabs.settled(5);
    const refusal = { code: 'CLUSTER_MISMATCH', message: expect.stringContaining('has 5 seats') };
    expect(await failureOfStart(stranger, { cluster: 'bank' })).toMatchObject(refusal);
    await tabs.close(first);
    expect(await failureOfStart(stranger, { cluster: 'bank', seats: 7 })).toMatchObject(refusal);

    expect(await failureOfStart(stranger, { cluster: 'another', seats: 1 })).toBeUndefined();
    expect((await stranger.evaluate(() => app.audit())).receipts).toEqual({});
    await tabs.open();
    await tabs.expectIntact();
  });

  test('the log that a new host would have to replay is kept short', async () => {
    const page = await (await newTabs()).open();
    await page.evaluate(() => app.stm.atomic((tx) => void tx.registry.set('text', 'x'.repeat(100_000))));
    await eventually(async () => (await statusOf(page)).checkpointed).toBeGreaterThan(0);
  });

  test('a reloaded tab recovers from its last application checkpoint', async () => {
    const tabs = await newTabs();
    const page = await tabs.visit();
    const run = (commitData) =>
      page.evaluate(async (data) => {
        const [stm, heard] = [app.create({}), []];
        stm.addCommitListener({
          onCommit: (number) => stm.getStorage().log(`state ${number}`, new Set([number])),
        });
        stm.addRecoveryListener({
          recoverFromCommit: async (number) =>
            heard.push(...(await stm.getStorage().retrieve(`state ${number}`))),
          recoveryFinished: () => heard.push('finished'),
        });
        await stm.start();
        await stm.commit(data);
        return heard;
      }, commitData);
    expect(await run(41)).toEqual(['finished']);
    await page.reload();
    expect(await run(42)).toEqual([41, 'finished']);
  });

  test('start() waits for seats that are slow to load, instead of serving an old copy', async () => {
    const tabs = await newTabs({ cluster: 'bank', heartbeatMs: 20, suspectMs: 200 });
    const [stale, writer] = [await tabs.open(), await tabs.open()];
    await stale.evaluate(() => app.stm.stop());
    await writer.evaluate(() => app.stm.addToRegistry('news', { text: 'late' }).then(() => app.stm.stop()));
    const isNewsKnown = await stale.evaluate(async (options) => {
      const { request } = LockManager.prototype;
      LockManager.prototype.request = async function (name, ...rest) {
        if (name.includes('/seat/')) await new Promise((resolve) => setTimeout(resolve, 1000));
        return request.call(this, name, ...rest);
      };
      await app.create(options).start();
      return app.stm.atomic((tx) => tx.registry.has('news'));
    }, tabs.options);
    expect(isNewsKnown).toBe(true);
  });

  test('a tab that hears of a newer version stops and asks for a reload', async () => {
    const page = await (await newTabs()).open();
    await page.evaluate(() =>
      new BroadcastChannel('paxos-stm/tabs/"bank"/lobby').postMessage({ format: 99 }),
    );
    await eventually(async () => (await statusOf(page)).reason).toMatch(/newer version.*Reload/);
  });

  testInChromium(
    'an insecure origin, or a browser without IndexedDB, gets an error that says so',
    async () => {
      const tabs = await newTabs();
      const page = await tabs.visit(() => delete globalThis.indexedDB);
      expect(await failureOfStart(page, {})).toMatchObject({
        name: 'UnsupportedEnvironmentError',
        message: expect.stringContaining('needs IndexedDB.'),
      });
      await page.goto(tabs.url.replace('127.0.0.1', 'insecure.test'));
      expect((await failureOfStart(page, {})).message).toMatch(/needs Web Locks.*not secure.*HTTPS/);
      expect(await page.evaluate(() => app.library.persistStorage())).toBe(false);
    },
  );
});
