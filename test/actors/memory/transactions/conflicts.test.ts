import { beforeEach, expect, test, vi } from 'vitest';
import type { Memory } from '../../../../actors/memory/memory.ts';
import type { Cluster } from '../cluster.ts';
import { clusterWithState, type State } from '../fixtures.ts';

let cluster: Cluster;
let stm: Memory;
let here: State;
let there: State;

beforeEach(async () => {
  ({ cluster, stm, here, there } = await clusterWithState());
});

const race = async (first, second) => {
  const loser = vi.fn(() => [second(there), there.other++]);
  await cluster.run(Promise.all([stm.atomic(() => first(here)), cluster.memories[1].atomic(loser)]));
  expect(cluster.hashes.size).toBe(1);
  return loser.mock.calls.length - 1;
};
const recreate = (it) => it.map.delete('key') && it.map.set('key', 1);

test.each([
  [
    'both find a key absent and create it',
    (it) => it.map.set('new', 1),
    (it) => it.map.has('new') || it.map.set('new', 2),
  ],
  ['a key that was read is deleted', (it) => it.map.delete('key'), (it) => it.map.get('key')],
  ['a key that was read is deleted and recreated', recreate, (it) => it.map.get('key')],
  ['an order that was read changes', recreate, (it) => [...it.map.keys()]],
  ['a size that was read changes', (it) => it.map.set('new', 1), (it) => it.map.size],
  ['a map is cleared', (it) => it.map.clear(), (it) => it.map.has('key')],
  ['an absent field appears', (it) => Object.assign(it, { added: 1 }), (it) => 'added' in it],
  ['the keys of an object change', (it) => delete it.n, (it) => Object.keys(it)],
  ['an index past the end is filled', (it) => it.list.push(4), (it) => it.list[3]],
  ['elements move', (it) => it.list.shift(), (it) => it.list[1]],
  ['an element is cut off', (it) => Object.assign(it.list, { length: 1 }), (it) => it.list[2]],
  ['the element that was shifted changes', (it) => it.list[0]++, (it) => it.list.shift()],
  [
    'an element changes that a second shift takes',
    (it) => it.list[1]++,
    (it) => [it.list.shift(), it.list.shift()],
  ],
  [
    'an element changes that is read after it has moved',
    (it) => it.list[1]++,
    (it) => it.list.unshift(0) && it.list[2],
  ],
  ['a hole appears', (it) => delete it.list[1], (it) => Object.keys(it.list)],
])('the later body runs again when %s', async (_case, first, second) => {
  await cluster.atomic(() => here.list.push(1, 2, 3));
  expect(await race(first, second)).toBe(1);
});

test.each([
  ['other fields', (it) => it.n++, (it) => it.list.length],
  ['other new keys', (it) => it.map.set('x', 1), (it) => it.map.set('y', 1)],
  ['a value and the size', (it) => it.map.set('key', 2), (it) => it.map.size],
  ['other indexes', (it) => it.list[0]++, (it) => it.list[1]++],
  ['a push and an index', (it) => it.list.push(4), (it) => it.list[1]++],
])('%s do not conflict', async (_case, first, second) => {
  await cluster.atomic(() => here.list.push(1, 2, 3));
  expect(await race(first, second)).toBe(0);
});
