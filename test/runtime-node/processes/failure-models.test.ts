import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { installPackage } from '../cli/project.ts';
import { loadedCluster } from './cluster.ts';

const createProject = installPackage();
const ALL = [0, 1, 2];

const settingsOf = (model) => `FailureModel = ${model}\nCheckpointBytes = 20000\nRetainedLogBytes = 5000`;

async function restartLeader(cluster) {
  const [leader] = await cluster.byRole();
  await cluster.kill([leader]);
  await cluster.commitMore();
  await cluster.start([leader]);
  return leader;
}

/** Restarts two voters at once, and checks that the cluster stays stopped and says why. */
async function loseMajority(cluster) {
  await cluster.kill([0, 1]);
  for (const id of [0, 1]) cluster.launch(id);
  for (const life of cluster.up.values()) await life.says(/replicas 0, 1 lost theirs.*paxos-stm restore/);
  cluster.up.get(2).child.stdin.write('write\n');

  const { code, stdout } = await cluster.project.cli('status');
  expect(code).toBe(3);
  expect(stdout.match(/stranded/g)).toHaveLength(3);
  expect(stdout).toContain('replicas 0, 1 lost theirs');
}

test('FullStableStorage survives the loss of its leader, and of all voters at once', async () => {
  const cluster = await loadedCluster(createProject, settingsOf('FullStableStorage'));
  await restartLeader(cluster);
  await cluster.kill(ALL);
  await cluster.start(ALL);
  await cluster.expectIntact();
});

test('CrashStop goes on without its leader, and refuses that id when it returns', async () => {
  const cluster = await loadedCluster(createProject, settingsOf('CrashStop'));
  const [leader] = await cluster.byRole();
  await cluster.kill([leader]);
  await cluster.commitMore();

  const { code, stderr } = await cluster.project.cli('start', leader);
  expect(code).toBe(5);
  expect(stderr).toMatch(/^error: .*under CrashStop a replica never comes back/m);
  await cluster.commitMore();
  await cluster.expectIntact();
  expect(existsSync(cluster.project.path('paxos-stm-data'))).toBe(false);
});

test.each(['RamHomogeneous', 'RamHeterogeneous'])(
  '%s survives one restart at a time, stops after two at once, and is revived by a restore',
  async (model) => {
    const cluster = await loadedCluster(createProject, settingsOf(model));
    const { cli } = cluster.project;
    const next = ((await restartLeader(cluster)) + 1) % 3;
    await cluster.kill([next]);
    await cluster.start([next]);
    const { hash } = await cluster.expectIntact();
    const { clusterId } = await cluster.ask(2, 'status');
    const acknowledged = cluster.acknowledged;

    await loseMajority(cluster);
    const source = model === 'RamHomogeneous' ? 'survivor.backup' : 'paxos-stm-data/2';
    if (model === 'RamHomogeneous') expect(await cli('backup', source, '--stale')).toMatchObject({ code: 0 });
    expect(cluster.acknowledged).toEqual(acknowledged);

    await cluster.kill(ALL);
    const restored = await cli('restore', source, '--force');
    expect(restored).toMatchObject({ code: 0, stdout: expect.stringContaining(hash) });
    await cluster.start(ALL);
    expect((await cluster.ask(2, 'status')).clusterId).not.toBe(clusterId);
    await restartLeader(cluster);
    await cluster.expectIntact();
  },
);
