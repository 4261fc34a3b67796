import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { freePeers } from '../../support/ports.ts';
import { installPackage, propertiesOf } from '../cli/project.ts';
import { loadedCluster } from './cluster.ts';

const createProject = installPackage();

/** With the leader gone, nothing commits unless the repaired replica votes again. */
async function expectToVote(cluster, repaired) {
  await cluster.kill([(await cluster.byRole()).find((id) => id !== repaired)]);
  await cluster.commitMore();
  await cluster.expectIntact();
}

test('a replica whose folder was deleted rejoins under load', async () => {
  const cluster = await loadedCluster(createProject, 'CheckpointBytes = 20000\nRetainedLogBytes = 2000');
  await cluster.commitMore(100);
  await cluster.kill([1]);
  rmSync(cluster.project.path('paxos-stm-data', '1'), { recursive: true });
  await cluster.start([1]);
  expect(cluster.up.get(1).stderr).toContain('"phase":"rejoining"');
  await expectToVote(cluster, 1);
});

test('a flipped bit in a data folder is noticed, and repaired from the peers', async () => {
  const cluster = await loadedCluster(createProject);
  await cluster.kill([2]);
  const folder = cluster.project.path('paxos-stm-data', '2');
  const records = join(folder, 'stm-records');
  const log = join(
    records,
    readdirSync(records).findLast((name) => name.endsWith('.log')),
  );
  const bytes = readFileSync(log);
  bytes[bytes.indexOf('journal/', bytes.length >> 1) + 40] ^= 4;
  writeFileSync(log, bytes);

  await cluster.start([2]);
  expect(cluster.up.get(2).stderr).toMatch(/folder was damaged.*"phase":"rejoining"/s);
  expect(existsSync(join(folder, 'stm-damaged'))).toBe(true);
  await expectToVote(cluster, 2);
});

test('a backup taken under load founds a cluster with other members, from one seeded folder', async () => {
  const cluster = await loadedCluster(createProject);
  const { cli, write, path } = cluster.project;
  const beforeBackup = cluster.acknowledged;
  expect(await cli('backup', 'live.backup')).toMatchObject({ code: 0 });
  await cluster.commitMore();
  await cluster.kill([0, 1, 2]);

  write('new/paxos.properties', propertiesOf(await freePeers(4)));
  const config = ['--config', 'new/paxos.properties'];
  const restored = await cli('restore', 'live.backup', '--replica', 3, ...config);
  expect(restored.code).toBe(0);
  expect(readdirSync(path('new', 'paxos-stm-data'))).toEqual(['3']);

  for (const id of [0, 1, 2, 3]) cluster.launch(id, ...config);
  const { hash } = await cluster.expectIntact(beforeBackup);
  expect(restored.stdout).toContain(hash);
  const beforeRestore = cluster.acknowledged.length;
  await cluster.kill([3]);
  await cluster.write();
  await cluster.askAll('rest');
  await cluster.expectIntact([...beforeBackup, ...cluster.acknowledged.slice(beforeRestore)]);
});
