import { LimitExceededError } from 'paxos-stm';
import { describe, expect, test } from 'vitest';
import { Cluster, seededRandom } from '../cluster.ts';
import { Account, clusterWithState, expectRollback, outcomeOf } from '../fixtures.ts';

const MIB = 2 ** 20;
const mebibytes = (count) => 'x'.repeat(count * MIB);

async function single() {
  const cluster = new Cluster(1);
  const [it] = await cluster.share({
    n: 0,
    slot: null,
    list: [],
    map: new Map(),
  });
  return { cluster, stm: cluster.memories[0], it };
}

describe('a body is stopped as it passes the limit', () => {
  const text = mebibytes(1);
  const filler = mebibytes(15);
  const newList = (it) => (it.slot ?? Object.assign(it, { slot: { items: [] } }).slot).items;

  // The filler leaves 1 MiB, which small steps reach sooner. After pushes are merged, 2 MiB more may pass.
  test.each([
    ['pushes objects', filler, (it) => it.list.push({}), 100_000, 102_000],
    ['replaces an object', '', (it) => Object.assign(it, { slot: {} }), 510_000, 530_000],
    ['adds keys', filler, (it, step) => it.map.set(step, step), 29_000, 30_000],
    ['pushes and pops a text', '', (it) => it.list.push(text) && it.list.pop(), 192, 210],
    ['pushes texts', '', (it) => it.list.push(text), 15, 15],
    ['lengthens a text', '', (it) => Object.assign(it, { n: it.n + text }), 15, 15],
    ['stores typed arrays', '', (it) => it.list.push({ bytes: new Uint8Array(MIB) }), 31, 31],
    ['fills an array that it has stored', '', (it) => newList(it).push({ text }), 31, 31],
    ['stores one huge value', '', (it) => it.list.push({ rows: Array(500).fill(text) }), 0, 0],
    ['makes an array very long', '', (it) => Object.assign(it.list, { length: 4e9 }), 0, 0],
    ['writes one field', '', (it, step) => Reflect.set(it, 'n', step), 3_999_999, 3_999_999],
    ['reads after a write', '', (it, step) => it.map.has(step), 2_000_000, 4_200_000],
  ])('when it %s, and does not commit by catching that', async (_what, first, step, least, most) => {
    const { stm, it } = await single();
    const hash = stm.stateHash();
    let [steps, caught] = [0, undefined];
    const call = stm.atomic(() => {
      it.first = first;
      try {
        for (; steps <= most; steps++) step(it, steps);
      } catch (error) {
        caught = error;
      }
    });
    expect(caught).toBeInstanceOf(LimitExceededError);
    expect(steps).toBeGreaterThanOrEqual(least);
    expect([stm.hasUnsent(), stm.stateHash()]).toEqual([false, hash]);
    expect(await outcomeOf(call)).toBe(caught);
  });

  test('when it fills a large typed array', async () => {
    const cluster = new Cluster(1);
    const [bytes] = await cluster.share(new Uint8Array(4 * MIB));
    let hasGoneOn = false;
    const fill = () => {
      bytes.fill(1);
      hasGoneOn = true;
    };
    await expect(cluster.atomic(fill)).rejects.toThrow(LimitExceededError);
    expect([hasGoneOn, bytes.includes(1)]).toEqual([false, false]);
  });

  test('also in a nested body whose error the outer one catches', async () => {
    const { stm, it } = await single();
    let steps = 0;
    const fill = () => {
      for (; steps < 100; steps++) it.list.push(text);
    };
    const call = stm.atomic((tx) => {
      it.n++;
      expect(() => stm.atomic(fill)).toThrow(LimitExceededError);
      expect(() => it.n++).toThrow(LimitExceededError);
      tx.commit();
    });
    expect([steps, stm.hasUnsent(), it.n]).toEqual([31, false, 0]);
    await expect(call).rejects.toThrow(LimitExceededError);
  });

  test('or at its end, without a look at the rest, if it filled a stored plain object', async () => {
    const { stm, it } = await single();
    let looks = 0;
    const call = stm.atomic(() => {
      const rows = [];
      it.slot = rows;
      rows.push(
        ...Array(100).fill(text),
        new Proxy({}, { getPrototypeOf: () => ++looks && Object.prototype }),
      );
    });
    await expect(call).rejects.toThrow(LimitExceededError);
    expect(looks).toBe(0);
  });
});

