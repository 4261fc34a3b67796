import { readFileSync } from 'node:fs';
import { MalformedDataError } from 'paxos-stm';
import { describe, expect, test } from 'vitest';
import { fieldOf, SHAPE } from '../../../../actors/memory/heap/fields.ts';
import { decodeValue, encodeValue } from '../../../../actors/memory/value-codec.ts';
import { Cluster, seededRandom } from '../cluster.ts';
import { Sample, sampleCluster } from '../fixtures.ts';

describe('format 1 never changes', () => {
  const stored = JSON.parse(readFileSync(new URL('format-1.json', import.meta.url), 'utf8'));
  const bytesOf = (hex) => Buffer.from(hex, 'hex');

  test('stored batches and snapshots give the state that they gave', async () => {
    const replayed = new Cluster(1);
    for (const hex of stored.batches) replayed.append(bytesOf(hex));
    await replayed.tick();
    replayed.join().install({ chunks: stored.snapshot.map(bytesOf), slot: 3, history: new Float64Array(2) });
    expect([...replayed.hashes]).toEqual([stored.stateHash]);
    expect([...(await sampleCluster()).hashes]).toEqual([stored.stateHash]);
  });

  test('a stored value decodes', () => {
    expect(decodeValue(bytesOf(stored.value))).toEqual(new Sample());
  });

  test('fields keep their fingerprints', () => {
    const keys = ['balance', SHAPE, 7, 0.5, 7n, null, { id: 2 ** 50 }];
    expect(keys.map((key) => fieldOf(2 ** 40 + 9, key))).toEqual(stored.fields);
  });

  // A collection costs a unit for each object and entry. A slot pays 512, and 4 for each unit written.
  // The deletion writes 2 units. Each pair of rows straddles a boundary, so that no other rate passes.
  test.each([
    { units: 520, slots: 1 },
    { units: 521, slots: 2 },
    { units: 520 + 3 * 512, slots: 4 },
    { units: 521 + 3 * 512, slots: 5 },
  ])('garbage among $units units is freed in slot $slots of the collection', async ({ units, slots }) => {
    const cluster = new Cluster(1);
    // The four objects, the registry included, and the entries `value` and `ballast`.
    const unitsBesidesBallast = 6;
    const [state] = await cluster.share({ ballast: Array(units - unitsBesidesBallast).fill(0), garbage: {} });
    const slotsBefore = cluster.log.length;
    await cluster.atomic(() => delete state.garbage);
    while (cluster.memories[0].preview(0).objectCount > 2 && cluster.log.length - slotsBefore <= slots) {
      cluster.append(new Uint8Array(0));
      await cluster.tick();
    }
    expect(cluster.log.length - slotsBefore).toBe(slots);
  });
});

test('neighbouring ids and keys have distinct fingerprints', () => {
  const fields = new Set();
  for (let id = 2 ** 45; id < 2 ** 45 + 300; id++) {
    for (let key = 0; key < 300; key++) fields.add(fieldOf(id, key)).add(fieldOf(id, `k${key}`));
  }
  expect(fields.size).toBe(180_000);
});

describe('damaged bytes', () => {
  function* mutationsOf(bytes, count) {
    const random = seededRandom(count);
    const below = (limit) => Math.floor(random() * limit);
    for (let round = 0; round < count; round++) {
      const copy = [...bytes];
      for (let edits = 1 + below(2); edits > 0; edits--) {
        const [at, from] = [below(copy.length), below(bytes.length)];
        const inserted = [
          [below(13)],
          [below(13)],
          [below(256)],
          [],
          [255, 255, 255, 255, 15],
          bytes.slice(from, from + 9),
        ][below(6)];
        copy.splice(at, below(4) ? inserted.length : below(12), ...inserted);
      }
      yield Uint8Array.from(copy);
    }
  }

  /** Every input is refused by name or handled, and both outcomes occur. */
  function fuzz(bytes, count, use) {
    let refused = 0;
    for (const mutation of mutationsOf(bytes, count)) {
      try {
        use(mutation);
      } catch (error) {
        if (!(error instanceof MalformedDataError)) throw error;
        refused++;
      }
    }
    expect(refused).toBeGreaterThan(count / 10);
    expect(refused).toBeLessThan(count * 0.98);
  }

  /** Whatever got in must come out of a snapshot unchanged. */
  function checkSound(cluster) {
    const snapshot = cluster.members[0].snapshot();
    expect(() => cluster.join().install(snapshot)).not.toThrow();
    expect(cluster.hashes.size).toBe(1);
    cluster.memories[0].preview(50);
  }

  test.each([0, 2])('in batch %i are refused, or applied without harm', async (damaged) => {
    const { log } = await sampleCluster();
    fuzz(log[damaged].bytes, 2500, (mutation) => {
      const cluster = new Cluster(1);
      for (const chain of cluster.memories[0].decode(mutation))
        chain.transactions.map((it) => cluster.memories[0].describe(it));
      for (const [index, { bytes }] of log.entries()) {
        cluster.append(index === damaged ? mutation : bytes);
        cluster.members[0].applyNext();
      }
      checkSound(cluster);
    });
  });

  test('in a snapshot are refused with no trace, or load soundly', async () => {
    const { chunks, ...position } = (await sampleCluster()).members[0].snapshot();
    const [empty] = new Cluster(1).hashes;
    fuzz(chunks[0], 2500, (mutation) => {
      const cluster = new Cluster(1);
      try {
        cluster.members[0].install({ ...position, chunks: [mutation] });
      } catch (error) {
        expect([...cluster.hashes]).toEqual([empty]);
        throw error;
      }
      checkSound(cluster);
    });
  });

  test('in a value are refused, or decode to something shareable', () => {
    fuzz(encodeValue(new Sample()), 5000, (mutation) => encodeValue(decodeValue(mutation)));
  });
});
