import { once } from 'node:events';
import { get } from 'node:http';
import { createReplica } from 'paxos-stm/node';
import { expect, onTestFinished, test } from 'vitest';
import { replicaOf } from '../../actors/replica/api/stm.ts';
import { spawnNode } from '../runtime-node/cli/project.ts';
import { eventually } from '../support/eventually.ts';
import { freePeers, freePorts } from '../support/ports.ts';
import { tempFolder } from '../support/temp-folder.ts';
import { expectOnlyText, HOSTILE, useBrowser } from './support.ts';

const open = useBrowser();

const cli = (args, token = '') =>
  spawnNode(['dist/runtime-node/cli/main.js', ...args.map(String)], { env: { PAXOS_STM_TOKEN: token } });
const pageOf = async (command) => (await command.says(/shown at (\S+)/))[1];

async function startCluster(voters, tokens) {
  const peers = await freePeers(voters);
  const authorize = (token) => tokens.has(token) && 'read';
  const replicas = peers.map((_, id) => createReplica({ id, peers, authorize, dataDir: tempFolder() }));
  onTestFinished(() => Promise.all(replicas.map((stm) => stm.stop())));
  await Promise.all(replicas.map((stm) => stm.start()));
  return { replicas, addresses: peers.map((peer) => peer.replace(/:\d+:/, ':')) };
}

test('one address and a read token show a whole live cluster, and what goes wrong in it', async () => {
  const tokens = new Set(['reader']);
  const { replicas, addresses } = await startCluster(3, tokens);
  const watched = () => replicas.map((stm) => replicaOf(stm).engine.observers.size);
  expect(watched()).toEqual([0, 0, 0]);
  const command = cli(['visualize', '--port', 0, '--connect', addresses[1]], 'reader');
  const view = await open(await pageOf(command));
  await view.caption().toMatch(/R\d leads under ballot \d+. Every replica is healthy./);
  await view.textOf('Cluster').toContain('3 of 3 voters up');
  expect(watched()).toEqual([1, 1, 1]);
  expect(await view.button(/Crash|Wipe|Run on|Cut the link/).count()).toBe(0);

  await replicas[0].shared(HOSTILE, () => ({ [HOSTILE]: HOSTILE }));
  await expectOnlyText(view);

  const counters = await Promise.all(replicas.map((stm) => stm.shared('counter', () => ({ hits: 0 }))));
  const race = () => Promise.all(replicas.map((stm, id) => stm.atomic(() => counters[id].hits++)));
  await eventually(async () => {
    await race();
    return view.card('Transactions').innerText();
  }).toMatch(/It read counter.hits as of slot \d+, but R\d wrote it first/);
  await view.press('Freeze');
  await view.picture('node');
  await view
    .button(/^(accept|accepted|commit|forward) from/)
    .last()
    .press('Enter');
  expect(await view.page.getByRole('dialog').innerText()).toMatch(/R\d → R\d/);
  await view.press('Close');
  await view.press('Resume');
  await view.textOf('Objects').toContain(`hits ${Math.max(...counters.map(({ hits }) => hits))}`);

  await Promise.all([replicas[0].stop(), replicas[1].stop()]);
  await view
    .caption()
    .toMatch(
      /There is no leader, so commits wait.*R0 is unreachable. R1 is unreachable. R2: Waiting for a majority/,
    );
  await view.press('R0, unreachable');
  await view.textOf('Cluster').toContain(`${addresses[0]}: Nothing listens there.`);
  await view.picture('node-trouble');

  tokens.clear();
  await view.caption().toContain('the token was not accepted');
  expect((await command.kill('SIGINT')).code).toBe(0);
  await view.caption().toContain('The paxos-stm command that serves this page does not answer.');
  expect(watched().slice(0, 2)).toEqual([0, 0]);
});

test('a wrong address, port, token or flag gets a clear message', async () => {
  const { replicas, addresses } = await startCluster(1, new Set(['reader']));
  const [unused] = await freePorts(1);
  const cases = [
    [['--connect', `127.0.0.1:${unused}`], 'reader', 3, 'Nothing listens there.'],
    [['--connect', replicas[0].status().members[0]], 'reader', 3, "not as a replica's client port does"],
    [['--connect', addresses[0]], 'guess', 5, 'the token was not accepted'],
    [['--connect', addresses[0]], '', 5, 'PAXOS_STM_TOKEN'],
    [['--connect', 'ftp://127.0.0.1/x'], '', 2, '--connect takes the URLs of client ports'],
    [['--port', addresses[0].split(':')[1]], '', 6, 'it is in use. Choose another with --port.'],
  ];
  const results = await Promise.all(cases.map(([args, token]) => cli(['visualize', ...args], token).exited));
  expect(results.map(({ code, stderr }) => [code, stderr])).toEqual(
    cases.map(([, , code, text]) => [code, expect.stringContaining(text)]),
  );
  expect(replicaOf(replicas[0]).engine.observers.size).toBe(0);
});

test('the page is served to loopback names only, and nothing else is served', async () => {
  const link = await pageOf(cli(['visualize', '--port', 0, '--seed', 12]));
  expect(link).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/#simulate=12$/);
  const statusOf = async (options) =>
    (await once(get(link, { ...options, agent: false }), 'response'))[0].statusCode;
  expect(await statusOf({})).toBe(200);
  expect(await statusOf({ headers: { host: 'rebound.example' } })).toBe(403);
  expect(await statusOf({ path: '/../../../package.json' })).toBe(404);
});

test('paxos-stm dev runs three replicas that a program can join, and shows them', async () => {
  // Each flag takes three ports in a row, so a run that finds one of them taken is made again.
  const start = async (triesLeft) => {
    const [client, replica] = await freePorts(2);
    const command = cli(['dev', '--demo', '--port', 0, '--client-port', client, '--replica-port', replica]);
    const joining = await command.says(/connect: (\[.*\])|port is in use/);
    return joining[1] || triesLeft === 0
      ? { command, connect: JSON.parse(joining[1]) }
      : start(triesLeft - 1);
  };
  const { command, connect } = await start(3);
  const view = await open(await pageOf(command));
  await view.caption().toContain('Every replica is healthy.');
  await view.textOf('Transactions').toMatch(/committed from R\d.*demo\/\w+\.balance/);

  const guest = createReplica({ connect });
  onTestFinished(() => guest.stop());
  await guest.start();
  await guest.addToRegistry('greeting', 'hello');
  await view.textOf('Objects').toContain('greeting "hello"');
  await view.picture('dev');
  expect(await command.kill('SIGINT')).toMatchObject({ code: 0, stderr: '' });
});
