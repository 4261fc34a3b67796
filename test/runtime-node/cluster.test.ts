import { existsSync, readdirSync, readFileSync, rmSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { createReplica } from 'paxos-stm/node';
import { describe, expect, onTestFinished, test } from 'vitest';
import { clientUrlOf, freePeers, occupyPort } from '../support/ports.ts';
import { tempFolder } from '../support/temp-folder.ts';
import { selfSigned } from './certificate.ts';
import { MIB, openClient, runProgram, until } from './harness.ts';

function replica(options) {
  const stm = createReplica(options);
  onTestFinished(() => stm.stop());
  return stm;
}

async function started(options) {
  const stm = replica(options);
  await stm.start();
  return stm;
}

async function startCluster(options = {}) {
  const [peers, folder] = [await freePeers(3), tempFolder()];
  const optionsOf = (id) => ({ id, peers, dataDir: join(folder, `${id}`), ...options });
  const voters = await Promise.all(peers.map((_, id) => started(optionsOf(id))));
  const urls = peers.map((peer) => clientUrlOf(peer, options.tls ? 'https' : 'http'));
  return { voters, optionsOf, urls };
}

const counterOf = (stm) => stm.shared('counter', () => ({ value: 0 }));

async function increment(stm) {
  const counter = await counterOf(stm);
  return stm.atomic(() => ++counter.value);
}

async function expectAllAt(value, replicas) {
  for (const stm of replicas) {
    const counter = await counterOf(stm);
    expect(await stm.atomic(() => counter.value, { fresh: true })).toBe(value);
  }
  expect(new Set(await Promise.all(replicas.map((stm) => stm.stateHash()))).size).toBe(1);
}

describe('one replica', () => {
  test('an embedded replica keeps its data across a restart, and its folder to itself', async () => {
    const dataDir = tempFolder();
    const first = await started({ dataDir });
    await increment(first);
    await expect(started({ dataDir })).rejects.toMatchObject({ code: 'STORAGE_LOCKED' });
    await increment(first);
    await first.stop();
    expect(await increment(await started({ dataDir }))).toBe(3);
  });

  test('a port in use is named, and no folder is left behind', async () => {
    const [peers, dataDir] = [await freePeers(1), join(tempFolder(), 'data')];
    await occupyPort(Number(peers[0].split(':')[2]));
    await expect(started({ id: 0, peers, dataDir })).rejects.toMatchObject({ code: 'PORT_IN_USE' });
    expect(existsSync(dataDir)).toBe(false);
  });

  test('a wrong option throws before anything is opened', () => {
    const dataDir = tempFolder();
    expect(() => createReplica({ dataDir, windowSize: 0 })).toThrow('Option windowSize');
    expect(readdirSync(dataDir)).toEqual([]);
  });
});

describe('three voters', () => {
  test('commit over TLS with a secret, lose their leader, and all come back from disk', async () => {
    const { voters, optionsOf } = await startCluster({ secret: 'correct horse', tls: selfSigned() });
    await Promise.all(voters.map(increment));
    const { leader } = voters[0].status();
    await voters[leader].stop();
    const survivors = voters.filter((_, id) => id !== leader);
    await Promise.all(survivors.map(increment));
    await Promise.all(survivors.map((stm) => stm.stop()));
    await expectAllAt(5, await Promise.all([0, 1, 2].map((id) => started(optionsOf(id)))));
  });

  test("another replica's folder is refused, and stays good for its owner", async () => {
    const { voters, optionsOf } = await startCluster();
    await increment(voters[0]);
    await Promise.all([voters[1].stop(), voters[2].stop()]);
    const mark = () => readFileSync(join(optionsOf(2).dataDir, 'stm-mark')).readUIntLE(9, 6);
    const writesBefore = mark();
    await expect(started({ ...optionsOf(1), dataDir: optionsOf(2).dataDir })).rejects.toThrow(/replica 2/i);
    expect(mark()).toBe(writesBefore);
    await expectAllAt(1, [voters[0], await started(optionsOf(2))]);
  });

  test('a voter with the wrong secret stays out and says why', async () => {
    const { voters, optionsOf } = await startCluster({ secret: 'correct horse' });
    await voters[2].stop();
    const errors = [];
    const outsider = replica({ ...optionsOf(2), secret: 'wrong', onError: (error) => errors.push(error) });
    const starting = outsider.start().catch((error) => error);
    await until(() => errors.length);
    expect(errors[0].message).toContain('secrets differ');
    expect(await increment(voters[0])).toBe(1);
    await outsider.stop();
    expect(await starting).toMatchObject({ code: 'NOT_RUNNING' });
  });

  test.each([
    ['deleted', (records) => rmSync(join(records, '..'), { recursive: true })],
    [
      'cut short',
      (records) =>
        truncateSync(
          join(
            records,
            readdirSync(records).find((name) => name.endsWith('.log')),
          ),
          600,
        ),
    ],
  ])('a voter whose data was %s repairs itself, and then counts in a majority', async (_, harm) => {
    const { voters, optionsOf } = await startCluster();
    for (let n = 0; n < 10; n++) await increment(voters[2]);
    await voters[2].stop();
    harm(join(optionsOf(2).dataDir, 'stm-records'));
    const repaired = await started(optionsOf(2));
    await until(() => ['follower', 'leader'].includes(repaired.status().role));
    await voters[0].stop();
    await increment(repaired);
    await expectAllAt(11, [voters[1], repaired]);
  });

  test('a transaction of 15 MiB from a non-voter reaches every voter', async () => {
    const { voters, urls } = await startCluster();
    const client = await started({ connect: urls });
    await client.addToRegistry('blob', { bytes: new Uint8Array(15 * MIB).fill(7) });
    for (const stm of voters) {
      const blob = await stm.getFromRegistry('blob');
      expect([blob.bytes.length, blob.bytes[15 * MIB - 1]]).toEqual([15 * MIB, 7]);
    }
  });

  test('after thousands of transactions and many reconnects, stop() leaves nothing behind', async () => {
    const program = runProgram('start-and-stop.ts', tempFolder(), ...(await freePeers(3)));
    expect(await program.exited).toEqual([0, null]);
    expect(JSON.parse(program.output)).toEqual({
      value: 3000,
      blocked: 'NOT_RUNNING',
      alive: [],
      listeners: 0,
    });
  });
});

describe('non-voters', () => {
  const authorize = (token) => ({ w: 'write', r: 'read' })[token] ?? false;

  test('one commits, outlives each voter in turn, and reads while all are down', async () => {
    const tls = selfSigned();
    const { voters, optionsOf, urls } = await startCluster({ tls, authorize });
    const client = await started({ connect: urls, token: 'w', tls: { ca: tls.ca } });
    for (const id of [0, 1, 2]) {
      await voters[id].stop();
      await increment(client);
      voters[id] = await started(optionsOf(id));
    }
    await expectAllAt(3, [client, ...voters]);

    const counter = await counterOf(client);
    await Promise.all(voters.map((stm) => stm.stop()));
    expect(await client.atomic(() => counter.value)).toBe(3);
    const waiting = client.atomic(() => ++counter.value);
    await Promise.all([0, 1].map((id) => started(optionsOf(id))));
    expect(await waiting).toBe(4);
  });

  test('a wrong token cannot start; a read token reads, and cannot write', async () => {
    const { voters, urls } = await startCluster({ authorize });
    await increment(voters[0]);
    await expect(started({ connect: urls, token: 'x' })).rejects.toMatchObject({ code: 'ACCESS_DENIED' });
    const reader = await started({ connect: urls, token: 'r' });
    await expect(increment(reader)).rejects.toMatchObject({ code: 'ACCESS_DENIED' });
    await increment(voters[1]);
    await expectAllAt(2, [reader, ...voters]);
  });

  test('one resumes from its own folder', async () => {
    const { voters, urls } = await startCluster();
    const options = { connect: urls, dataDir: tempFolder() };
    const first = await started(options);
    await increment(first);
    await first.stop();
    await increment(voters[0]);
    await expectAllAt(2, [await started(options), ...voters]);
  });

  test('packets of nonsense do not harm a voter, whose HTTP routes tell its true state', async () => {
    const { voters, urls } = await startCluster();
    const vandal = await openClient([urls[0]]);
    await until(() => vandal.links.size);
    for (let n = 0; n < 300; n++) vandal.transport.broadcast(new Uint8Array(n).map((_, at) => n * at + 1));
    await increment(voters[0]);
    await expectAllAt(1, voters);

    const { commits, clusterId } = voters[0].status();
    expect((await fetch(`${urls[0]}/health`)).status).toBe(200);
    expect(await (await fetch(`${urls[0]}/status`)).json()).toMatchObject({
      id: 0,
      phase: 'running',
      clusterId,
    });
    expect(await (await fetch(`${urls[0]}/metrics`)).text()).toContain(
      `paxos_stm_commits_total ${commits}\n`,
    );
    await Promise.all([voters[1].stop(), voters[2].stop()]);
    await until(async () => (await fetch(`${urls[0]}/health`)).status === 503);
  });
});
