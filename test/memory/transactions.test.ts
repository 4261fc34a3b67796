import { getEventListeners } from 'node:events';
import {
  AsyncBodyError,
  InvalidArgumentError,
  LabelTakenError,
  NoTransactionError,
  NotRunningError,
  OutcomeUnknownError,
  RollbackError,
  Transaction,
  TransactionEndedError,
  WrongReplicaError,
} from 'paxos-stm';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import type { Memory } from '../../actors/memory/memory.ts';
import { Cluster } from './cluster.ts';

type State = { n: number; other: number; list: unknown[]; map: Map<string, number> };

let cluster: Cluster;
let stm: Memory;
let here: State;
let there: State;

beforeEach(async () => {
  cluster = new Cluster();
  [stm] = cluster.memories;
  [here, there] = await cluster.share({ n: 0, other: 0, list: [], map: new Map([['key', 1]]) });
});

const outcomeOf = (promise) => promise.catch((error) => error);
const throwing = (error) => () => {
  throw error;
};

describe('the ways a body ends', () => {
  test('a return commits, and resolves only once the write is applied here', async () => {
    const call = stm.atomic(() => ++here.n);
    expect(here.n).toBe(0);
    expect(await cluster.run(call)).toBe(1);
    expect([here.n, there.n]).toEqual([1, 1]);
  });

  test('a read-only body is answered locally and sends nothing', async () => {
    expect(await stm.atomic(() => here.map.get('key'))).toBe(1);
    expect(stm.hasUnsent()).toBe(false);
  });

  test('a throw rolls back and rejects with that same error', async () => {
    const error = new Error('mine');
    await expect(cluster.atomic(() => [here.n++, throwing(error)()])).rejects.toBe(error);
    expect(here.n).toBe(0);
  });

  test('catching cannot undo commit, and nothing after it is written', async () => {
    const result = await cluster.atomic((tx) => {
      here.n = 1;
      expect(() => tx.commit('early')).toThrow();
      expect(() => tx.rollback()).toThrow();
      here.n = 2;
    });
    expect([result, there.n]).toEqual(['early', 1]);
  });

  test('catching cannot undo rollback', async () => {
    const body = (tx) => {
      here.n = 1;
      expect(() => tx.rollback('no funds')).toThrow();
      return 'carried on';
    };
    const error = await outcomeOf(cluster.atomic(body));
    expect(error).toBeInstanceOf(RollbackError);
    expect(error).toMatchObject({ code: 'ROLLED_BACK', reason: 'no funds' });
    expect(here.n).toBe(0);
  });

  test('an async body is refused with nothing written', async () => {
    await expect(stm.atomic(async () => here.n++)).rejects.toThrow(AsyncBodyError);
    const later = async () => {
      here.n++;
      await 0;
      here.n++;
    };
    await expect(stm.atomic(() => later())).rejects.toThrow(AsyncBodyError);
    await expect(cluster.run(stm.shared('late', async () => ({})))).rejects.toThrow(AsyncBodyError);
    await cluster.tick(3);
    expect(here.n).toBe(0);
  });

  test('a body that overflows the stack leaves no trace, wherever that strikes', async () => {
    await cluster.atomic(() => here.list.push(1, 2, 3));
    const before = [stm.stateHash(), here.map.size];
    const changes = [
      (depth) => here.map.set(depth, 1),
      (depth) => here.map.set(depth, 1).clear(),
      () => here.list.unshift(here.list.pop(), 0),
      () => here.list.splice(0, 1, 1, 2),
    ];
    for (const change of changes) {
      for (let padding = 0; padding < 12; padding++) {
        const recurse = (depth) => [change(depth), recurse(depth + 1)];
        await expect(stm.atomic(() => recurse(0, ...Array(padding)))).rejects.toThrow(RangeError);
        expect([stm.stateHash(), here.map.size]).toEqual(before);
      }
    }
  });

  test('bad arguments are named', async () => {
    await expect(stm.atomic('body')).rejects.toThrow(InvalidArgumentError);
    await expect(stm.atomic(() => 1, { signal: {} })).rejects.toThrow(InvalidArgumentError);
    await expect(stm.addToRegistry(7, {})).rejects.toThrow(InvalidArgumentError);
  });

  test('tx after its body, and a write from a timer, get named errors', async () => {
    const { tx, registry } = await stm.atomic((tx) => ({ tx, registry: tx.registry }));
    const uses = [
      () => tx.commit(),
      () => tx.retry(),
      () => tx.onCommit(() => {}),
      () => registry.has('value'),
    ];
    for (const use of uses) expect(use).toThrow(TransactionEndedError);
    await expect(stm.atomic(() => tx.rollback())).rejects.toThrow(TransactionEndedError);
    const late = await stm.atomic(() => [new Promise((resolve) => setTimeout(resolve)).then(() => here.n++)]);
    await expect(late[0]).rejects.toThrow(NoTransactionError);
  });

  test("another replica's objects and calls are refused", async () => {
    for (const body of [
      () => there.n,
      () => here.list.push(there),
      () => here.list.push({ deep: [there] }),
    ]) {
      await expect(stm.atomic(body)).rejects.toThrow(WrongReplicaError);
    }
    await expect(stm.atomic(() => void cluster.memories[1].atomic(() => 1))).rejects.toThrow(
      WrongReplicaError,
    );
  });
});

