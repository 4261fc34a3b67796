// The real release 1 and today's source, as processes of one cluster.
import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { installPackage } from '../cli/project.ts';
import { MixedCluster } from './releases.ts';

// Each test starts a dozen processes, one after the other.
vi.setConfig({ testTimeout: 300_000 });

const createProject = installPackage();
/** Makes checkpoints frequent, and leaves a voter that lags no way to catch up but a snapshot. */
const SHORT_LOG = 'CheckpointBytes = 10000\nRetainedLogBytes = 1000';
const UPGRADE_IT = /has moved to format 2, and (.+) knows only format 1\. Upgrade paxos-stm on \1/;

const clusterWith = async (settings) => new MixedCluster(await createProject({ voters: 3, settings }));
const waitsFor = (text) => ({ format: 1, upgradeWaitsFor: expect.stringContaining(text) });

test('a rolling upgrade under load loses nothing, waits for an old non-voter, and then shuts release 1 out', async () => {
  const cluster = await clusterWith(SHORT_LOG);
  cluster.launchNonVoter('old');
  cluster.launchNonVoter('new');
  await cluster.startAs(['old', 'old', 'old']);
  await cluster.restartAs('new', 1);
  await cluster.restartAs('new', 2);
  await cluster.untilStatus(1, waitsFor('replica 0 runs an older release'));
  await cluster.restartAs('new', 0);

  // Outlasts the time that a new voter gives old clients to turn up.
  await sleep(4000);
  await cluster.untilStatus(0, waitsFor('serves a non-voter or tab that is older'));
  await cluster.expectIntact();
  await cluster.kill(['old non-voter']);
  await cluster.write();
  await cluster.expectFormat(2);
  await cluster.commitMore();

  const late = cluster.launchNonVoter('old');
  expect(await late.exited).toMatchObject({ code: 1, stderr: expect.stringMatching(UPGRADE_IT) });
  expect(late.stderr).toContain('CLUSTER_MISMATCH');
  cluster.up.delete('old non-voter');
  await cluster.expectIntact();
});

test('while the format is held, voters go back to release 1, with snapshots sent both ways', async () => {
  const cluster = await clusterWith(`${SHORT_LOG}\nFormat = 1`);
  await cluster.startAs(['new', 'new', 'new']);
  await cluster.untilStatus(0, waitsFor('holds the format back'));

  /** Leaves `id` so far behind that it needs a snapshot, which `release` then has to install. */
  async function returnFromBehind(release, id) {
    await cluster.kill([id]);
    await cluster.commitMore(100);
    cluster.launchVoter(release, id);
    await cluster.write([id]);
    expect(await cluster.ask(id, 'snapshotChunks')).toBeGreaterThan(0);
  }
  await returnFromBehind('old', 0);
  await cluster.restartAs('old', 1);
  await returnFromBehind('new', 2);
  await cluster.untilStatus(2, waitsFor('runs an older release'));
  await cluster.restartAs('old', 2);

  await cluster.expectIntact();
  for (const { checkpointed } of await cluster.askAll('status')) expect(checkpointed).toBeGreaterThan(0);
  for (const { stderr } of cluster.lives)
    expect(stderr).not.toMatch(/"level":(50|"error")|damaged|rejoining/);
});

test('after the raise an old voter is refused, with its upgraded folder or an empty one', async () => {
  const cluster = await clusterWith('');
  await cluster.startAs(['new', 'new', 'new']);
  await cluster.expectFormat(2);
  await cluster.kill([1]);
  const refused = await cluster.cli('old', 'start', 1);
  expect(refused).toMatchObject({ code: 6, stderr: expect.stringMatching(/format.* 2.*Upgrade/i) });
  await cluster.start([1]);
  expect(cluster.up.get(1).stderr).not.toMatch(/damaged|rejoining/);

  // Voter 1 dials voter 0, and is dialled by voter 2.
  await cluster.kill([1]);
  rmSync(cluster.folderOf(1), { recursive: true });
  const empty = cluster.spawn('old', 'start', 1);
  await empty.says(UPGRADE_IT);
  await empty.says(/link format 2 is not 1; run one version of paxos-stm on both ends/);
  for (const id of [0, 2]) await cluster.up.get(id).says(UPGRADE_IT);
  await cluster.commitMore();
  expect(empty.stderr).not.toContain('A link is up');
  await empty.kill();

  await cluster.start([1]);
  await cluster.expectFormat(2);
  await cluster.expectIntact();
});

test('backup, restore and status work across the releases until the raise, and fail clearly after it', async () => {
  const cluster = new MixedCluster(await createProject());
  const succeed = async (...command) => {
    const { code, stdout, stderr } = await cluster.cli(...command);
    expect(code, stderr).toBe(0);
    return stdout;
  };
  /** Starts the only voter from `backup`, and finds in it all that was acknowledged. */
  async function restoreAs(release, backup, { hash }) {
    await cluster.kill([0]);
    expect(await succeed(release, 'restore', backup, '--force')).toContain(hash);
    await cluster.startAs([release]);
    return cluster.expectIntact();
  }
  const backUpWithBoth = (name) =>
    Promise.all(
      ['old', 'new'].flatMap((by) => [succeed(by, 'status'), succeed(by, 'backup', `${name}-by-${by}`)]),
    );
  const expectToHold = async (release, source, { hash }) =>
    expect(await succeed(release, 'restore', source, '--check')).toContain(hash);

  await cluster.startAs(['old']);
  const first = await cluster.expectIntact();
  await backUpWithBoth('old');
  await expectToHold('old', 'old-by-new', first);

  cluster.project.env.PAXOS_STM_FORMAT = '1';
  const held = await restoreAs('new', 'old-by-old', first);
  await backUpWithBoth('held');
  await expectToHold('new', 'held-by-old', held);
  await restoreAs('old', 'held-by-new', held);

  delete cluster.project.env.PAXOS_STM_FORMAT;
  await cluster.restartAs('new', 0);
  await cluster.expectFormat(2);
  const raised = await cluster.expectIntact();
  await Promise.all([succeed('old', 'status'), succeed('new', 'backup', 'raised')]);
  expect((await cluster.cli('old', 'backup', 'never')).stderr).toMatch(UPGRADE_IT);
  await cluster.kill([0]);
  for (const source of ['raised', cluster.folderOf(0)]) {
    const refused = await cluster.cli('old', 'restore', source, '--force');
    expect(refused).toMatchObject({ code: 6, stderr: expect.stringMatching(/format.* 2.*Upgrade/i) });
    expect(refused.stderr).not.toContain('not an intact backup');
    await expectToHold('new', source, raised);
  }
});
