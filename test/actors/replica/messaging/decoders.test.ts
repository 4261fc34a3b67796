import { beforeAll, expect, test } from 'vitest';
import { PaxosStmError } from '../../../../actors/errors.ts';
import { replicaOf } from '../../../../actors/replica/api/stm.ts';
import { decodeRecord, encodeFrame } from '../../../../actors/replica/frame.ts';
import { decodePacket, encodePacket } from '../../../../actors/replica/messaging/packet.ts';
import { journalSchema } from '../../../../actors/replica/storage/records.ts';
import { Flight } from '../../../../actors/simulation/network.ts';
import { Random } from '../../../../actors/simulation/random.ts';
import {
  appendMany,
  clusterWithLog,
  expectLogEverywhere,
  forwardBatch,
  keysOn,
  logAt,
  range,
} from '../../../support/simulated-cluster.ts';

const OPTIONS = { nonVoters: 1, retainedLogBytes: 1024 };
const samples = [];

beforeAll(async () => {
  const cluster = await clusterWithLog(OPTIONS);
  cluster.network.filter = (flight) => samples.push(flight.bytes) > 0;
  await appendMany(cluster, 100, range(8));
  await cluster.run(200);
  cluster.wipe(0);
  await cluster.start();
});

function mutate(random, original) {
  const bytes = original.slice(0, random.chance(0.2) ? random.below(original.length) : undefined);
  for (let edits = 1 + random.below(3); edits > 0; edits--) {
    bytes[random.below(bytes.length)] = random.chance(0.5) ? random.below(256) : 48 + random.below(10);
  }
  return bytes;
}

test('a mangled packet is decoded or refused by name, and nothing else', () => {
  const random = new Random(1);
  const outcomes = range(10_000).map(() => {
    try {
      return decodePacket(mutate(random, random.pick(samples))).messages.length > 0 && 'decoded';
    } catch (error) {
      return error instanceof PaxosStmError ? error.code : error;
    }
  });
  expect(new Set(outcomes)).toEqual(new Set(['decoded', 'MALFORMED_DATA', 'NEWER_FORMAT']));
});

test('a record fails its checksum after any flipped bit, any cut, or a move to another key', async () => {
  const cluster = await clusterWithLog();
  const [otherKey, key] = keysOn(cluster, 0, 'journal/').slice(-2);
  const record = cluster.disk(0).records.get(key);
  expect(decodeRecord(key, journalSchema, record).body).not.toEqual([]);
  expect(() => decodeRecord(otherKey, journalSchema, record)).toThrow(/checksum/);
  for (const offset of range(record.length)) {
    const flipped = record.with(offset, record[offset] ^ (1 << (offset % 8)));
    for (const bytes of [flipped, record.subarray(0, offset)]) {
      expect(() => decodeRecord(key, journalSchema, bytes)).toThrow(/checksum/);
    }
  }
});

test('nothing that a reader sends, mangled or not, changes the state or stops a voter', async () => {
  const cluster = await clusterWithLog(OPTIONS);
  await cluster.settle(cluster.boot(100, { access: 'read' }).started);
  const random = new Random(2);
  const { ballot } = cluster.stm(0).status();
  for (const _ of range(2000)) {
    const sample = random.pick(samples);
    cluster.network.launch(
      new Flight(100, random.below(3), random.chance(0.7) ? mutate(random, sample) : sample, 0),
    );
  }
  await cluster.run(100);
  await appendMany(cluster, 1, ['only this']);
  await expectLogEverywhere(cluster, ['only this']);
  expect(cluster.stm(0).status().ballot).toBe(ballot);
});

test("a writer's unreadable batch is skipped by every replica alike", async () => {
  const cluster = await clusterWithLog(OPTIONS);
  const { applied } = cluster.stm(0).status();
  const random = new Random(3);
  for (const index of range(50)) {
    forwardBatch(
      cluster,
      100,
      `junk${index}@0#0`,
      Uint8Array.from(range(40), () => random.below(256)),
    );
  }
  await cluster.run(100);
  expect(cluster.stm(0).status().applied).toBeGreaterThan(applied);
  await expectLogEverywhere(cluster, []);
});

test('a client that asks for a chunk many times over gets it once', async () => {
  const cluster = await clusterWithLog(OPTIONS);
  const messages = range(60).map(() => ({ type: 'pull', transfer: 'greedy', index: 0 }));
  const packet = encodePacket({ cluster: cluster.stm(0).status().clusterId, messages, payloads: new Map() });
  const answers = [];
  cluster.network.filter = (flight) => answers.push(...flight.messages) > 0;
  cluster.network.launch(new Flight(100, 0, packet, 0));
  await cluster.run(50);
  expect(answers.filter(({ type }) => type === 'chunk')).toHaveLength(1);
});

test('a small batch does not keep the large packet that it came in', () => {
  const messages = [{ type: 'forward', batch: 'a@0#0', size: 2, relayed: false }];
  const blobs = new Map().set('a@0#0', Uint8Array.of(1, 2)).set('ballast', new Uint8Array(100_000));
  const { payloads } = decodePacket(encodeFrame({ cluster: null, messages }, blobs));
  expect(new Uint8Array(payloads.get('a@0#0').buffer)).toEqual(Uint8Array.of(1, 2));
});

test("a reader can neither fill the session table nor use up another reader's numbers", async () => {
  const cluster = await clusterWithLog({ nonVoters: 2 });
  for (const id of [100, 101]) await cluster.settle(cluster.boot(id, { access: 'read' }).started);
  const contextOf = (id, machine) => replicaOf(cluster.stm(id)).engine.system.snapshotOf(machine).context;
  const { sessions } = contextOf(0, 'certifier');
  const { session, nextSequence } = contextOf(101, 'broadcaster');
  for (const batch of [`${session}#${nextSequence}`, '_invented@0#0'])
    forwardBatch(cluster, 100, batch, new Uint8Array());
  await cluster.run(50);
  expect(contextOf(0, 'certifier').sessions).toEqual(sessions);
  expect(await logAt(cluster, 101)).toEqual([]);
});
