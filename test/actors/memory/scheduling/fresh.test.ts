import { NotShareableError, RollbackError } from 'paxos-stm';
import { expect, test } from 'vitest';
import { Cluster } from '../cluster.ts';
import { outcomeOf } from '../fixtures.ts';

/** The first member has placed a hold, of which the second has yet to hear. */
async function laggingCluster(options) {
  const cluster = new Cluster(2, 1, options);
  const [here, holds] = await cluster.share(new Set());
  cluster.members[1].delay = 20;
  await cluster.atomic(() => here.add('seat'));
  expect(holds.size).toBe(0);
  const release = (tx) => holds.delete('seat') || tx.rollback('no such hold');
  return { cluster, holds, release };
}

test.each([
  [{}, undefined, false],
  [{}, { fresh: true }, true],
  [{ fresh: true }, undefined, true],
  [{ fresh: true }, { fresh: false }, false],
])('on a lagging replica with %j, a call with %j finds the hold: %j', async (replica, call, isFound) => {
  const { cluster, release } = await laggingCluster(replica);
  expect(await outcomeOf(cluster.atomic(release, 1, call))).toEqual(isFound || expect.any(RollbackError));
});

test('a fresh read answers from current state, and runs only the callbacks of that run', async () => {
  const { cluster, holds } = await laggingCluster({ fresh: true });
  const told = [];
  const read = (tx) => {
    const { size } = holds;
    tx.onCommit(() => told.push(size));
    return size;
  };
  expect([await cluster.atomic(read, 1), told]).toEqual([1, [1]]);
});

test('a value that only a lagging copy would store does not fail the call', async () => {
  const { cluster, holds } = await laggingCluster({ fresh: true });
  const storeUnless = (key) => cluster.atomic(() => holds.has(key) || holds.add({ method() {} }), 1);
  expect(await storeUnless('seat')).toBe(true);
  await expect(storeUnless('other')).rejects.toThrow(NotShareableError);
});

test('a fresh call runs its body once and takes one slot, whether it writes or not', async () => {
  const cluster = new Cluster(2, 1, { fresh: true });
  const [state] = await cluster.share({ n: 0 });
  for (const body of [() => state.n++, () => state.n, (tx) => tx.rollback()]) {
    const slots = cluster.log.length;
    let runs = 0;
    await outcomeOf(cluster.atomic((tx) => [runs++, body(tx)]));
    expect([runs, cluster.log.length - slots]).toEqual([1, 1]);
  }
});

test('without a majority a fresh refusal waits, until its signal fires', async () => {
  const { cluster, release } = await laggingCluster({ fresh: true });
  cluster.members[1].isConnected = false;
  const controller = new AbortController();
  const outcome = outcomeOf(cluster.memories[1].atomic(release, { signal: controller.signal }));
  await cluster.tick(100);
  controller.abort('gave up');
  expect(await outcome).toBe('gave up');
});
