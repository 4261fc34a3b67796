import { randomBytes } from 'node:crypto';
import { connect, createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Reporter } from '../../../../actors/link/reporter.ts';
import { QUEUE_LIMIT_BYTES } from '../../../../actors/link/send-window.ts';
import { nodeClock } from '../../../../runtime-node/clock.ts';
import { Endpoint } from '../../../../runtime-node/network/endpoint.ts';
import { freePeers, freePorts, occupyPort } from '../../../support/ports.ts';
import { selfSigned } from '../../certificate.ts';
import { bytesOf, MIB, openClient, openVoter, openWire, runProgram, textOf, until } from '../../harness.ts';

const portOf = (peer) => Number(peer.split(':')[1]);
const urlOf = (peer) => `http://127.0.0.1:${portOf(peer)}`;
const said = ({ packets }) => packets.map(({ from, packet }) => [from, textOf(packet)]);

async function openMesh(count, options) {
  const peers = await freePeers(count);
  const voters = await Promise.all(peers.map((_, id) => openVoter(id, peers, options)));
  await until(() => voters.every(({ links }) => links.size === count - 1));
  return { peers, voters };
}

describe.each([
  ['plain', {}],
  ['with a secret and TLS', { secret: 'correct horse', tls: selfSigned() }],
])('%s', (_, options) => {
  test('three voters reach each other, under their own ids', async () => {
    const { voters } = await openMesh(3, options);
    voters[1].transport.broadcast(bytesOf('all'));
    await until(() => voters[0].packets.length && voters[2].packets.length);
    voters[0].transport.send(2, bytesOf('one'));
    await until(() => voters[2].packets.length === 2);
    expect(voters.map(said)).toEqual([
      [[1, 'all']],
      [],
      [
        [1, 'all'],
        [0, 'one'],
      ],
    ]);
  });

  test('40 MB cross in both directions at once', async () => {
    const { voters } = await openMesh(2, options);
    const packet = Buffer.alloc(40 * MIB, randomBytes(99_991));
    for (const { transport } of voters) transport.broadcast(packet);
    await until(() => voters.every(({ packets }) => packets.length === 1));
    for (const { packets } of voters) expect(packet.equals(packets[0].packet)).toBe(true);
  });
});

test.each([0, 1])('when voter %i stops its link goes down, and comes up again on its return', async (id) => {
  const { peers, voters } = await openMesh(2);
  const other = voters[1 - id];
  await voters[id].transport.close();
  await until(() => other.links.size === 0);
  other.transport.send(id, bytesOf('lost'));
  const reborn = await openVoter(id, peers);
  await until(() => other.links.has(id));
  other.transport.send(id, bytesOf('kept'));
  await until(() => reborn.packets.length);
  expect(said(reborn)).toEqual([[1 - id, 'kept']]);
  expect(voters[id].downs).toEqual([]);
});

test('a frozen process costs bounded memory; a killed one is noticed without a timeout', async () => {
  const peers = await freePeers(2);
  const { child } = runProgram('echo-voter.ts', '1', ...peers);
  const voter = await openVoter(0, peers, { silenceMs: 600_000 });
  await until(() => voter.links.has(1));

  child.kill('SIGSTOP');
  for (let n = 0; n < 300; n++) {
    voter.transport.send(1, new Uint8Array(MIB));
    await new Promise(setImmediate);
  }
  const { links } = voter.transport.mesh;
  expect(links.queuedBytes).toBeLessThan(QUEUE_LIMIT_BYTES + 2 * MIB);
  expect(links.traffic.droppedPackets).toBeGreaterThan(275);

  child.kill('SIGCONT');
  await until(() => voter.packets.length === links.traffic.sentPackets);
  child.kill('SIGKILL');
  await until(() => voter.downs.length);
  expect(voter.downs).toEqual([1]);
});

test('a silent peer is dropped and later regained, and cannot keep a stopping process alive', async () => {
  const peers = await freePeers(3);
  const frozen = runProgram('echo-voter.ts', '0', ...peers);
  const stopping = runProgram('echo-voter.ts', '2', ...peers);
  const voter = await openVoter(1, peers, { silenceMs: 800 });
  await until(() => voter.links.size === 2);

  frozen.child.kill('SIGSTOP');
  await until(() => !voter.links.has(0));
  stopping.child.stdin.end();
  await until(() => stopping.child.exitCode !== null);
  expect(stopping.child.exitCode).toBe(0);
  frozen.child.kill('SIGCONT');
  await until(() => voter.links.has(0));
});

test('a port in use is named, and the other port is given back', async () => {
  const peers = await freePeers(1);
  await occupyPort(portOf(peers[0]));
  await expect(openVoter(0, peers)).rejects.toMatchObject({
    code: 'PORT_IN_USE',
    message: expect.stringContaining(`127.0.0.1:${portOf(peers[0])}`),
  });
  await occupyPort(Number(peers[0].split(':')[2]));
});