describe('what does not end up in the transaction does not count', () => {
  const text = mebibytes(10);

  test.each([
    [
      'a value that is stored many times',
      (it, _stm, doc = { text }) => it.list.push(doc, [doc, doc], doc, doc),
    ],
    [
      'what is cut from a new object before the end',
      (it) => {
        it.slot = { keep: text, drop: text, too: text };
        delete it.slot.drop;
        delete it.slot.too;
      },
    ],
    [
      'what is replaced in a new object',
      (it) => {
        it.slot = {};
        for (let round = 0; round < 20; round++) it.slot.part = { text, round };
      },
    ],
    [
      'nested bodies that throw',
      (it, stm) => {
        const fail = () => {
          it.list.push(text, { text });
          it.list.push(text);
          throw new Error('Undone');
        };
        for (let round = 0; round < 5; round++) expect(() => stm.atomic(fail)).toThrow('Undone');
      },
    ],
    [
      'objects that are never stored',
      (it) => {
        it.slot = {};
        const draft = new Account();
        for (let round = 0; round < 20; round++) draft.history.push(text);
      },
    ],
    [
      'earlier values of a field',
      (it) => {
        it.slot = '';
        for (let line = 0; line < 2000; line++) it.slot += 'a line of some length\n';
      },
    ],
  ])('%s', async (_what, body) => {
    const { cluster, stm, it } = await single();
    await cluster.atomic(() => [body(it, stm), it.n++]);
    expect(it.n).toBe(1);
  });

  test('the reads of a body that writes nothing', async () => {
    const { stm, it } = await single();
    const count = () => {
      let key = 0;
      while (key < 4_300_000 && !it.map.has(key)) key++;
      return key;
    };
    expect(await stm.atomic(count)).toBe(4_300_000);
  });
});

test('a transaction of exactly 16 MiB commits, and one byte more does not', async () => {
  const { cluster, stm, it } = await single();
  const bodyWith = (length) => () => {
    it.map.set(-1n, [new Date(1), new Set([0.5]), Int16Array.of(1), { a: null }]);
    it.list.push(Number.NaN, {});
    it.slot = 'x'.repeat(length);
  };
  await cluster.atomic(bodyWith(15 * MIB));
  const batchHeadBytes = 10;
  const room = 16 * MIB - (cluster.log.at(-1).bytes.length - batchHeadBytes);
  await cluster.atomic(() => it.map.clear());
  await expect(stm.atomic(bodyWith(15 * MIB + room + 1))).rejects.toThrow(LimitExceededError);
  await cluster.atomic(bodyWith(15 * MIB + room));
  expect(cluster.log.at(-1).bytes.length - batchHeadBytes).toBe(16 * MIB);
});

describe('writes to one field', () => {
  test('are sent once', async () => {
    const { cluster, here, there } = await clusterWithState();
    const sizeOf = async (count) => {
      await cluster.atomic(() => Array.from({ length: count }, () => [here.n++, here.other--]));
      return cluster.log.at(-1).bytes.length;
    };
    expect(await sizeOf(1000)).toBe(await sizeOf(1));
    expect([there.n, there.other]).toEqual([1001, -1001]);
  });

  test('leave no garbage that is never freed', async () => {
    const { cluster, stm, here } = await clusterWithState();
    const { objectCount } = stm.preview(0);
    await cluster.atomic(() => [{}, 1].map((n) => Object.assign(here, { n })));
    expect(stm.preview(0).objectCount).toBe(objectCount);
  });

  /** `nest` runs a part of the program, and undoes it if told to. */
  function runProgram(state, random, nest, depth = 0) {
    const below = (limit) => Math.floor(random() * limit);
    for (let steps = 12; steps > 0; steps--) {
      const [key, value] = [below(3), below(5) ? below(100) : { n: below(100) }];
      const set = () => state.map.set(key, value);
      const setElement = () => Reflect.set(state.list, key, value);
      const actions = [
        ...[set, set, setElement, setElement],
        () => state.map.delete(key),
        () => state.map.clear(),
        () => state.list.splice(key, below(2), ...Array(below(2)).fill(value)),
        () => depth < 2 && nest(() => runProgram(state, random, nest, depth + 1), below(2) === 0),
      ];
      actions[below(actions.length)]();
    }
  }

  test('mix with deletions, splices and nested bodies as they do on plain objects', async () => {
    const cluster = new Cluster(2);
    const [stm] = cluster.memories;
    const model = { map: new Map(), list: [] };
    const [here, there] = await cluster.share(structuredClone(model));
    const shown = ({ map, list }) => JSON.stringify([[...map], list]);
    const nestPlain = (part, isUndone) => {
      const before = structuredClone(model);
      part();
      if (isUndone) Object.assign(model, before);
    };
    const nestShared = (part, isUndone) => {
      if (isUndone) expect(() => stm.atomic(() => [part(), stm.missing()])).toThrow('stm.missing');
      else void stm.atomic(part);
    };
    for (let seed = 1; seed <= 200; seed++) {
      const body = () => runProgram(here, seededRandom(seed), nestShared);
      await expectRollback(cluster, body);
      expect(shown(here)).toBe(shown(model));
      await cluster.atomic(body);
      runProgram(model, seededRandom(seed), nestPlain);
      expect([seed, shown(here), shown(there)]).toEqual([seed, shown(model), shown(model)]);
    }
  });
});
