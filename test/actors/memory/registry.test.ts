import { LabelTakenError } from 'paxos-stm';
import { beforeEach, expect, test, vi } from 'vitest';
import type { Memory } from '../../../actors/memory/memory.ts';
import type { Cluster } from './cluster.ts';
import { clusterWithState, type State } from './fixtures.ts';

let cluster: Cluster;
let stm: Memory;
let here: State;
let there: State;

beforeEach(async () => {
  ({ cluster, stm, here, there } = await clusterWithState());
});

test('adds, gets and removes', async () => {
  const added = await cluster.run(stm.addToRegistry('label', { n: 1 }));
  expect(await cluster.run(stm.getFromRegistry('label'))).toBe(added);
  await expect(cluster.run(cluster.memories[1].addToRegistry('label', {}))).rejects.toThrow(LabelTakenError);
  expect(await stm.atomic((tx) => [...tx.registry.keys()])).toEqual(['value', 'label']);
  expect(await cluster.run(stm.removeFromRegistry('label'))).toBe(added);
  expect(await cluster.run(cluster.memories[1].getFromRegistry('label'))).toBeUndefined();
});

test('shared creates once across the cluster', async () => {
  const all = await cluster.run(
    Promise.all(cluster.memories.map((it, by) => it.shared('once', () => ({ by })))),
  );
  expect(all).toEqual([{ by: 0 }, { by: 0 }, { by: 0 }]);
});

test('a lagging replica waits, rather than answer from stale state', async () => {
  cluster.members[0].isConnected = false;
  await cluster.atomic((tx) => [there.n++, tx.registry.set('new', 'yes').delete('value')], 1);
  const create = vi.fn();
  const answers = Promise.all([
    stm.getFromRegistry('new'),
    stm.shared('new', create),
    stm.addToRegistry('value', 'again'),
    stm.atomic(() => here.n, { fresh: true }),
    stm.atomic(() => stm.getFromRegistry('new')),
  ]);
  await cluster.tick(5);
  cluster.members[0].isConnected = true;
  expect(await cluster.run(answers)).toEqual(['yes', 'yes', 'again', 1, 'yes']);
  expect(create).not.toHaveBeenCalled();
});
