import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { freePeers, freePorts } from '../../../support/ports.ts';
import { bytesOf, openVoter, runProgram, until } from '../../harness.ts';

const options = { silenceMs: 4000 };
const IN_USE = {
  code: 'CLUSTER_MISMATCH',
  message: expect.stringContaining('another process is already running as replica'),
};

/** The peers as seen by a second process with `id`, which has ports of its own as if on another host. */
const elsewhere = async (peers, id) => peers.with(id, (await freePeers(1))[0]);

test('a second process with an id in use is stopped, and the first keeps its link', async () => {
  const peers = await freePeers(2);
  const [listener, first] = [await openVoter(0, peers, options), await openVoter(1, peers, options)];
  await until(() => first.links.has(0));
  const second = await openVoter(1, await elsewhere(peers, 1), options);
  await until(() => second.failures.length);
  expect([second.failures[0], listener.errors]).toMatchObject([IN_USE, [IN_USE]]);
  expect(second.failures[0].message).toContain('as replica 1, connected from 127.0.0.1');
  expect([listener.downs, first.downs, first.failures, second.links.size]).toEqual([[], [], [], 0]);
});

test('of two that different voters have let in, exactly one goes on', async () => {
  const [peers, [nowhere]] = [await freePeers(3), await freePeers(1)];
  const voters = [await openVoter(0, peers, options), await openVoter(1, peers, options)];
  const atOne = await openVoter(2, (await elsewhere(peers, 2)).with(0, nowhere), options);
  await until(() => atOne.links.has(1));
  const atZero = await openVoter(2, peers, options);
  await until(() => atZero.errors.length);
  expect([atZero.errors, atZero.failures]).toMatchObject([[IN_USE], []]);

  await relay(portOf(nowhere), portOf(peers[0]));
  await until(() => atOne.failures.length);
  await atOne.transport.close();
  await until(() => atZero.links.size === 2);
  expect([atZero.failures, voters[0].downs]).toEqual([[], []]);
});

test('a voter gets back in after a power cut has left its old link open and silent', async () => {
  const peers = await freePeers(2);
  const listener = await openVoter(0, peers, options);
  const { child } = runProgram('echo-voter.ts', '1', ...(await elsewhere(peers, 1)));
  await until(() => listener.links.has(1));
  child.kill('SIGSTOP');
  const reborn = await openVoter(1, peers, options);
  await until(() => reborn.links.has(0));
  listener.transport.send(1, bytesOf('hello'));
  await until(() => reborn.packets.length);
  expect([reborn.failures, reborn.errors, listener.errors]).toEqual([[], [], []]);
});

test('a voter that dials again is let in at once, though the listener has not missed its old link', async () => {
  const [peers, [port]] = [await freePeers(2), await freePorts(1)];
  const listener = await openVoter(0, peers, { silenceMs: 600_000 });
  const nearEnds = await relay(port, portOf(peers[0]), { passesClose: false });
  const dialler = await openVoter(1, peers.with(0, `127.0.0.1:${port}`));
  await until(() => dialler.links.has(0));
  nearEnds[0].destroy();
  await until(() => listener.downs.length && dialler.links.has(0));
  expect([dialler.downs, dialler.failures]).toEqual([[0], []]);
});

const portOf = (peer) => Number(peer.split(':')[1]);

async function relay(from, to, { passesClose = true } = {}) {
  const nearEnds = [];
  const server = createServer((near) => {
    const far = connect(to, '127.0.0.1');
    nearEnds.push(near);
    near.on('error', () => {}).on('close', () => passesClose && far.destroy());
    far.on('error', () => {}).on('close', () => near.destroy());
    near.pipe(far, { end: passesClose }).pipe(near);
  });
  await new Promise((resolve) => server.listen(from, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  return nearEnds;
}
