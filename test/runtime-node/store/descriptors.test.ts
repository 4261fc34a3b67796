import { execFile } from 'node:child_process';
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { ClassicLevel } from 'classic-level';
import { expect, onTestFinished, test, vi } from 'vitest';
import { DiskStore } from '../../../runtime-node/store/disk-store.ts';
import { Records } from '../../../runtime-node/store/leveldb-records.ts';
import { tempFolder } from '../../support/temp-folder.ts';
import { bytesOf, textOf } from '../harness.ts';

const shortage = () => Object.assign(new Error('IO error: Too many open files'), { code: 'LEVEL_IO_ERROR' });

async function storeWithRecord(folder) {
  const store = new DiskStore(folder);
  await store.open();
  onTestFinished(() => store.close());
  onTestFinished(() => vi.restoreAllMocks());
  await store.write([{ key: 'key', value: bytesOf('value') }]);
  return store;
}

test.skipIf(process.platform === 'win32')(
  'a replica outlasts real shortages, and holds exactly what it acknowledged',
  { timeout: 120_000 },
  async () => {
    const program = fileURLToPath(new URL('../programs/short-of-descriptors.ts', import.meta.url));
    const node = [process.execPath, '--import', 'tsx', program, tempFolder()];
    const running = promisify(execFile)('sh', ['-c', 'ulimit -n 256 && exec "$@"', 'sh', ...node]);
    onTestFinished(() => void running.child.kill('SIGKILL'));
    const { acknowledged, count, errors, refusal } = JSON.parse((await running).stdout);
    expect([count, errors]).toEqual([acknowledged, []]);
    expect(refusal).toContain('File descriptors have run out');
    expect(refusal).not.toContain('free space');
  },
);

test.each([
  ['goes on', false],
  ['then fails', true],
])('nothing is lost when LevelDB passes over a log that it cannot open, and %s', async (_, fails) => {
  const folder = tempFolder();
  const store = await storeWithRecord(folder);
  await store.close();
  // What LevelDB does then comes to the same as this.
  vi.spyOn(Records, 'open').mockImplementationOnce(async (path) => {
    for (const name of readdirSync(path)) if (name.endsWith('.log')) rmSync(join(path, name));
    const records = await Records.open(path);
    if (!fails) return records;
    await records.close();
    throw shortage();
  });
  if (fails) await expect(store.open()).rejects.toThrow('File descriptors have run out');
  await store.open();
  expect(await store.keys('')).toEqual(['key']);
});

test('a read waits for a descriptor too', async () => {
  const store = await storeWithRecord(tempFolder());
  vi.spyOn(ClassicLevel.prototype, '_get').mockRejectedValueOnce(shortage());
  expect(textOf(await store.get('key'))).toBe('value');
});

test('closing ends the wait, and the write is refused', async () => {
  const store = await storeWithRecord(tempFolder());
  vi.spyOn(Records.prototype, 'write').mockRejectedValue(shortage());
  const refused = expect(store.write([{ key: 'key' }])).rejects.toThrow('File descriptors have run out');
  await store.close();
  await refused;
  await store.open();
  expect(await store.keys('')).toEqual(['key']);
});
