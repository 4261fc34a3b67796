import 'fake-indexeddb/auto';
import { forceCloseDatabase } from 'fake-indexeddb';
import { clear, createStore, promisifyRequest } from 'idb-keyval';
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { FencedStore } from '../../runtime-browser/storage/fenced-store.ts';

const NAME = 'seat';
const put = (key, ...bytes) => ({ key, value: Uint8Array.from(bytes) });

beforeEach(() => {
  vi.restoreAllMocks();
  globalThis.indexedDB = new IDBFactory();
});

async function opened() {
  const losses = [];
  const store = new FencedStore(NAME, ({ code }) => losses.push(code));
  onTestFinished(() => store.close());
  await store.open();
  return { store, losses };
}

test('keeps puts and deletions across a reopening, and lists keys by prefix', async () => {
  const { store } = await opened();
  await store.write([put('a/1', 1), put('a/\uffff', 2), put('a0', 3), put('gone', 4)]);
  await store.write([{ key: 'gone' }, { key: 'view', value: new Uint8Array(1000).fill(5).subarray(1, 3) }]);
  await store.close();
  await expect(store.get('a/1')).rejects.toMatchObject({ name: 'StorageError' });

  const { store: again } = await opened();
  expect(await again.keys('a/')).toEqual(['a/1', 'a/\uffff']);
  expect(await again.keys('')).toEqual(['a/1', 'a/\uffff', 'a0', 'view']);
  expect(await again.get('gone')).toBeUndefined();
  expect([...new Uint8Array((await again.get('view')).buffer)]).toEqual([5, 5]);
});

test('asks for strict durability, and commits without waiting for results', async () => {
  const { store } = await opened();
  const commit = vi.spyOn(IDBTransaction.prototype, 'commit');
  await store.write([put('a', 1)]);
  expect(commit.mock.contexts).toMatchObject([{ mode: 'readwrite', durability: 'strict' }]);
});

test('reads that are asked for together share one transaction', async () => {
  const { store } = await opened();
  await store.write([put('a', 1), put('b', 2)]);
  const transaction = vi.spyOn(IDBDatabase.prototype, 'transaction');
  const values = await Promise.all(['b', 'absent', 'a'].map((key) => store.get(key)));
  expect(values.map((value) => value?.[0])).toEqual([2, undefined, 1]);
  expect(transaction).toHaveBeenCalledOnce();
});

test('stores nothing of a write whose last value cannot be cloned', async () => {
  const { store } = await opened();
  await expect(
    store.write([put('a', 1), { key: 'b', value: { buffer: {}, run() {} } }]),
  ).rejects.toMatchObject({
    code: 'STORAGE_FAILED',
  });
  expect(await store.keys('')).toEqual([]);
});

test('fences the earlier holder for good', async () => {
  const earlier = await opened();
  await earlier.store.write([put('kept', 1)]);
  const later = await opened();
  for (const change of [put('late', 2), { key: 'kept' }]) {
    await expect(earlier.store.write([change])).rejects.toMatchObject({ code: 'STORAGE_LOCKED' });
  }
  await later.store.write([put('new', 3)]);
  expect(await later.store.keys('')).toEqual(['kept', 'new']);
  expect([earlier.losses, later.losses]).toEqual([['STORAGE_LOCKED'], []]);
});

test('reopens a connection that the browser closed, without taking the database back from a successor', async () => {
  const transaction = vi.spyOn(IDBDatabase.prototype, 'transaction');
  const { store, losses } = await opened();
  forceCloseDatabase(transaction.mock.contexts.at(-1));
  await store.write([put('a', 1)]);
  expect(losses).toEqual([]);

  const connection = transaction.mock.contexts.at(-1);
  const successor = await opened();
  forceCloseDatabase(connection);
  await expect(store.write([put('b', 2)])).rejects.toMatchObject({ code: 'STORAGE_LOCKED' });
  expect(await successor.store.keys('')).toEqual(['a']);
});

test('notices at once that its database is deleted, and never takes the empty one for it', async () => {
  const { store, losses } = await opened();
  await store.write([put('a', 1)]);
  await promisifyRequest(indexedDB.deleteDatabase(NAME));
  await expect.poll(() => losses).toEqual(['STORAGE_CLEARED']);
  await expect(store.write([put('b', 2)])).rejects.toMatchObject({ code: 'STORAGE_CLEARED' });
  expect(await (await opened()).store.keys('')).toEqual([]);
});

test('acknowledges no write to a database that was emptied', async () => {
  const { store, losses } = await opened();
  await clear(createStore(NAME, 'records'));
  const outcomes = await Promise.allSettled([store.write([put('a', 1)]), store.write([put('b', 2)])]);
  expect(outcomes.map(({ reason }) => reason?.code)).toEqual(['STORAGE_CLEARED', 'STORAGE_CLEARED']);
  expect(losses).toEqual(['STORAGE_CLEARED']);
});
