import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { io } from 'socket.io-client';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Reporter } from '../../../actors/link/reporter.ts';
import { CHUNK_BYTES } from '../../../actors/link/send-window.ts';
import { nodeClock } from '../../../runtime-node/clock.ts';
import { AccessRules } from '../../../runtime-node/network/access-rules.ts';
import { clientUrlOf, freePeers, freePorts } from '../../support/ports.ts';
import { selfSigned } from '../certificate.ts';
import { bytesOf, MIB, openClient, openVoter, openWire, runProgram, textOf, until } from '../harness.ts';

const HELLO = { format: 1, role: 'client', token: '' };
const authorize = async (token) => (token === 'w' ? 'write' : token === 'r' && 'read');
/** Makes a client try its URLs in order. */
const inOrder = { clock: { ...nodeClock, random: () => 0.99 } };

async function openPort(options) {
  const peers = await freePeers(1);
  return {
    ...(await openVoter(0, peers, options)),
    url: clientUrlOf(peers[0], options?.tls ? 'https' : 'http'),
  };
}

async function answerTo(url, hello, headers) {
  const { wire, frames } = await openWire(url, headers);
  wire.say(hello);
  await until(() => frames.length);
  return { wire, answer: JSON.parse(frames[0]) };
}

async function expectToWork(voter, options) {
  const client = await openClient([voter.url], options);
  await until(() => client.links.size);
  client.transport.broadcast(bytesOf('still there?'));
  await until(() => textOf(voter.packets.at(-1)?.packet) === 'still there?');
  voter.transport.send(voter.packets.at(-1).from, bytesOf('yes'));
  await until(() => client.packets.length);
  expect([client.packets[0].from, textOf(client.packets[0].packet)]).toEqual([0, 'yes']);
}

describe('links', () => {
  test('each client gets a new id and its access, and hears no broadcast', async () => {
    const voter = await openPort({ authorize });
    for (const [index, token] of ['w', 'r'].entries()) {
      const client = await openClient([voter.url], { token });
      await until(() => client.links.has(0));
      voter.transport.broadcast(bytesOf('for voters'));
      voter.transport.send(100 + index, bytesOf('for you'));
      client.transport.send(0, bytesOf(token));
      await until(() => voter.packets.length > index && client.packets.length);
      expect(client.packets.map(({ packet }) => textOf(packet))).toEqual(['for you']);
      expect(client.grants).toEqual([await authorize(token)]);
      await client.transport.close();
      await until(() => voter.links.size === 0);
    }
    expect(voter.packets).toMatchObject([
      { from: 100, access: 'write' },
      { from: 101, access: 'read' },
    ]);
  });

  test('TLS is served, and an unknown authority is reported', async () => {
    const tls = selfSigned();
    const voter = await openPort({ tls });
    await expectToWork(voter, { tls: { ca: tls.ca } });
    const { errors } = await openClient([voter.url]);
    await until(() => errors.length);
    expect(errors[0].code).toBe('TLS_FAILED');
  });

  test("a browser's plain socket.io websocket works too", async () => {
    await expectToWork(await openPort(), { transports: undefined });
  });

  test('a client keeps trying while nobody is there, and moves on when its voter stops', async () => {
    const peers = await freePeers(2);
    const client = await openClient(peers.map((peer) => clientUrlOf(peer)));
    await until(() => client.warnings.length === 2);
    const first = await openVoter(0, peers);
    await until(() => client.links.has(0));
    await openVoter(1, peers);
    await first.transport.close();
    await until(() => client.links.has(1));
    expect([client.downs, client.failures]).toEqual([[0], []]);
  });

  test('a client moves on when its voter goes silent', async () => {
    const peers = await freePeers(2);
    const { child } = runProgram('echo-voter.ts', '0', ...peers);
    const client = await openClient(
      peers.map((peer) => clientUrlOf(peer)),
      { silenceMs: 500 },
    );
    await until(() => client.links.has(0));
    child.kill('SIGSTOP');
    await openVoter(1, peers);
    await until(() => client.links.has(1));
    expect([...client.links]).toEqual([1]);
  });

  test('a voter that has lost its majority sends its clients elsewhere', async () => {
    const peers = await freePeers(2);
    const [cutOff] = [await openVoter(0, peers, { silenceMs: 400 }), await openVoter(1, peers)];
    const client = await openClient(
      peers.map((peer) => clientUrlOf(peer)),
      inOrder,
    );
    await until(() => client.links.has(0));
    cutOff.status.phase = 'suspended';
    await until(() => client.links.has(1));
    expect(client.downs).toEqual([0]);
  });

  test('a client beyond maxClients waits for a place', async () => {
    const voter = await openPort({ maxClients: 1 });
    const first = await openClient([voter.url]);
    await until(() => first.links.size);
    const second = await openClient([voter.url]);
    await until(() => second.warnings.some((warning) => warning.includes('maxClients')));
    expect(second.links.size).toBe(0);
    await first.transport.close();
    await until(() => second.links.size);
  });

  test('another namespace can be added beside the links', async () => {
    const voter = await openPort();
    voter.transport.clientPort.endpoint.io.of('/feed').on('connection', (socket) => socket.emit('news', 42));
    const socket = io(`${voter.url}/feed`, { transports: ['websocket'], forceNew: true });
    onTestFinished(() => void socket.close());
    expect(await new Promise((resolve) => socket.on('news', resolve))).toBe(42);
  });
});

