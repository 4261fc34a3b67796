import { RollbackError, TransactionObject } from 'paxos-stm';
import { expect } from 'vitest';
import { Cluster } from './cluster.ts';

@TransactionObject
export class Account {
  balance = 100;
  history = [];
  add(amount) {
    this.balance += amount;
    this.history.push(amount);
  }
}

@TransactionObject
export class Item {
  n = 0;
}

@TransactionObject('Sample')
export class Sample {
  values = [1, -0, Number.NaN, 'a', 'é', -5n, true, false, null, undefined];
  map = new Map([['key', new Set([new Date(5)])]]);
  bytes = Int16Array.of(1, 2);
  bare = Object.create(null);
}

/** A log with every kind of value, object and change. */
export async function sampleCluster() {
  const cluster = new Cluster(1);
  const [sample] = await cluster.share(new Sample());
  await cluster.atomic(() => {
    sample.values.splice(1, 0, { self: sample });
    delete sample.values[0];
    sample.map.get('key').clear();
    sample.map.set(sample.bare, new Date(6));
    sample.bytes.fill(3);
  });
  return cluster;
}

export type State = { n: number; other: number; list: unknown[]; map: Map<string, number> };

/** Three members that share one `State`. The first has it as `here` and is `stm`; the second has it as `there`. */
export async function clusterWithState() {
  const cluster = new Cluster();
  const [here, there] = await cluster.share<State>({ n: 0, other: 0, list: [], map: new Map([['key', 1]]) });
  return { cluster, stm: cluster.memories[0], here, there };
}

/** A batch as it would be with a class that this process lacks. The names must be equally long. */
export const withClassRenamed = (bytes, from, to) =>
  Buffer.from(Buffer.from(bytes).toString('latin1').replace(from, to), 'latin1');

/** Runs `body` in a transaction that then rolls back. */
export const expectRollback = (cluster, body) =>
  expect(cluster.atomic((tx) => [body(), tx.rollback()])).rejects.toThrow(RollbackError);

export const outcomeOf = (promise) => promise.catch((error) => error);

export const throwing = (error) => () => {
  throw error;
};
