// Today's transports against each other and against those of the real release 1, around a raise.
import { expect, onTestFinished, test, vi } from 'vitest';
import { FIRST_NON_VOTER } from '../../../machines/vocabulary.ts';
import { nodeClock } from '../../../runtime-node/clock.ts';
import { freePeers } from '../../support/ports.ts';
import { release1Path } from '../../support/release-1.ts';
import { openClient, openVoter, until } from '../harness.ts';

const { VoterTransport } = await import(release1Path('dist/runtime-node/network/voter-transport.js'));
const { ClientTransport } = await import(release1Path('dist/actors/link/client-transport.js'));
const [OLD_VOTER, OLD_CLIENT] = [{ Transport: VoterTransport }, { Transport: ClientTransport }];

const clientUrlOf = (peer) => `http://127.0.0.1:${peer.split(':')[2]}`;
const mismatch = (text) => ({ code: 'CLUSTER_MISMATCH', message: expect.stringContaining(text) });

test.each([
  ['dials', 1, 'Upgrade paxos-stm on replica 1'],
  ['is dialled', 0, 'run one version of paxos-stm on both ends'],
])('a raise cuts off an old voter that %s, and both ends name the remedy', async (_, id, remedy) => {
  const peers = await freePeers(2);
  const [old, voter] = [await openVoter(id, peers, OLD_VOTER), await openVoter(1 - id, peers)];
  await until(() => old.links.size && voter.links.size);
  voter.transport.raiseFormat(2);
  expect(voter.links.size).toBe(0);
  await until(() => old.errors.length && voter.errors.length);
  expect([old.errors, voter.errors]).toMatchObject([
    [mismatch(remedy)],
    [mismatch(`Upgrade paxos-stm on replica ${id}`)],
  ]);
  expect([old.links.size, voter.downs, voter.failures]).toEqual([0, [id], []]);
});

test.each([0, 1])(
  'new replicas keep and make links when only voter %i and a client have seen the raise',
  async (id) => {
    const peers = await freePeers(2);
    const raised = await openVoter(id, peers);
    raised.transport.raiseFormat(2);
    const other = await openVoter(1 - id, peers);
    const clients = await Promise.all(peers.map((peer) => openClient([clientUrlOf(peer)])));
    clients[1 - id].transport.raiseFormat(2);
    await until(() => [raised, other].every(({ links }) => links.size === 2));
    await until(() => clients.every(({ links }) => links.size));
    for (const { transport, links } of [other, ...clients]) {
      const before = [...links];
      transport.raiseFormat(2);
      expect([...links]).toEqual(before);
    }
  },
);

test('an old client counts as older while it is there or may return, and a raise stops it', async () => {
  const peers = await freePeers(1);
  let skippedMs = 0;
  const now = vi.spyOn(nodeClock, 'now').mockImplementation(() => skippedMs);
  onTestFinished(() => now.mockRestore());
  const { transport, links } = await openVoter(0, peers);
  await openClient([clientUrlOf(peers[0])]);
  await until(() => links.size === 1);
  expect(transport.olderPeers()).toEqual([FIRST_NON_VOTER]);
  skippedMs += 5000;
  expect(transport.olderPeers()).toEqual([]);

  const old = await openClient([clientUrlOf(peers[0])], OLD_CLIENT);
  await until(() => links.size === 2);
  expect(transport.olderPeers()).toEqual([FIRST_NON_VOTER + 1]);
  transport.raiseFormat(2);
  expect([[...links], transport.olderPeers()]).toEqual([[FIRST_NON_VOTER], [FIRST_NON_VOTER]]);
  await until(() => old.failures.length);
  expect(old.failures).toMatchObject([mismatch('Upgrade paxos-stm on the non-voting replica')]);
  skippedMs += 5000;
  expect(transport.olderPeers()).toEqual([]);
});

test('a client that has seen the raise leaves an old voter, and passes over it from then on', async () => {
  const peers = await freePeers(2);
  await openVoter(0, peers, OLD_VOTER);
  const client = await openClient(peers.map(clientUrlOf));
  await until(() => client.links.has(0));
  client.transport.raiseFormat(2);
  await until(() => client.warnings.some((text) => text.includes('Upgrade paxos-stm on that voter')));
  await openVoter(1, peers);
  await until(() => client.links.has(1));
  expect([client.downs, client.failures]).toEqual([[0], []]);
});

test('a second process of release 1 with an id in use reports the refusal, and evicts nobody', async () => {
  const peers = await freePeers(2);
  const options = { silenceMs: 4000 };
  const [listener, first] = [
    await openVoter(0, peers, options),
    await openVoter(1, peers, { ...options, ...OLD_VOTER }),
  ];
  await until(() => first.links.size);
  const second = await openVoter(1, peers.with(1, (await freePeers(1))[0]), { ...options, ...OLD_VOTER });
  await until(() => second.errors.length);
  expect([second.errors, listener.downs]).toMatchObject([[mismatch('already running as replica 1')], []]);
});
