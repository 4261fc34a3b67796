// No test can cut the power, so these check which syncs are asked for, and that they are waited for.
import { mkdirSync, readFileSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { DiskStore } from '../../../runtime-node/store/disk-store.ts';
import { tempFolder } from '../../support/temp-folder.ts';
import { MIB } from '../harness.ts';

const syncs = vi.hoisted(() => ({ finished: [], before: () => {} }));
vi.mock('node:fs/promises', async (original) => {
  const real = await original();
  async function open(path, ...rest) {
    const file = await real.open(path, ...rest);
    for (const name of ['sync', 'datasync']) {
      const sync = file[name].bind(file);
      file[name] = async () => {
        syncs.before();
        await sync();
        syncs.finished.push(path);
      };
    }
    return file;
  }
  return { ...real, open };
});

async function open(folder) {
  const store = new DiskStore(folder);
  await store.open();
  onTestFinished(() => store.close());
  await store.write([]);
  return store;
}

test.each(['the store', 'someone else'])('all parents that %s has made are synced', async (maker) => {
  const top = realpathSync(tempFolder());
  const folder = join(top, 'a', 'b', 'c');
  if (maker !== 'the store') mkdirSync(folder, { recursive: true });
  await open(folder);
  const path = [top, join(top, 'a'), join(top, 'a', 'b'), folder, join(folder, 'stm-records')];
  expect(syncs.finished).toEqual(expect.arrayContaining(path));
});

test('the entry of a new log is synced before a write in it is acknowledged, and only then', async () => {
  const folder = realpathSync(tempFolder());
  const store = await open(folder);
  syncs.finished.length = 0;
  await store.write([{ key: 'fills the log', value: new Uint8Array(5 * MIB) }]);
  const syncsOfRecords = () => syncs.finished.filter((path) => path === join(folder, 'stm-records'));
  expect(syncsOfRecords()).toHaveLength(0);
  await store.write([]);
  expect(syncsOfRecords()).toHaveLength(1);
});

test("on macOS a write waits for Node's own sync, and the mark rises only after it", async () => {
  const folder = realpathSync(tempFolder());
  const store = await open(folder);
  const platform = vi.spyOn(process, 'platform', 'get').mockReturnValue('darwin');
  onTestFinished(() => platform.mockRestore());
  const mark = join(folder, 'stm-mark');
  const [before, marksAtSync] = [readFileSync(mark), []];
  Object.assign(syncs, { finished: [], before: () => marksAtSync.push(readFileSync(mark)) });
  await store.write([]);
  syncs.before = () => {};
  expect([syncs.finished, marksAtSync]).toEqual([[mark], [before]]);
  expect(readFileSync(mark)).not.toEqual(before);
});
