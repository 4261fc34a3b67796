// One embedded folder, opened in turn by the real release 1 and by today's source.
import { createReplica } from 'paxos-stm/node';
import { expect, onTestFinished, test } from 'vitest';
import { DiskStore } from '../../runtime-node/store/disk-store.ts';
import { release1Path } from '../support/release-1.ts';
import { tempFolder } from '../support/temp-folder.ts';
import { until } from './harness.ts';

const { createReplica: createOld } = await import(release1Path('dist/runtime-node/index.js'));

/** Adds `name` to a shared list. The replica is left running. */
async function visit(create, options, name) {
  const stm = create(options);
  onTestFinished(() => stm.stop());
  await stm.start();
  const visits = await stm.shared('visits', () => []);
  await stm.atomic(() => visits.push(name));
  return { stm, visits: [...visits] };
}

async function recordsIn(folder) {
  const store = new DiskStore(folder);
  await store.open();
  const keys = await store.keys('');
  const records = new Map(await Promise.all(keys.map(async (key) => [key, await store.get(key)])));
  await store.close();
  return records;
}

test.each([
  ['in the journal', async () => {}],
  ['in a checkpoint', (stm) => stm.commit()],
])('a folder whose raise is %s is refused by release 1, which changes no record', async (_, then) => {
  const dataDir = tempFolder();
  await (await visit(createOld, { dataDir }, 'old')).stm.stop();
  const { stm } = await visit(createReplica, { dataDir }, 'new');
  await until(() => stm.status().format === 2);
  await then(stm);
  await stm.stop();

  const records = await recordsIn(dataDir);
  await expect(visit(createOld, { dataDir }, 'refused')).rejects.toMatchObject({
    code: 'NEWER_FORMAT',
    message: expect.stringMatching(/format.* 2.*Upgrade/i),
  });
  expect(await recordsIn(dataDir)).toEqual(records);
  expect((await visit(createReplica, { dataDir }, 'again')).visits).toEqual(['old', 'new', 'again']);
});

test.each([
  ['release 1', createOld, {}],
  ['this release', createReplica, { format: 1 }],
])('a folder that %s made goes back to release 1 while it is held', async (_, create, options) => {
  const dataDir = tempFolder();
  await (await visit(create, { dataDir, ...options }, 'first')).stm.stop();
  const { stm } = await visit(createReplica, { dataDir, format: 1 }, 'held');
  await stm.commit();
  await stm.shared('after the checkpoint', () => new Set([1]));
  const [hash, { format }] = [stm.stateHash(), stm.status()];
  await stm.stop();

  const old = createOld({ dataDir });
  onTestFinished(() => old.stop());
  await old.start();
  expect([format, old.stateHash()]).toEqual([1, hash]);
  await old.stop();
  expect((await visit(createOld, { dataDir }, 'back')).visits).toEqual(['first', 'held', 'back']);
});
