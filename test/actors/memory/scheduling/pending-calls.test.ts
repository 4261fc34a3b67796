import { getEventListeners } from 'node:events';
import { NotRunningError, OutcomeUnknownError } from 'paxos-stm';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import type { Memory } from '../../../../actors/memory/memory.ts';
import type { Cluster } from '../cluster.ts';
import { clusterWithState, outcomeOf, type State } from '../fixtures.ts';

let cluster: Cluster;
let stm: Memory;
let here: State;
let there: State;

beforeEach(async () => {
  ({ cluster, stm, here, there } = await clusterWithState());
});

describe('signals', () => {
  test('a call that was not sent rejects with the reason, and never commits', async () => {
    cluster.members[0].isConnected = false;
    const controller = new AbortController();
    const { signal } = controller;
    const calls = [
      stm.atomic(() => here.n++, { signal }),
      stm.atomic(() => here.n++, { signal }),
      stm.atomic((tx) => tx.retry(), { signal }),
      stm.atomic(() => here.n, { signal, fresh: true }),
    ];
    const behind = stm.atomic(() => Object.assign(here, { n: here.n + 10 }));
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    controller.abort('enough');
    calls.push(stm.atomic(() => here.n++, { signal }));
    expect(await Promise.all(calls.map(outcomeOf))).toEqual(Array(5).fill('enough'));
    cluster.members[0].isConnected = true;
    await cluster.run(behind);
    expect([there.n, cluster.timers.size, getEventListeners(signal, 'abort').length]).toEqual([10, 0, 0]);
  });

  test('a call that was sent has an unknown outcome, and its body does not run again', async () => {
    const controller = new AbortController();
    const bodies = [vi.fn(() => there.n++), vi.fn(() => there.other++)];
    const calls = bodies.map((body) => cluster.memories[1].atomic(body, { signal: controller.signal }));
    cluster.members[1].delay = 5;
    await cluster.atomic(() => Object.assign(here, { n: 7 }));
    controller.abort();
    for (const call of calls) await expect(call).rejects.toThrow(OutcomeUnknownError);
    await cluster.tick(30);
    expect([here.n, here.other, bodies[0].mock.calls.length]).toEqual([7, 1, 1]);
  });
});

describe('the life of a memory', () => {
  test('calls and watchers wait for open, but a barrier does not', async () => {
    const { memory } = cluster.join();
    const seen = [];
    const early = memory.atomic((tx) => seen.push(tx.registry.has('value')));
    memory.watch(
      (tx) => tx.registry.get('value').n,
      (n) => seen.push(n),
    );
    await cluster.run(memory.barrier());
    expect(seen).toEqual([]);
    memory.open();
    await early;
    expect(seen).toEqual([true, 0]);
  });

  test('a dropped batch is run and sent again', async () => {
    const calls = Promise.all([stm.atomic(() => here.n++), stm.barrier()]);
    stm.seal(1000).settle('dropped');
    await cluster.run(calls);
    expect(there.n).toBe(1);
  });

  test('refused writes reject before anything is sent, and reads go on', async () => {
    const refusal = new Error('read token');
    const unsent = stm.atomic(() => here.n++);
    stm.refuseWrites(refusal);
    await expect(unsent).rejects.toBe(refusal);
    await expect(stm.atomic(() => here.n++)).rejects.toBe(refusal);
    expect(await cluster.atomic(() => here.n, 0, { fresh: true })).toBe(0);
    expect(cluster.log.at(-1).bytes).toHaveLength(0);
  });

  test('close answers every call and leaves no timer', async () => {
    const reason = new NotRunningError('stopped');
    const sealed = [stm.atomic(() => here.n++), stm.barrier()];
    stm.seal(1000);
    const others = [
      stm.atomic(() => here.n++),
      stm.atomic(() => here.other++),
      stm.atomic((tx) => tx.retry()),
    ];
    stm.close(reason);
    const [first, ...rest] = await Promise.all([...sealed, ...others, stm.atomic(() => 1)].map(outcomeOf));
    expect(first).toBeInstanceOf(OutcomeUnknownError);
    expect(rest).toEqual(Array(5).fill(reason));
    expect([cluster.timers.size, here.n, stm.hasUnsent()]).toEqual([0, 0, false]);
  });
});
