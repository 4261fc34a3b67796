// The store on a real IndexedDB, whose ways of failing differ between browsers.
import { expect, test } from 'vitest';
import { isFirefox } from './drivers.ts';
import { useTabs } from './harness.ts';

const QUOTA_BYTES = 4 * 1024 * 1024;
const newTabs = useTabs({
  preferences: { 'dom.quotaManager.temporaryStorage.fixedLimit': QUOTA_BYTES / 1024 },
});

function defineHelpers() {
  globalThis.put = (key, byte) => ({ key, value: Uint8Array.of(byte) });
  globalThis.openStore = async () => {
    const store = new app.FencedStore('seat', () => {});
    await store.open();
    return store;
  };
  globalThis.codeOf = async (write) => (await app.failureOf(write))?.code ?? 'acknowledged';
  globalThis.contentOf = async (store) => {
    const keys = await store.keys('');
    return Object.fromEntries(await Promise.all(keys.map(async (key) => [key, (await store.get(key))[0]])));
  };
}

test('an earlier holder changes nothing, whatever it writes, and its successor goes on', async () => {
  const page = await (await newTabs()).visit(defineHelpers);
  const outcomes = await page.evaluate(async () => {
    const seen = [];
    for (const changes of [[put('kept', 9)], [{ key: 'kept' }], [{ key: 'kept' }, put('late', 9)], []]) {
      const [earlier, later] = [await openStore(), await openStore()];
      await later.write([put('kept', 1)]);
      const codes = await Promise.all([earlier.write(changes), earlier.write(changes)].map(codeOf));
      await later.write([put('next', 2)]);
      seen.push({ codes, content: await contentOf(later) });
    }
    return seen;
  });
  const refused = { codes: ['STORAGE_LOCKED', 'STORAGE_LOCKED'], content: { kept: 1, next: 2 } };
  expect(outcomes).toEqual(Array(4).fill(refused));
});

test('a holder whose record is gone acknowledges nothing, and deletes nothing', async () => {
  const page = await (await newTabs()).visit(defineHelpers);
  const outcome = await page.evaluate(async () => {
    const store = await openStore();
    await store.write([put('kept', 1)]);
    const { target } = await new Promise((done) => indexedDB.open('seat').addEventListener('success', done));
    const records = target.result.transaction('records', 'readwrite').objectStore('records');
    await new Promise((done) =>
      records.delete(IDBKeyRange.bound(0, Infinity)).addEventListener('success', done),
    );
    const codes = await Promise.all([store.write([put('a', 2)]), store.write([put('b', 3)])].map(codeOf));
    return { codes, content: await contentOf(await openStore()) };
  });
  expect(outcome).toMatchObject({ codes: ['STORAGE_CLEARED', 'STORAGE_CLEARED'], content: { kept: 1 } });
});

test('a write of which one value finds no room is refused whole, wherever in it that value is', async () => {
  const tabs = await newTabs();
  const page = await tabs.visit(defineHelpers);
  if (!isFirefox) {
    const session = await tabs.context.newCDPSession(page);
    const origin = new URL(tabs.url).origin;
    await session.send('Storage.overrideQuotaForOrigin', { origin, quotaSize: QUOTA_BYTES });
  }
  const outcome = await page.evaluate(async (bytes) => {
    const large = { key: 'large', value: new Uint8Array(bytes) };
    for (let at = 0; at < bytes; at += 65_536) crypto.getRandomValues(large.value.subarray(at, at + 65_536));
    const [store, codes] = [await openStore(), []];
    await store.write([put('kept', 1)]);
    for (const changes of [[large], [large, { key: 'kept' }], [put('small', 2), large]]) {
      codes.push(await codeOf(store.write(changes)));
    }
    return { codes, content: await contentOf(store) };
  }, 2 * QUOTA_BYTES);
  expect(outcome).toEqual({ codes: Array(3).fill('STORAGE_FULL'), content: { kept: 1 } });
});
