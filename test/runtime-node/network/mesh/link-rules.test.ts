// Real transports whose rosters differ, as they do while the voters change.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { FIRST_NON_VOTER } from '../../../../machines/vocabulary.ts';
import { parseAddress } from '../../../../runtime-node/address.ts';
import { clientUrlOf, freePeers } from '../../../support/ports.ts';
import { release1Path } from '../../../support/release-1.ts';
import { bytesOf, openClient, openVoter, textOf, until } from '../../harness.ts';

const nameOf = (peer) => peer.replace(/:\d+$/, '');
const member = (id, peer, since = 0) => ({ id, address: nameOf(peer), since });
const heard = ({ packets }) => packets.map(({ from, packet, access }) => [from, textOf(packet), access]);

const rosterOf = (own, voters, changes = {}) => ({
  own,
  voters,
  epoch: Math.max(1, ...voters.map(({ since }) => since)),
  founders: ['embedded'],
  clusterId: 'ours',
  ...changes,
});

/** The transport of a replica that has the options `address` and `join`. */
const openAt = (peer, roster, join = [], options = {}) =>
  openVoter(null, [], { address: parseAddress(peer), peers: join.map(parseAddress), roster, ...options });

describe('a joiner', () => {
  test('is a guest of every voter that it learns of, and links as a voter once it has an id', async () => {
    const [a, b, c] = await freePeers(3);
    const voters = [member(0, a), member(4, b, 1)];
    const first = await openAt(a, rosterOf(voters[0], voters));
    const second = await openAt(b, rosterOf(voters[1], voters));
    const client = await openClient([clientUrlOf(a)]);
    await until(() => client.links.size && first.links.has(4));

    const joiner = await openAt(c, undefined, [a]);
    await until(() => joiner.links.has(0));
    joiner.transport.setRoster(rosterOf(member(null, c), voters));
    await until(() => joiner.links.has(4));
    joiner.transport.broadcast(bytesOf('may I?'));
    await until(() => first.packets.length && second.packets.length);
    const guest = FIRST_NON_VOTER + 1;
    expect([heard(first), heard(second)]).toEqual([
      [[guest, 'may I?', 'join']],
      [[FIRST_NON_VOTER, 'may I?', 'join']],
    ]);
    first.transport.broadcast(bytesOf('for voters'));
    first.transport.send(guest, bytesOf('yes'));
    await until(() => joiner.packets.length);
    expect([heard(joiner), client.packets]).toEqual([[[0, 'yes', 'write']], []]);

    // The voters have yet to hear of the change, and the new id is below one of theirs.
    joiner.transport.setRoster(rosterOf(member(2, c, 2), [...voters, member(2, c, 2)]));
    await until(() => first.links.has(2) && second.links.has(2) && !first.links.has(guest));
    first.transport.broadcast(bytesOf('welcome'));
    await until(() => joiner.packets.length === 2);
    expect([first, second, joiner].flatMap(({ errors }) => errors)).toEqual([]);
  });

  test('keeps one link to a voter that has two names, and sends clients elsewhere', async () => {
    const [a, b] = await freePeers(2);
    await openAt(a, rosterOf(member(0, a), [member(0, a)]), [], { listenHost: '127.0.0.1' });
    const joiner = await openAt(b, undefined, [a, b, a.replace('127.0.0.1', '[::ffff:7f00:1]')]);
    const client = await openClient([clientUrlOf(b)]);
    await until(() => joiner.links.has(0) && client.warnings.length);
    await sleep(500);
    expect(joiner.downs.length).toBeLessThan(2);
    expect([client.warnings[0], client.failures]).toEqual([expect.stringContaining('not a voter yet'), []]);
  });

  test('is told of a wrong secret, and of a voter of release 1', async () => {
    const { VoterTransport } = await import(release1Path('dist/runtime-node/network/voter-transport.js'));
    const [a, old, b] = await freePeers(3);
    const voter = await openAt(a, rosterOf(member(0, a), [member(0, a)]), [], { secret: 'right' });
    await openVoter(0, [old], { Transport: VoterTransport });
    const { errors } = await openAt(b, undefined, [a, old], { secret: 'wrong' });
    await until(() => errors.length === 2);
    expect(errors.map(({ message }) => message).join()).toMatch(/secrets differ/);
    expect(errors.map(({ message }) => message).join()).toMatch(/Upgrade paxos-stm on that voter/);
    expect(voter.links.size).toBe(0);
  });
});