describe('access', () => {
  test.each([
    ['x', 'the token was not accepted'],
    [undefined, 'a token is required'],
  ])('the token %s stops the client for good', async (token, reason) => {
    const voter = await openPort({ authorize });
    const { failures } = await openClient([voter.url], { token });
    await until(() => failures.length);
    expect(failures).toMatchObject([{ name: 'AccessDeniedError', message: expect.stringContaining(reason) }]);
    expect(voter.links.size).toBe(0);
  });

  test('if authorize throws, that is reported and the client tries again', async () => {
    const outage = new Error('the directory is down');
    let calls = 0;
    const voter = await openPort({ authorize: () => (calls++ ? 'read' : Promise.reject(outage)) });
    const client = await openClient([voter.url]);
    await until(() => client.links.size);
    expect([voter.errors, client.failures]).toEqual([[outage], []]);
  });

  test('a page from an unlisted origin is told why it is refused', async () => {
    const { url, links } = await openPort({ origins: ['https://app.example'] });
    const { answer } = await answerTo(url, HELLO, { origin: 'https://other.example' });
    expect(answer).toEqual({ refused: 'denied', reason: expect.stringContaining('https://other.example') });
    expect(links.size).toBe(0);
    expect((await answerTo(url, HELLO, { origin: 'https://app.example' })).answer.access).toBe('write');
  });

  test.each([
    [{}, '127.0.0.1', {}, 'write'],
    [{}, '::ffff:127.0.0.1', { origin: 'http://localhost:5173' }, 'write'],
    [{}, '::1', { host: '[::1]:3001', origin: 'http://[::1]:8080' }, 'write'],
    [{}, '192.0.2.1', {}, 'denied'],
    [{}, '127.0.0.1', { 'x-forwarded-for': '192.0.2.1' }, 'denied'],
    [{}, '127.0.0.1', { host: 'rebound.example:3001' }, 'denied'],
    [{}, '127.0.0.1', { origin: 'https://app.example' }, 'denied'],
    [{}, '127.0.0.1', { origin: 'http://127.0.0.1.app.example' }, 'denied'],
    [{}, '127.0.0.1', { origin: 'null' }, 'denied'],
    [{ origins: ['HTTPS://App.example:443/'] }, '127.0.0.1', { origin: 'https://app.example' }, 'write'],
    [{ origins: ['https://app.example'] }, '127.0.0.1', { origin: 'http://localhost' }, 'denied'],
    [{ origins: ['https://app.example'] }, '192.0.2.1', { origin: 'https://app.example' }, 'denied'],
    [{ authorize: () => 'read' }, '192.0.2.1', {}, 'read'],
    [{ authorize: () => 'read' }, '192.0.2.1', { origin: 'https://app.example' }, 'denied'],
    [{ authorize: () => false }, '127.0.0.1', {}, 'denied'],
    [{ authorize: () => true }, '127.0.0.1', {}, 'denied'],
  ])('with %o, %s sending %o: %s', async (options, remoteAddress, headers, expected) => {
    const accessRules = new AccessRules({ ...options, reporter: new Reporter({}, nodeClock) });
    const request = { socket: { remoteAddress }, headers: { host: '127.0.0.1:3001', ...headers } };
    const verdict = await accessRules.admit(request, '');
    expect(verdict.refused ?? verdict).toBe(expected);
  });

  test.each([
    [{ ...HELLO, format: 99 }, 'needs format 99'],
    [{ format: 1, role: 'voter', from: 1, to: 0 }, 'this is a client port'],
  ])('the greeting %o is a mismatch', async (hello, reason) => {
    const { answer } = await answerTo((await openPort()).url, hello);
    expect(answer).toEqual({ refused: 'mismatch', reason: expect.stringContaining(reason) });
  });
});

