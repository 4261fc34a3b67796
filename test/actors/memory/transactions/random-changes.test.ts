// What is sent is the net effect of a body. These compare it with the same body on plain objects.
import { inspect } from 'node:util';
import _ from 'lodash';
import { copyOf } from 'paxos-stm';
import { expect, test } from 'vitest';
import { Cluster, seededRandom } from '../cluster.ts';
import { expectRollback } from '../fixtures.ts';

const FILLER = 'x'.repeat(9 * 2 ** 20);

const initial = () => ({
  map: new Map(),
  set: new Set(),
  record: {},
  list: _.range(8),
  bytes: new Uint8Array(12),
  at: new Date(0),
  spare: [],
});

/** Shows holes, aliases and the order of keys. */
const show = (value) => inspect(copyOf(value), { depth: null, maxArrayLength: null, breakLength: Infinity });
const rank = (value) => value?.n ?? value;

const ACTIONS = {
  map: [
    ({ map }, key, value) => map.set(key, value).size,
    ({ map }, key, value) => void map.set(key, value),
    ({ map }, key) => map.delete(key),
    ({ map }, key) => key % 4 || map.clear(),
    ({ map }, key) => rank(map.get(key)),
  ],
  set: [
    ({ set }, key) => void set.add(key),
    ({ set }, key) => set.delete(key),
    ({ set }, key) => void set.add({ n: key }),
    ({ set }, key) => set.delete([...set].at(-key)),
    ({ set }, key) => key % 4 || set.clear(),
  ],
  record: [
    ({ record }, key, value) => Reflect.set(record, `k${key}`, value),
    ({ record }, key) => delete record[`k${key}`],
    ({ record, list }, key) => Reflect.set(record, `k${key}`, list[key]),
  ],
  elements: [
    ({ list }, key, value) => Reflect.set(list, key, value),
    ({ list }, key) => delete list[key],
    ({ list }, key) => rank(list[key]),
    ({ list }, key, value) => rank(list.splice(key, 1, value)[0]),
  ],
  length: [
    ({ list }, key, value, below) => list.splice(key, below(3), ...Array(below(3)).fill(value)).map(rank),
    ({ list }, _key, value) => list.push(value),
    ({ list }, _key, value) => list.unshift(value),
    ({ list }) => rank(list.pop()),
    ({ list }) => rank(list.shift()),
    ({ list }, key) => Reflect.set(list, 'length', 4 + key),
    ({ list }) => void list.reverse(),
    ({ list }) => void list.sort((a, b) => rank(a) - rank(b)),
  ],
  numbers: [
    ({ bytes }, key, _value, below) => void bytes.fill(below(9), key, key + below(4)),
    ({ bytes }, key) => bytes[key]++,
    ({ at }, key) => at.setTime(at.getTime() + key),
  ],
};

/** Returns all that it has read. `nest` runs a part of the body, and undoes it if told to. */
function runBody(state, seed, nest, { groupCount, keyCount, passesLimit }) {
  const random = seededRandom(seed);
  const below = (limit) => Math.floor(random() * limit);
  const pick = (list) => list[below(list.length)];
  const actions = _.times(groupCount, () => pick(Object.values(ACTIONS))).flat();
  const keys = _.times(keyCount, () => below(8));
  const seen = [];
  const runPart = (depth) => {
    for (let left = 20; left > 0; left--) {
      if (depth < 2 && below(20) === 0) nest(() => runPart(depth + 1), below(2) === 0);
      // The changes so far are then reduced in the middle of the body.
      if (passesLimit && below(150) === 0) _.times(4, () => [state.spare.push(FILLER), state.spare.pop()]);
      seen.push(pick(actions)(state, pick(keys), below(5) ? below(100) : { n: below(100) }, below));
    }
  };
  runPart(0);
  return seen;
}

function runPlain(state, seed, options) {
  const nest = (part, isUndone) => {
    const before = structuredClone(state);
    part();
    if (isUndone) Object.assign(state, before);
  };
  return runBody(state, seed, nest, options);
}

function runShared(stm, state, seed, options) {
  const undone = new Error('Undone');
  const nest = (part, isUndone) => {
    try {
      void stm.atomic(() => {
        part();
        if (isUndone) throw undone;
      });
    } catch (error) {
      if (error !== undone) throw error;
    }
  };
  return runBody(state, seed, nest, options);
}

test('random bodies leave every replica as they leave plain objects, and a rollback leaves nothing', async () => {
  const cluster = new Cluster(2);
  const [stm] = cluster.memories;
  const plain = initial();
  const [here, there] = await cluster.share(initial());
  for (let seed = 1; seed <= 300; seed++) {
    const options = { groupCount: 1 + (seed % 5), keyCount: 5, passesLimit: true };
    const body = () => runShared(stm, here, seed, options);
    await expectRollback(cluster, body);
    expect(show(here), `seed ${seed}`).toBe(show(plain));
    expect(await cluster.atomic(body), `seed ${seed}`).toEqual(runPlain(plain, seed, options));
    expect([show(here), show(there)], `seed ${seed}`).toEqual([show(plain), show(plain)]);
  }
  expect(cluster.hashes.size).toBe(1);
});

test('two random bodies at once read and leave what they would one after the other', async () => {
  const cluster = new Cluster(2);
  const shared = await cluster.share(initial());
  const options = { groupCount: 2, keyCount: 2, passesLimit: false };
  const rounds = 400;
  for (let round = 1; round <= rounds; round++) {
    const seedOf = (id) => 2 * round + id;
    const inTurn = (ids) => {
      const [plain, seen] = [copyOf(shared[0]), []];
      for (const id of ids) seen[id] = runPlain(plain, seedOf(id), options);
      return [seen, show(plain), show(plain)];
    };
    const allowed = [inTurn([0, 1]), inTurn([1, 0])];
    const calls = cluster.memories.map((stm, id) =>
      stm.atomic(() => runShared(stm, shared[id], seedOf(id), options)),
    );
    const seen = await cluster.run(Promise.all(calls));
    expect(allowed, `round ${round}`).toContainEqual([seen, ...shared.map(show)]);
  }
  // Both kinds of round have to be common: those with a conflict, and those where both bodies ran once.
  const [{ aborts }] = cluster.members;
  expect(aborts).toBeGreaterThan(rounds / 10);
  expect(aborts).toBeLessThan(rounds - rounds / 10);
});