describe('voters', () => {
  test('the older dials a newer one that has only its former address', async () => {
    const [a, b, former] = await freePeers(3);
    const voters = [member(0, former), member(1, b, 1)];
    const newer = await openAt(b, rosterOf(voters[1], voters));
    await openAt(a, rosterOf(member(0, a), voters));
    await until(() => newer.links.has(0));
  });

  test('one that knows only voters that have left finds the others through join', async () => {
    const [a, gone, c] = await freePeers(3);
    const current = await openAt(c, rosterOf(member(7, c, 5), [member(7, c, 5)]));
    const sleeper = await openAt(a, rosterOf(member(0, a), [member(0, a), member(1, gone, 1)]), [c]);
    await until(() => sleeper.links.has(7) && current.links.has(0));
  });

  test('one that was replaced is stopped, but not one that has lost its folder', async () => {
    const [a, b, elsewhere] = await freePeers(3);
    const voter = await openAt(a, rosterOf(member(0, a), [member(0, a), member(1, elsewhere, 6)]));
    const stale = rosterOf(member(1, b), [member(0, a), member(1, b)]);
    const replaced = await openAt(b, stale);
    await until(() => replaced.failures.length);
    expect([replaced.failures[0].code, voter.links.size]).toEqual(['REMOVED', 0]);
    await replaced.transport.close();

    const wiped = await openAt(b, { ...stale, epoch: 0, clusterId: null });
    await until(() => voter.links.has(1));
    expect(wiped.failures).toEqual([]);
  });

  test('a newer voter takes the link of an older one with its id, though the listener is behind', async () => {
    const [a, b, c] = await freePeers(3);
    const before = [member(0, a), member(1, b, 1)];
    const voter = await openAt(a, rosterOf(before[0], before));
    const older = await openAt(b, rosterOf(before[1], before));
    await until(() => older.links.has(0));
    const after = [before[0], member(1, c, 9)];
    const newer = await openAt(c, rosterOf(after[1], after));
    await until(() => newer.links.has(0) && older.downs.length);
    await sleep(300);
    voter.transport.setRoster(rosterOf(after[0], after));
    await until(() => older.failures.length);
    expect([older.failures[0].code, newer.downs, newer.failures]).toEqual(['REMOVED', [], []]);
  });

  test('another cluster at a listed address gets no link, and stops nobody with its ids or the secret', async () => {
    const [a, b, c] = await freePeers(3);
    const ours = [member(0, a), member(1, b, 1), member(2, c, 2)];
    const voters = [await openAt(a, rosterOf(ours[0], ours)), await openAt(b, rosterOf(ours[1], ours))];
    await until(() => voters.every(({ links }) => links.size));
    const theirs = [member(0, a, 7), member(1, c, 8), member(2, b, 9)];
    const stranger = await openAt(c, rosterOf(theirs[1], theirs, { clusterId: 'theirs' }));
    await until(() => [...voters, stranger].every(({ errors }) => errors.length));
    for (const { errors, downs, failures } of [...voters, stranger]) {
      expect(errors[0].message).toContain('different clusters, ours and theirs');
      expect([downs, failures]).toEqual([[], []]);
    }
    expect(stranger.links.size).toBe(0);
  });

  test('a process that is set up to found another cluster gives way to the voter whose id it has', async () => {
    const [a, b, c] = await freePeers(3);
    const ours = [member(0, a), member(1, b, 1)];
    const voter = await openAt(a, rosterOf(ours[0], ours));
    const stranger = await openVoter(1, [a, c]);
    await until(() => stranger.links.has(0));
    const real = await openAt(b, rosterOf(ours[1], ours));
    await until(() => real.links.has(0));
    await sleep(300);
    expect([real.downs, real.failures, voter.downs]).toEqual([[], [], [1]]);
  });

  test('a voter with a lower id does not trouble release 1 with calls', async () => {
    const { VoterTransport } = await import(release1Path('dist/runtime-node/network/voter-transport.js'));
    const [a, b, wrong] = await freePeers(3);
    const old = await openVoter(1, [wrong, b], { Transport: VoterTransport });
    const lower = await openVoter(0, [a, b]);
    await sleep(1300);
    expect([old.errors, lower.errors, lower.warnings]).toEqual([[], [], []]);
  });
});