describe('bad input', () => {
  test.each([
    ['a packet over the limit of a writer', 'w', `L${65 * MIB}`],
    ['a packet over the limit of a reader', 'r', `L${2 * MIB}`],
    ['an oversized frame', 'w', new Uint8Array(CHUNK_BYTES + 1)],
    ['a second guess at the token', 'x', JSON.stringify({ ...HELLO, token: 'w' })],
    ['a packet after a refusal', 'x', new Uint8Array(9)],
  ])('%s ends that connection only', async (_, token, frame) => {
    const voter = await openPort({ authorize });
    const { wire } = await answerTo(voter.url, { ...HELLO, token });
    wire.send(frame);
    await until(() => !wire.isOpen);
    expect(voter.packets).toEqual([]);
    await expectToWork(voter, { token: 'w' });
  });

  test('a client that acknowledges what it does not read is dropped', async () => {
    const voter = await openPort();
    const { wire } = await answerTo(voter.url, HELLO);
    const [connection] = Object.values(voter.transport.clientPort.endpoint.io.engine.clients);
    connection.request.socket.cork();
    for (let n = 0; n < 40 && voter.links.size; n++) {
      voter.transport.send(100, new Uint8Array(MIB));
      wire.send(`A${MIB}`);
      await sleep(5);
    }
    expect(voter.downs).toEqual([100]);
  });

  test('a client that sends websocket pings and reads no answers is dropped', async () => {
    const voter = await openPort();
    await answerTo(voter.url, HELLO);
    const [connection] = Object.values(voter.transport.clientPort.endpoint.io.engine.clients);
    const { socket } = connection.request;
    socket.cork();
    const ping = Buffer.concat([Buffer.from([0x89, 0x80 | 125]), Buffer.alloc(4 + 125)]);
    socket.emit('data', Buffer.alloc(70_000 * ping.length, ping));
    expect(socket.destroyed).toBe(true);
  });

  test('random handshakes and raw bytes on either port deliver nothing and do no harm', async () => {
    const peers = await freePeers(2);
    const voter = { ...(await openVoter(0, peers, { secret: 's', authorize })), url: clientUrlOf(peers[0]) };
    const ports = peers[0].split(':').slice(1).map(Number);
    const hello = fc.record({
      format: fc.oneof(fc.constant(1), fc.jsonValue()),
      role: fc.constantFrom('voter', 'client'),
      token: fc.jsonValue(),
      from: fc.integer({ min: -1, max: 2 }),
      to: fc.constant(0),
      members: fc.array(fc.string()),
      nonce: fc.oneof(fc.constant('0'.repeat(64)), fc.jsonValue()),
    });
    const proof = fc.record({ proof: fc.oneof(fc.constant('0'.repeat(64)), fc.jsonValue()) });
    const frame = fc.oneof(hello.map(JSON.stringify), proof.map(JSON.stringify), fc.json(), fc.uint8Array());
    const attempt = fc.tuple(fc.constantFrom(...ports), fc.array(frame, { maxLength: 3 }), fc.uint8Array());
    const upgrade = (path) =>
      `GET ${path} HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n` +
      `Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${'A'.repeat(22)}==\r\n\r\n`;
    const openings = [
      '',
      upgrade('//['),
      upgrade('/socket.io/?EIO=4&transport=websocket'),
      'GET //[ HTTP/1.0\r\n\r\n',
    ];

    for (const [index, [port, frames, bytes]] of fc.sample(attempt, { seed: 3, numRuns: 120 }).entries()) {
      const { wire } = await openWire(`http://127.0.0.1:${port}`);
      for (const frame of [...frames, 'bye', 'bye']) wire.send(frame);
      await new Promise((resolve) => wire.onClose(resolve));
      const raw = connect(port, '127.0.0.1').on('error', () => {});
      raw.end(Buffer.concat([Buffer.from(openings[index % openings.length]), bytes])).resume();
      await new Promise((resolve) => raw.on('close', resolve));
    }
    expect([voter.packets, voter.downs]).toEqual([[], []]);
    await expectToWork(voter, { token: 'w' });
  });

  test('a server that is no replica cannot crash a client', async () => {
    const [port] = await freePorts(1);
    const server = createServer().on('upgrade', ({ headers }, socket) => {
      const key = `${headers['sec-websocket-key']}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`;
      const accept = createHash('sha1').update(key).digest('base64');
      socket.write(
        `HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept: ${accept}\r\n\r\n`,
      );
      socket.on('error', () => {}).end(Buffer.from('\x81\x020{', 'latin1'));
    });
    onTestFinished(() => void server.close());
    await once(server.listen(port, '127.0.0.1'), 'listening');
    const { warnings } = await openClient([`http://127.0.0.1:${port}`]);
    await until(() => warnings.length);
    expect(warnings[0]).toContain('Cannot reach');
  });
});

