import * as fs from 'node:fs';
import { join } from 'node:path';
import { createReplica } from 'paxos-stm/node';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DiskStore } from '../../../runtime-node/store/disk-store.ts';
import { tempFolder } from '../../support/temp-folder.ts';
import { until } from '../harness.ts';

const recursive = { recursive: true };
const change = [{ key: 'key', value: new Uint8Array(100) }];
const LOST = {
  code: 'STORAGE_FAILED',
  message: expect.stringContaining('changed under the running replica'),
};

const removeRecords = (pattern) => (folder) => {
  const names = fs.readdirSync(join(folder, 'stm-records')).filter((name) => pattern.test(name));
  expect(names).not.toEqual([]);
  for (const name of names) fs.rmSync(join(folder, 'stm-records', name));
};

/** Each takes the folder, and a copy of it that is one write behind. */
const LOSSES = {
  'is deleted': (folder) => fs.rmSync(folder, recursive),
  'is renamed': (folder) => fs.renameSync(folder, `${folder}-moved`),
  'is replaced by a copy': (folder, copy) => {
    fs.rmSync(folder, recursive);
    fs.renameSync(copy, folder);
  },
  'is replaced by a file': (folder) => {
    fs.rmSync(folder, recursive);
    fs.writeFileSync(folder, '');
  },
  'is overwritten in place': (folder, copy) => {
    for (const name of fs.readdirSync(copy, recursive)) {
      const source = join(copy, name);
      if (fs.statSync(source).isFile()) fs.writeFileSync(join(folder, name), fs.readFileSync(source));
    }
  },
  'loses its database': (folder) => fs.rmSync(join(folder, 'stm-records'), recursive),
  'loses its log': removeRecords(/\.log$/),
};
/** A write may get past these if the file system's clock is coarse, or as no record is lost. */
const SLOWER_LOSSES = {
  'loses its tables': removeRecords(/\.ldb$/),
  'loses its manifest': removeRecords(/^MANIFEST/),
  'loses its mark': (folder) => fs.rmSync(join(folder, 'stm-mark')),
  'loses its lock': (folder) => fs.rmSync(join(folder, 'stm-lock'), recursive),
};

async function usedStore() {
  const [folder, copy] = [join(tempFolder(), 'data'), join(tempFolder(), 'copy')];
  const [store, failures] = [new DiskStore(folder), []];
  await store.open();
  await store.write(change);
  await store.close();
  await store.open((error) => failures.push(error));
  onTestFinished(() => store.close());
  await store.write(change);
  fs.cpSync(folder, copy, recursive);
  await store.write(change);
  return { store, folder, copy, failures };
}

test.each(Object.entries(LOSSES))('no write is acknowledged once the folder %s', async (_, lose) => {
  const { store, folder, copy } = await usedStore();
  lose(folder, copy);
  await expect(store.write(change)).rejects.toMatchObject(LOST);
  await expect(store.get('key')).rejects.toMatchObject(LOST);
});

test.each(Object.entries({ ...LOSSES, ...SLOWER_LOSSES }))(
  'an idle store fails when the folder %s',
  async (_, lose) => {
    const { store, folder, copy, failures } = await usedStore();
    lose(folder, copy);
    await until(() => failures.length);
    expect(failures).toMatchObject([LOST]);
    await expect(store.write(change)).rejects.toMatchObject(LOST);
  },
);

test("a store that was never written to does not clear away another's data that took its place", async () => {
  const { copy } = await usedStore();
  const folder = join(tempFolder(), 'data');
  const store = new DiskStore(folder);
  await store.open();
  LOSSES['is replaced by a copy'](folder, copy);
  await store.close();
  await store.open();
  onTestFinished(() => store.close());
  expect(await store.keys('')).toEqual(['key']);
});

describe('a replica whose folder is deleted', () => {
  async function startAndDelete() {
    const [dataDir, errors] = [join(tempFolder(), 'data'), []];
    const stm = createReplica({ dataDir, onError: (error) => errors.push(error) });
    onTestFinished(() => stm.stop());
    await stm.start();
    const counter = await stm.shared('counter', () => ({ value: 0 }));
    // After a checkpoint the replica has nothing left to write.
    await stm.commit();
    fs.rmSync(dataDir, recursive);
    return { stm, counter, dataDir, errors };
  }

  test('acknowledges no further commit', async () => {
    const { stm, counter } = await startAndDelete();
    await expect(stm.atomic(() => ++counter.value)).rejects.toMatchObject({ code: 'OUTCOME_UNKNOWN' });
    expect(stm.status()).toMatchObject({
      phase: 'failed',
      reason: expect.stringContaining('it was deleted or moved'),
    });
  });

  test('stops even if it is idle, says why, and does not make the folder again', async () => {
    const { stm, dataDir, errors } = await startAndDelete();
    await until(() => stm.status().phase === 'failed');
    await stm.stop();
    expect(errors).toMatchObject([LOST]);
    expect(fs.existsSync(dataDir)).toBe(false);
  });
});
