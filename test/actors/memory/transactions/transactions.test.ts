import {
  AsyncBodyError,
  InvalidArgumentError,
  NoTransactionError,
  RollbackError,
  Transaction,
  TransactionEndedError,
  WrongReplicaError,
} from 'paxos-stm';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import type { Memory } from '../../../../actors/memory/memory.ts';
import type { Cluster } from '../cluster.ts';
import { clusterWithState, outcomeOf, type State, throwing } from '../fixtures.ts';

let cluster: Cluster;
let stm: Memory;
let here: State;
let there: State;

beforeEach(async () => {
  ({ cluster, stm, here, there } = await clusterWithState());
});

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
