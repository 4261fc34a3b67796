import { expect, test } from 'vitest';
import { eventually } from '../support/eventually.ts';
import { statusOf, useTabs } from './harness.ts';

const newTabs = useTabs();

/** A transaction that never runs out of requests keeps every later write to its database waiting. */
function holdDatabases(names) {
  globalThis.isHeld = true;
  const hold = (name) =>
    new Promise((held) => {
      indexedDB.open(name).onsuccess = ({ target: { result: database } }) => {
        const [storeName] = database.objectStoreNames;
        const store = database.transaction(storeName, 'readwrite').objectStore(storeName);
        const spin = () => {
          held();
          if (isHeld) store.get('nothing').onsuccess = spin;
          else database.close();
        };
        store.get('nothing').onsuccess = spin;
      };
    });
  return Promise.all(names.map(hold)).then(() => {});
}

test('a tab says that the databases of two seats hang, and recovers', async () => {
  const tabs = await newTabs();
  const page = await tabs.open();
  await tabs.settled();
  await page.evaluate(
    holdDatabases,
    [1, 2].map((seat) => `paxos-stm/tabs/"bank"/seat/${seat}`),
  );
  const transfer = tabs.transfer(page);
  await eventually(() => statusOf(page)).toMatchObject({
    phase: 'suspended',
    cause: 'diskHangs',
    reason: expect.stringMatching(/^Seat [12]: This replica's disk hangs/),
  });
  await page.evaluate(() => {
    globalThis.isHeld = false;
  });
  await transfer;
  await eventually(() => statusOf(page)).toMatchObject({ phase: 'running', cause: null, reason: null });
});