describe('HTTP', () => {
  test('/health answers anyone, and follows the phase', async () => {
    const { url, status } = await openPort({ authorize });
    expect((await fetch(`${url}/health`)).status).toBe(200);
    status.phase = 'suspended';
    const response = await fetch(`${url}/health?probe`);
    expect([response.status, await response.json()]).toEqual([503, { phase: 'suspended' }]);
  });

  test('/status and /metrics need read access', async () => {
    const voters = [0, null, 12].map((lag, id) => ({ id, lag }));
    const { url } = await openPort({ authorize, voters });
    const ask = (path, token) =>
      fetch(url + path, { headers: token ? { authorization: `Bearer ${token}` } : {} });
    for (const path of ['/status', '/metrics', '/voters']) {
      expect([(await ask(path)).status, (await ask(path, 'x')).status]).toEqual([403, 403]);
    }
    expect(await (await ask('/status', 'r')).json()).toMatchObject({ phase: 'running', applied: 7 });
    const lines = (await (await ask('/metrics', 'r')).text()).split('\n');
    expect(lines).toContain('# TYPE paxos_stm_commits_total counter');
    expect(lines).toContain('paxos_stm_commits_total 5');
    expect(lines.filter((line) => line.startsWith('paxos_stm_voter'))).toEqual([
      'paxos_stm_voters 3',
      'paxos_stm_voter_up{voter="0"} 1',
      'paxos_stm_voter_up{voter="1"} 0',
      'paxos_stm_voter_up{voter="2"} 1',
      'paxos_stm_voter_lag_slots{voter="0"} 0',
      'paxos_stm_voter_lag_slots{voter="2"} 12',
    ]);
    expect(lines).toContain('paxos_stm_links{port="client"} 0');
  });

  test('without authorize they answer loopback, but not under a foreign name', async () => {
    const { url } = await openPort();
    expect((await fetch(`${url}/status`)).status).toBe(200);
    const [response] = await once(get(`${url}/status`, { headers: { host: 'rebound.example' } }), 'response');
    expect(response.resume().statusCode).toBe(403);
    expect((await fetch(`${url}/nothing`)).status).toBe(404);
    expect((await fetch(`${url}/status`, { method: 'POST' })).status).toBe(405);
  });
});
