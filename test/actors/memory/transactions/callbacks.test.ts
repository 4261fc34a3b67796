import { NoTransactionError } from 'paxos-stm';
import { beforeEach, expect, test, vi } from 'vitest';
import type { Memory } from '../../../../actors/memory/memory.ts';
import type { Cluster } from '../cluster.ts';
import { clusterWithState, type State, throwing } from '../fixtures.ts';

let cluster: Cluster;
let stm: Memory;
let here: State;
let there: State;

beforeEach(async () => {
  ({ cluster, stm, here, there } = await clusterWithState());
});

test('onCommit runs once, after the commit, however often the body ran', async () => {
  const seen = [];
  const rival = cluster.memories[0].atomic(() => here.n++);
  const body = vi.fn((tx) => [there.n++, tx.onCommit(() => seen.push(there.n))]);
  await Promise.all([rival, cluster.atomic(body, 1)]);
  expect(body).toHaveBeenCalledTimes(2);
  expect(seen).toEqual([2]);
});

test('a listener or callback that throws is reported, and the others go on', async () => {
  const [seen, failure] = [[], new Error('listener')];
  stm.watch(() => here.n, throwing(failure));
  stm.watch(
    () => here.n,
    (n) => seen.push(n),
  );
  await cluster.atomic((tx) => {
    here.n++;
    tx.onCommit(throwing(failure));
    tx.onCommit(() => Promise.reject(failure));
    tx.onCommit(() => seen.push('callback'));
  });
  expect(seen).toEqual([0, 'callback', 1]);
  expect(cluster.members[0].reported).toEqual(Array(4).fill(failure));
});

test('watch follows what the selector last read, until it is stopped', async () => {
  const seen = [];
  const stop = stm.watch(
    () => (here.n > 0 ? [...here.map.keys()] : 'off'),
    (value) => seen.push(value),
  );
  await cluster.atomic(() => there.map.set('unseen', 1), 1);
  await cluster.atomic(() => there.n++, 1);
  await cluster.atomic(() => there.map.set('key', 2), 1);
  await cluster.atomic(() => there.map.delete('key'), 1);
  stop();
  await cluster.atomic(() => there.map.clear(), 1);
  expect(seen).toEqual(['off', ['key', 'unseen'], ['unseen']]);
});

test('a selector cannot write', () => {
  stm.watch(() => here.n++, vi.fn());
  expect(cluster.members[0].reported[0]).toBeInstanceOf(NoTransactionError);
  expect(here.n).toBe(0);
});
