// The voters change under load, as an operator would change them from the command line.
import { rmSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { freePeers } from '../../support/ports.ts';
import { installPackage, spawnNode } from '../cli/project.ts';
import { MixedCluster } from './releases.ts';

vi.setConfig({ testTimeout: 300_000 });

const createProject = installPackage();
const SETTINGS = 'WriteTokens = writer\nCheckpointBytes = 20000\nRetainedLogBytes = 5000';
const REMOVED = {
  code: 5,
  stderr: expect.stringMatching(/^error: Replica \d was removed from its cluster/m),
};

test('an embedded folder of release 1 grows to five, has every machine replaced, and shrinks to one', async () => {
  const [project, addresses] = [await createProject(), await freePeers(6)];
  const cluster = new MixedCluster(project);
  /** Like an operator, it keeps the file in step only when it has to. */
  const configure = (machine) =>
    project.write('paxos.properties', `Join = ${addresses[machine]}\n${SETTINGS}`);
  const launch = (machine) => {
    const flags = ['--address', addresses[machine], '--data-dir', `machine-${machine}`];
    return cluster.adopt(machine, (name) => project.spawn('run', 'worker.js', ...flags, name));
  };
  const start = (...machines) => Promise.all(machines.map(launch)).then(() => cluster.write(machines));
  const succeed = async (...command) => {
    const { code, stdout, stderr } = await project.cli(...command);
    expect(code, stderr).toBe(0);
    return stdout;
  };
  const idOf = async (machine) => (await cluster.ask(machine, 'status')).id;
  async function removeLive(machine) {
    await succeed('members', 'remove', await idOf(machine));
    expect(await cluster.up.get(machine).exited).toMatchObject(REMOVED);
    cluster.up.delete(machine);
    await cluster.commitMore(5);
  }

  const embedded = { cwd: project.path(), env: { EMBEDDED_DIR: 'machine-0' } };
  cluster.adopt(0, (name) => spawnNode(['old/worker.js', name], embedded));
  await cluster.write();
  await cluster.kill([0]);

  project.env.PAXOS_STM_SECRET = 'correct horse';
  project.write('paxos.properties', SETTINGS);
  await start(0);
  configure(0);
  await start(1, 2);
  await start(3, 4);
  const leader = await idOf(3);
  expect(await succeed('leader', leader)).toContain(`Replica ${leader} at`);
  const listed = JSON.parse(await succeed('members', '--json'));
  expect(listed.map(({ id, isLeader }) => [id, isLeader])).toEqual(
    [0, 1, 2, 3, 4].map((id) => [id, id === leader]),
  );

  const byToken = spawnNode([project.bin, 'members', 'remove', '1'], {
    cwd: project.path(),
    env: { PAXOS_STM_TOKEN: 'writer' },
  });
  expect(await byToken.exited).toMatchObject({
    code: 5,
    stderr: expect.stringContaining('A token is not enough'),
  });

  const dead = await idOf(1);
  await cluster.kill([1]);
  await start(5);
  await succeed('members', 'remove', dead);
  await removeLive(2);
  // The file names only machine 0, which leads to the others.
  expect((await succeed('status')).match(/^\d.* running /gm)).toHaveLength(4);
  expect(await launch(1).exited).toMatchObject(REMOVED);
  cluster.up.delete(1);
  await removeLive(0);

  configure(5);
  await removeLive(3);
  await removeLive(4);
  expect(await project.cli('members', 'remove', 5)).toMatchObject({
    code: 5,
    stderr: expect.stringContaining('the only voter'),
  });
  const { hash } = await cluster.expectIntact();
  expect(await cluster.ask(5, 'status')).toMatchObject({ format: 2, voters: [{ id: 5, lag: 0 }] });

  await succeed('backup', 'changed.backup');
  expect(await cluster.up.get(5).kill('SIGTERM')).toMatchObject({ code: 0 });
  cluster.up.delete(5);
  expect(await succeed('restore', 'machine-5', '--check')).toContain(hash);
  rmSync(project.path('machine-3'), { recursive: true });
  await succeed('restore', 'changed.backup', '--address', addresses[2], '--data-dir', 'machine-2', '--force');
  await start(2);
  configure(2);
  await start(3);
  await cluster.expectIntact();
  expect((await cluster.ask(3, 'status')).voters.map(({ id }) => id)).toEqual([0, 1]);
});
