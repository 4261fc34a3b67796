import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import CRC32 from 'crc-32';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { DAMAGE_KEY } from '../../../actors/ports.ts';
import { DiskStore } from '../../../runtime-node/store/disk-store.ts';
import { tempFolder } from '../../support/temp-folder.ts';
import { bytesOf, runProgram, textOf, until } from '../harness.ts';

async function open(folder) {
  const store = new DiskStore(folder);
  await store.open();
  onTestFinished(() => store.close());
  return store;
}
const put = (key, text) => ({ key, value: bytesOf(text) });

describe('records', () => {
  test('puts and deletions survive reopening, whatever the key', async () => {
    const folder = tempFolder();
    const keys = ['', 'seal', '"seal"', '__proto__', '\ud800', '\ud801', 'a\0b', 'j/1', 'j/2'];
    const store = await open(folder);
    await store.write([
      ...keys.map((key, index) => put(key, `v${index}`)),
      put('gone', 'x'),
      put('empty', ''),
    ]);
    await store.write([{ key: 'gone' }, { key: 'never there' }]);
    await store.close();

    await store.open();
    expect((await store.keys('')).sort()).toEqual([...keys, 'empty'].sort());
    expect((await store.keys('j/')).sort()).toEqual(['j/1', 'j/2']);
    for (const [index, key] of keys.entries()) expect(textOf(await store.get(key))).toBe(`v${index}`);
    expect(await store.get('empty')).toEqual(new Uint8Array());
    expect(await store.get('gone')).toBeUndefined();
  });

  test('overlapping writes take effect in order, and reads among them see no damage', async () => {
    const store = await open(tempFolder());
    const calls = [];
    for (let n = 0; n < 200; n++) {
      calls.push(store.write([put('key', `${n}`)]));
      calls.push(store.get('key').then((value) => expect(Number(textOf(value))).toBeGreaterThanOrEqual(n)));
      if (n % 3 === 0) await new Promise(setImmediate);
    }
    await Promise.all(calls);
    expect(textOf(await store.get('key'))).toBe('199');
  });

  test('close waits for the writes under way, and later calls are refused', async () => {
    const store = await open(tempFolder());
    const writing = store.write([put('key', 'value')]);
    await store.close();
    await writing;
    await expect(store.write([])).rejects.toMatchObject({ name: 'StorageError' });
    await expect(store.get('key')).rejects.toThrow('is not open');
    await store.open();
    expect(textOf(await store.get('key'))).toBe('value');
  });

  test('every write asks for a sync, and after one fails no other is attempted', async () => {
    const store = await open(tempFolder());
    const scratch = new ClassicLevel(tempFolder());
    await scratch.open();
    const write = vi.spyOn(Object.getPrototypeOf(scratch.batch()), '_write');
    await scratch.close();
    onTestFinished(() => write.mockRestore());

    await store.write([put('a', '1')]);
    expect(write).toHaveBeenLastCalledWith(expect.objectContaining({ sync: true }));
    write.mockRejectedValueOnce(new Error('No space left on device'));
    await expect(store.write([put('b', '2')])).rejects.toThrow(/No space left.*free space/);
    await expect(store.write([put('c', '3')])).rejects.toMatchObject({ code: 'STORAGE_FAILED' });
    expect(write).toHaveBeenCalledTimes(2);
    await store.close();
    await store.open();
    expect(await store.keys('')).toEqual(['a']);
  });

  test('SIGKILL loses no finished write, splits none, and is not damage', async () => {
    const folder = tempFolder();
    for (const writes of [5, 120]) {
      const writer = runProgram('writer.ts', folder);
      await until(() => writer.output.split('\n').length > writes);
      await expect(open(folder)).rejects.toThrow('is locked by another process');
      writer.child.kill('SIGKILL');
      await writer.exited;

      const store = await open(folder);
      const { length } = await store.keys('a/');
      expect(length).toBeGreaterThan(Number(writer.output.trim().split('\n').at(-1)));
      expect(await store.keys('b/')).toHaveLength(length);
      expect(await store.get(DAMAGE_KEY)).toBeUndefined();
      await store.close();
    }
  });
});

describe('the folder', () => {
  test('a second store in this process is refused, under any name, and the first goes on', async () => {
    const folder = tempFolder();
    const alias = join(tempFolder(), 'alias');
    symlinkSync(folder, alias);
    const store = await open(folder);
    await expect(open(alias)).rejects.toMatchObject({ code: 'STORAGE_LOCKED' });
    await store.write([put('key', 'value')]);
    expect(textOf(await store.get('key'))).toBe('value');
  });

  test('foreign files are named and left alone, but the clutter of a new volume is accepted', async () => {
    const folder = tempFolder();
    mkdirSync(join(folder, 'lost+found'));
    await (await open(folder)).close();
    writeFileSync(join(folder, 'thesis.tex'), 'mine');
    await expect(open(folder)).rejects.toMatchObject({
      code: 'STORAGE_FOREIGN',
      message: expect.stringContaining('thesis.tex'),
    });
    expect(readdirSync(folder).sort()).toEqual(['lost+found', 'thesis.tex']);
  });

  test('a file in its place is named as the cause', async () => {
    const file = join(tempFolder(), 'file');
    writeFileSync(file, 'mine');
    await expect(open(file)).rejects.toThrow('It is a file');
    await expect(open(join(file, 'below'))).rejects.toThrow('A part of its path is a file');
    expect(readFileSync(file, 'utf8')).toBe('mine');
  });

  test('one that this user may not write to is named as the cause', async () => {
    const folder = tempFolder();
    chmodSync(folder, 0o555);
    // Permissions do not bind root, who therefore becomes "nobody" for the attempt.
    const isRoot = process.geteuid() === 0;
    if (isRoot) process.seteuid(65_534);
    const error = await new DiskStore(folder).open().catch((error) => error);
    if (isRoot) process.seteuid(0);
    expect(error.message).toContain('This user may not write there');
    expect(readdirSync(folder)).toEqual([]);
  });

  test('a store that was never written to leaves nothing behind', async () => {
    const parent = tempFolder();
    await (await open(join(parent, 'data', '0'))).close();
    expect(existsSync(parent) && readdirSync(parent)).toEqual([]);
  });

  test('a newer format is refused and untouched', async () => {
    const folder = tempFolder();
    const store = await open(folder);
    await store.write([put('key', 'value')]);
    await store.close();
    const mark = readFileSync(join(folder, 'stm-mark'));
    mark[0] = 2;
    mark.writeInt32LE(CRC32.buf(mark.subarray(0, -4)), mark.length - 4);
    writeFileSync(join(folder, 'stm-mark'), mark);
    const files = readdirSync(join(folder, 'stm-records'));

    await expect(store.open()).rejects.toMatchObject({ code: 'STORAGE_FORMAT' });
    expect(readFileSync(join(folder, 'stm-mark'))).toEqual(mark);
    expect(readdirSync(join(folder, 'stm-records'))).toEqual(files);
  });
});
