import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { DAMAGE_KEY } from '../../../actors/ports.ts';
import { DiskStore } from '../../../runtime-node/store/disk-store.ts';
import { tempFolder } from '../../support/temp-folder.ts';
import { MIB, until } from '../harness.ts';

const keys = Array.from({ length: 24 }, (_, n) => `chunk/${n}`);
const sizeOf = (folder) =>
  readdirSync(join(folder, 'stm-records'))
    .map((name) => statSync(join(folder, 'stm-records', name), { throwIfNoEntry: false })?.size ?? 0)
    .reduce((sum, size) => sum + size);

test.each([
  ['nothing more is written', async () => {}],
  ['the store is reopened at once', (store) => store.close().then(() => store.open())],
])('the folder shrinks after deletions when %s', async (_, next) => {
  const [folder, failures] = [tempFolder(), []];
  const store = new DiskStore(folder);
  await store.open((error) => failures.push(error));
  onTestFinished(() => store.close());
  for (const key of keys) await store.write([{ key, value: new Uint8Array(MIB).fill(7) }]);
  expect(sizeOf(folder)).toBeGreaterThan(keys.length * MIB);
  await store.write(keys.slice(1).map((key) => ({ key })));
  await next(store);
  await until(() => sizeOf(folder) < 2 * MIB);

  // The files that the compaction took away are no loss.
  await store.write([]);
  await store.close();
  await store.open();
  expect([await store.keys(''), await store.get(DAMAGE_KEY), failures]).toEqual([[keys[0]], undefined, []]);
});
