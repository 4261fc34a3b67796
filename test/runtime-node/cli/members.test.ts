// The steps of docs/operations.md: three hosts share one file, with a secret, tokens and TLS.
import { renameSync } from 'node:fs';
import { createReplica } from 'paxos-stm/node';
import { expect, onTestFinished, test } from 'vitest';
import { voterConfigOf } from '../../../runtime-node/cli/voter-config.ts';
import { voterOptionsOf } from '../../../runtime-node/config/replica-options.ts';
import { clientUrlOf } from '../../support/ports.ts';
import { selfSigned } from '../certificate.ts';
import { installPackage } from './project.ts';

const createProject = installPackage();

test('hosts that share one file found a cluster, take orders over TLS, and go back to a backup', async () => {
  const { key, cert } = selfSigned();
  const project = await createProject({ voters: 3, files: { secret: 's\n', key, cert } });
  const { peers, path, cli } = project;
  const tls = 'TLSKeyFile = key\nTLSCertFile = cert\nTLSCAFile = cert';
  project.write(
    'paxos.properties',
    `Join = ${peers.join(', ')}\nSecretFile = secret\nReadTokens = r\n${tls}`,
  );

  async function start(host, flags = {}) {
    const own = { config: path('paxos.properties'), address: peers[host], dataDir: path(`host-${host}`) };
    const stm = createReplica(voterOptionsOf(voterConfigOf({ ...own, ...flags }, false), undefined));
    onTestFinished(() => stm.stop());
    await stm.start();
    return stm;
  }
  const startAll = () => Promise.all([2, 1, 0].map((host) => start(host)));

  await (await start(0, { bootstrap: true })).stop();
  const voters = await startAll();
  await voters[0].addToRegistry('kept', { value: 7 });
  expect(await cli('backup', 'saved')).toMatchObject({ code: 0 });
  const { leader } = voters[0].status();
  expect(await cli('leader', '--next')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(`^Replica [^${leader}] at`),
  });
  expect(await cli('members', 'remove', 9)).toMatchObject({
    code: 5,
    stderr: expect.stringContaining('The ids are 0, 1, 2'),
  });
  project.env = { PAXOS_STM_TOKEN: 'r', PAXOS_STM_TLS_CA_FILE: 'cert', PAXOS_STM_SECRET_FILE: 'secret' };
  expect(await cli('members', 'remove', 0, '--connect', clientUrlOf(peers[0], 'https'))).toMatchObject({
    code: 0,
    stdout: 'Removed replica 0. The voters are now 1, 2.\n',
  });

  await Promise.all(voters.map((stm) => stm.stop()));
  const flags = ['--address', peers[0], '--data-dir', 'host-0', '--force'];
  expect(await cli('restore', 'saved', ...flags)).toMatchObject({ code: 0 });
  for (const host of [1, 2]) renameSync(path(`host-${host}`), path(`old-${host}`));
  const [restored] = await startAll();
  expect((await restored.getFromRegistry('kept')).value).toBe(7);
  expect(JSON.parse((await cli('members', '--json')).stdout)).toHaveLength(3);
});