describe('retry', () => {
  test('wakes as soon as something it read changes', async () => {
    const take = vi.fn((tx) => (here.list.length > 0 ? here.list.shift() : tx.retry()));
    const taken = stm.atomic(take);
    await cluster.tick(600);
    take.mockClear();
    await cluster.atomic(() => there.other++, 1);
    expect(take).not.toHaveBeenCalled();
    await cluster.atomic(() => there.list.push('job'), 1);
    expect(await cluster.run(taken, 2)).toBe('job');
    expect(cluster.timers.size).toBe(0);
  });

  test('otherwise pauses, from 1 ms up to 1 s', async () => {
    const times = [];
    const body = (tx) => times.push(cluster.now) < 13 && tx.retry();
    await cluster.atomic(body);
    const pauses = times.slice(1).map((time, index) => time - times[index]);
    expect(pauses).toEqual([1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1000, 1000]);
  });
});

describe('nesting', () => {
  test('an inner call joins the outer, and is answered with it', async () => {
    let inner: Promise<unknown>;
    const result = await cluster.atomic(() => {
      inner = stm.atomic(() => ++here.n);
      here.other = here.n;
      return stm.atomic(() => 'innermost');
    });
    expect([result, await inner, there.other]).toEqual(['innermost', 1, 1]);
    expect(cluster.members[0].commits).toBe(2);
  });

  test('a rollback at either level discards both', async () => {
    let inner: Promise<unknown>;
    const outerFails = (tx) => {
      inner = stm.atomic(() => here.n++);
      tx.rollback();
    };
    await expect(stm.atomic(outerFails)).rejects.toThrow(RollbackError);
    await expect(inner).rejects.toThrow(RollbackError);
    await expect(stm.atomic(() => [here.n++, stm.atomic((tx) => tx.rollback())])).rejects.toThrow(
      RollbackError,
    );
    expect(here.n).toBe(0);
  });

  test('an inner throw that the outer body catches undoes only the inner writes', async () => {
    const effect = vi.fn();
    await cluster.atomic(() => {
      here.list.push(['outer']);
      const inner = (tx) => {
        here.list[0].push('inner');
        here.list.push('inner');
        tx.onCommit(effect);
        throw new Error('inner');
      };
      expect(() => stm.atomic(inner)).toThrow('inner');
      here.n = here.list.length;
    });
    expect([there.list, there.n]).toEqual([[['outer']], 1]);
    expect(effect).not.toHaveBeenCalled();
  });
});

describe('onCommit and watch', () => {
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
});

describe('conflicts', () => {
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
});

describe('the registry', () => {
  test('adds, gets and removes', async () => {
    const added = await cluster.run(stm.addToRegistry('label', { n: 1 }));
    expect(await cluster.run(stm.getFromRegistry('label'))).toBe(added);
    await expect(cluster.run(cluster.memories[1].addToRegistry('label', {}))).rejects.toThrow(
      LabelTakenError,
    );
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

test('a Transaction subclass commits, retries and rolls back through this', async () => {
  class Withdraw extends Transaction<number> {
    constructor(private amount: number) {
      super();
    }
    atomic() {
      if (this.amount < 0) this.rollback('negative');
      if (here.n < this.amount) this.retry();
      here.n -= this.amount;
      return this.commit(this.registry.get('value').n);
    }
  }
  const waiting = new Withdraw(3).execute(stm);
  await cluster.atomic(() => Object.assign(there, { n: 5 }), 1);
  expect(await cluster.run(waiting)).toBe(2);
  await expect(new Withdraw(-1).execute(stm)).rejects.toThrow(RollbackError);
  expect(() => new Withdraw(-1).atomic()).toThrow(TransactionEndedError);
});
