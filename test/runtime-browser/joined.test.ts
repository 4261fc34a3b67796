import { join } from 'node:path';
import { createReplica } from 'paxos-stm/node';
import { expect, onTestFinished, test } from 'vitest';
import { eventually } from '../support/eventually.ts';
import { clientUrlOf, freePeers } from '../support/ports.ts';
import { tempFolder } from '../support/temp-folder.ts';
import { audit, openBank, Teller, TOTAL } from './bank.ts';
import { hashOf, statusOf, useTabs } from './harness.ts';

const newTabs = useTabs();

async function startVoters(options = {}, count = 3) {
  const [peers, folder] = [await freePeers(count), tempFolder()];
  const voters = [];
  onTestFinished(() => Promise.all(voters.map((stm) => stm.stop())));
  const start = (ids, subfolder = '') =>
    Promise.all(
      ids.map((id) => {
        voters[id] = createReplica({ id, peers, dataDir: join(folder, subfolder, `${id}`), ...options });
        return voters[id].start();
      }),
    );
  await start([...peers.keys()]);
  return { voters, start, connect: peers.map((peer) => clientUrlOf(peer)) };
}

test('two tabs and three Node replicas end a shared run, in which each voter dies, with equal hashes', async () => {
  const { voters, start, connect } = await startVoters({ retainedLogBytes: 2048 });
  const tabs = await newTabs({ connect });
  const tellerOf = async (stm) => new Teller(stm, await openBank(stm));
  const transferOn = async (stm, count) => {
    const teller = await tellerOf(stm);
    for (let made = 0; made < count; made++) tabs.acknowledged.push(await teller.transfer());
  };
  // More than the voters retain, so that the tabs have to start from a checkpoint.
  await transferOn(voters[0], 100);
  const pages = await tabs.openMany(2);
  await eventually(async () => (await statusOf(pages[0])).checkpointed).toBeGreaterThan(0);
  expect(await statusOf(pages[0])).toMatchObject({ id: null, role: 'non-voter', seats: [] });

  await tabs.work(...pages);
  for (const id of voters.keys()) {
    await voters[id].stop();
    for (const page of pages) await tabs.transfer(page);
    await start([id]);
    await Promise.all(voters.map((stm) => transferOn(stm, 5)));
  }
  await tabs.rest();

  await tabs.expectIntact();
  const hash = await hashOf(pages[0]);
  await eventually(() => voters.map((stm) => stm.stateHash())).toEqual([hash, hash, hash]);
  expect(await audit(voters[0], await openBank(voters[0]))).toMatchObject({ total: TOTAL });
});

test('a tab reads while offline, resumes from IndexedDB after a reload, and commits once back', async () => {
  const { voters, start, connect } = await startVoters({}, 1);
  const tabs = await newTabs({ connect });
  const page = await tabs.open();
  await tabs.transfer(page);
  await page.evaluate(() => app.stm.commit());
  const hash = await hashOf(page);
  await voters[0].stop();
  await eventually(() => statusOf(page)).toMatchObject({ phase: 'suspended' });
  expect(await page.evaluate(() => app.audit({}))).toMatchObject({ total: TOTAL });

  await page.reload();
  await page.evaluate((options) => app.create(options).start(), tabs.options);
  expect(await hashOf(page)).toBe(hash);
  const pending = page.evaluate(() =>
    app.stm.atomic((tx) => tx.registry.get('bank').receipts.set('late', 1).size),
  );
  await start([0]);
  expect(await pending).toBe(2);
});

test.each(['CrashStop', 'RamHomogeneous', 'RamHeterogeneous'])(
  'a tab joins under %s',
  async (failureModel) => {
    const { connect } = await startVoters({ failureModel });
    const tabs = await newTabs({ connect, failureModel });
    const page = await tabs.open();
    await tabs.transfer(page);
    await page.evaluate(() => app.stm.commit());
    const { checkpointed, ...status } = await statusOf(page);
    expect(status).toMatchObject({ failureModel });
    expect(checkpointed > 0).toBe(failureModel === 'RamHeterogeneous');
    await tabs.reload(page);
    await tabs.expectIntact();
  },
);

test('a wrong URL, a wrong token and a write with a read token are refused', async () => {
  const { voters, connect } = await startVoters({ authorize: (token) => token === 'reader' && 'read' }, 1);
  await openBank(voters[0]);
  const page = await (await newTabs()).visit();
  const failureOf = (options) => page.evaluate((given) => app.failureOf(app.start(given)), options);
  expect(await failureOf({ connect: [`${connect[0]}/path`] })).toMatchObject({
    code: 'INVALID_CONFIGURATION',
  });
  expect(await page.evaluate(() => indexedDB.databases())).toEqual([]);
  expect(await failureOf({ connect, token: 'guess' })).toMatchObject({ code: 'ACCESS_DENIED' });
  expect(await failureOf({ connect, token: 'reader' })).toBeUndefined();
  expect(await page.evaluate(() => app.failureOf(app.teller.transfer()))).toMatchObject({
    code: 'ACCESS_DENIED',
  });
});

test('the copy of a cluster that has been replaced is refused until it is deleted', async () => {
  const { voters, start, connect } = await startVoters({}, 1);
  const tabs = await newTabs({ connect });
  const page = await tabs.open();
  await page.evaluate(() => app.stm.stop());
  await voters[0].stop();
  await start([0], 'anew');

  const failure = await page.evaluate((options) => app.failureOf(app.start(options)), tabs.options);
  expect(failure).toMatchObject({ code: 'CLUSTER_MISMATCH', message: expect.stringContaining('cluster id') });
  await page.evaluate((options) => app.library.deleteStoredData(options), tabs.options);
  await tabs.start(page);
  expect(await statusOf(page)).toMatchObject({ clusterId: voters[0].status().clusterId });
});