describe('who gets in', () => {
  test.each([
    ['right', 'wrong'],
    ['right', undefined],
    [undefined, 'right'],
  ])('the secrets %s and %s make no link, and both ends say why', async (...secrets) => {
    const peers = await freePeers(2);
    const voters = await Promise.all([0, 1].map((id) => openVoter(id, peers, { secret: secrets[id] })));
    await until(() => voters.every(({ errors }) => errors.length));
    for (const { errors, links, failures } of voters) {
      for (const error of errors)
        expect(error).toMatchObject({
          code: 'ACCESS_DENIED',
          message: expect.stringContaining('secrets differ'),
        });
      expect([links.size, failures.length]).toEqual([0, 0]);
    }
  });

  test.each([
    [{ secret: 'new', previousSecret: 'old' }, { secret: 'old' }],
    [{ secret: 'new', previousSecret: 'old' }, { secret: 'new' }],
  ])('%j and %j link, whichever dials', async (...pair) => {
    for (const secrets of [pair, pair.toReversed()]) {
      const peers = await freePeers(2);
      const voters = await Promise.all([0, 1].map((id) => openVoter(id, peers, secrets[id])));
      await until(() => voters.every(({ links }) => links.size));
      expect(voters.flatMap(({ errors }) => errors)).toEqual([]);
    }
  });

  test('the secret is never sent, and a recorded handshake cannot be replayed', async () => {
    const [peers, [tapPort]] = [await freePeers(2), await freePorts(1)];
    let recorded = '';
    const tap = createServer((near) => {
      const far = connect(portOf(peers[0]), '127.0.0.1');
      for (const [from, to] of [
        [near, far],
        [far, near],
      ]) {
        from
          .on('error', () => {})
          .on('close', () => to.destroy())
          .pipe(to);
        from.on('data', (data) => {
          recorded += data.toString('latin1');
        });
      }
    }).listen(tapPort, '127.0.0.1');
    onTestFinished(() => void tap.close());
    const secret = 'correct horse';
    const listener = await openVoter(0, peers, { secret });
    const dialler = await openVoter(1, [`127.0.0.1:${tapPort}`, peers[1]], { secret });
    await until(() => dialler.links.has(0));
    expect(recorded).not.toContain(secret);

    const { wire, frames } = await openWire(urlOf(peers[0]));
    wire.send(/\{"format".*?\}/.exec(recorded)[0]);
    wire.send(/\{"proof".*?\}/.exec(recorded)[0]);
    await until(() => frames.length === 2);
    expect(JSON.parse(frames[1]).refused).toBe('denied');
    expect(listener.downs).toEqual([]);
  });

  test("a listener that only reflects the dialler's proof is not believed", async () => {
    const peers = await freePeers(2);
    const impostor = new Endpoint({
      maxLinks: 1,
      reporter: new Reporter({}, nodeClock),
      allowUpgrade: () => true,
      onWire(wire) {
        wire.onFrame = (frame) => {
          const { nonce, proof } = JSON.parse(frame);
          wire.say(proof ? { proof } : { challenge: nonce });
        };
      },
    });
    await impostor.listen('127.0.0.1', portOf(peers[0]));
    onTestFinished(() => impostor.close());
    const { errors, links } = await openVoter(1, peers, { secret: 'correct horse' });
    await until(() => errors.length);
    expect([errors[0].code, links.size]).toEqual(['ACCESS_DENIED', 0]);
  });

  test('a voter that is not in the member list is refused, naming both lists', async () => {
    const peers = await freePeers(2);
    const known = await openVoter(0, peers.slice(0, 1));
    const { errors } = await openVoter(1, peers);
    await until(() => errors.length);
    expect(errors[0].code).toBe('CLUSTER_MISMATCH');
    expect(errors[0].message).toMatch(/replica 1 of \[\S+, \S+\].*replica 0 of \[\S+\]/);
    expect(known.links.size).toBe(0);
  });

  test('no web page gets a websocket, not even one from loopback', async () => {
    const peers = await freePeers(2);
    await openVoter(0, peers);
    await expect(openWire(urlOf(peers[0]), { origin: 'http://localhost:5173' })).rejects.toThrow('400');
    expect((await fetch(`${urlOf(peers[0])}/status`)).status).toBe(404);
    expect((await fetch(`${urlOf(peers[0])}/socket.io/?EIO=4&transport=polling`)).status).toBe(400);
  });

  test('a non-voter that dials the replica port is told so', async () => {
    const peers = await freePeers(1);
    await openVoter(0, peers);
    const { failures } = await openClient([urlOf(peers[0])]);
    await until(() => failures.length);
    expect(failures[0].message).toContain("this is a replica port; use the voter's client port");
  });

  test.each([
    ['an untrusted certificate', selfSigned()],
    ['a listener without TLS', undefined],
  ])('%s is reported by the dialler', async (_, tls) => {
    const peers = await freePeers(2);
    await openVoter(0, peers, { tls });
    const { errors, links } = await openVoter(1, peers, { tls: selfSigned() });
    await until(() => errors.length);
    expect([errors[0].code, links.size]).toEqual(['TLS_FAILED', 0]);
  });
});
