import { MalformedDataError } from 'paxos-stm';
import { expect, test, vi } from 'vitest';
import { decodeBatch, encodeBatch } from '../../../../actors/memory/format/batch.ts';
import { ByteReader, ByteWriter } from '../../../../actors/memory/format/bytes.ts';
import { release1Path } from '../../../support/release-1.ts';
import { Cluster } from '../cluster.ts';
import { RandomBatches } from './random-batches.ts';
import '../fixtures.ts';

/** Any other error fails the test. */
function decodes(decode, Refusal = MalformedDataError) {
  try {
    decode();
    return true;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return false;
  }
}

test.each([1, 2])(
  'in format %i, any batch is malformed, or is judged and leaves a state that loads',
  (format) => {
    const counts = { malformed: 0, commits: 0, aborts: 0, objects: 0 };
    for (let seed = 1; seed <= 30; seed++) {
      const cluster = new Cluster(2, seed);
      const [member, lagging] = cluster.members;
      for (const memory of cluster.memories) memory.raiseFormat(format);
      const batches = new RandomBatches(format * 1000 + seed);
      for (let round = 1; round <= 200; round++) {
        const bytes = batches.next();
        if (!decodes(() => member.memory.decode(bytes))) {
          counts.malformed++;
          continue;
        }
        cluster.append(bytes);
        member.applyNext();
        // A replica that follows the log and one that loads snapshots must give the same verdicts.
        if (round % 40 < 20) while (lagging.applied < member.applied) lagging.applyNext();
        if (round % 20 > 0) continue;
        lagging.install({ ...member.snapshot(), format });
        expect([seed, cluster.hashes.size]).toEqual([seed, 1]);
        counts.objects += member.memory.preview(50).objectCount;
      }
      const late = cluster.join();
      late.install({ ...member.snapshot(), format });
      expect(late.memory.stateHash()).toBe(member.memory.stateHash());
      counts.commits += member.commits;
      counts.aborts += member.aborts;
    }
    for (const [outcome, count] of Object.entries(counts)) expect(count, outcome).toBeGreaterThan(500);
  },
);

test('the same bytes decode as in release 1, which has none of these classes', async () => {
  const old = await import(release1Path('dist/actors/memory/format/batch.js'));
  const oldErrors = await import(release1Path('dist/actors/errors.js'));
  const batches = new RandomBatches(1);
  const differing = Array.from({ length: 10_000 }, () => batches.next()).filter((bytes) => {
    const decodedThen = decodes(() => old.decodeBatch(bytes), oldErrors.MalformedDataError);
    return [1, 2].some((format) => decodes(() => decodeBatch(bytes, format)) !== decodedThen);
  });
  expect(differing).toEqual([]);
});

function batchOf(count, write) {
  const writer = new ByteWriter();
  write(writer);
  return encodeBatch(new ByteWriter(), [{ start: 0, transactions: Array(count).fill(writer.take()) }]);
}

/** A transaction with one splice of `count` values, whose bytes are `values`. */
function writeSplice(writer, count, values) {
  writer.raw(Uint8Array.of(0, 0, 0, 0, 1, 2));
  writer.float(1);
  for (const number of [0, 0, count]) writer.count(number);
  writer.raw(values);
}

function writeTextSplice(writer, text) {
  writeSplice(writer, 1, Uint8Array.of(7));
  writer.text(text);
}

test.each([
  ['bytes', () => batchOf(35, (writer) => writeTextSplice(writer, 'x'.repeat(2 ** 20)))],
  ['bytes in one transaction', () => batchOf(1, (writer) => writeTextSplice(writer, 'x'.repeat(2 ** 24)))],
  ['transactions', () => batchOf(2 ** 18, (writer) => writer.raw(new Uint8Array(5)))],
])('a batch with more %s than any replica sends is malformed from format 2 on', (_what, create) => {
  const { memory } = new Cluster(1).members[0];
  const bytes = create();
  memory.raiseFormat(1);
  expect(memory.decode(bytes)).toHaveLength(1);
  memory.raiseFormat(2);
  expect(() => memory.decode(bytes)).toThrow(/than any replica sends/);
});

test('in format 2, a list that cannot fit in a transaction is refused unread', () => {
  const unreadable = Buffer.alloc(2 ** 24, 255);
  const bytes = batchOf(1, (writer) => writeSplice(writer, unreadable.length, unreadable));
  expect(() => decodeBatch(bytes, 2)).toThrow(/than any replica sends/);
});

test('a list of byte strings is refused at the first, before their views fill the memory', () => {
  const views = vi.spyOn(ByteReader.prototype, 'raw');
  const bytes = batchOf(1, (writer) => writeSplice(writer, 1000, Buffer.alloc(2000, Uint8Array.of(11, 0))));
  expect(() => decodeBatch(bytes, 1)).toThrow(MalformedDataError);
  expect(views).toHaveBeenCalledTimes(1);
  views.mockRestore();
});
