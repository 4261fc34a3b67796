import _ from 'lodash';
import { copyOf } from 'paxos-stm';
import { describe, expect, test } from 'vitest';
import { decodeBatch, FIELD_BYTES } from '../../../../actors/memory/format/batch.ts';
import { FIRST_FORMAT } from '../../../../machines/format-versions.ts';
import { Cluster } from '../cluster.ts';
import { clusterWithState } from '../fixtures.ts';

const LINE = 'one more line here\n';
const times = (count, step) => {
  for (let index = 0; index < count; index++) step(index);
};

const initial = () => ({
  text: '',
  doc: { version: 0 },
  numbers: [],
  rows: _.range(600).map((n) => ({ n })),
  map: new Map([['kept', 1]]),
  set: new Set(['kept']),
  bytes: new Uint8Array(1000),
  at: new Date(0),
});

/** What a batch of one transaction takes, apart from the fields that its body read and wrote. */
function effectBytesOf(batch) {
  const [{ reads, writes }] = decodeBatch(batch, FIRST_FORMAT)[0].transactions;
  return batch.length - FIELD_BYTES * (reads.length + writes.length);
}

describe('the size of a transaction follows its net effect', () => {
  test.each([
    ['half of an array removed by lodash', 2800, (it) => _.remove(it.rows, ({ n }) => n % 2)],
    ['half of an array removed by splice', 4300, (it) => times(300, (index) => it.rows.splice(index + 1, 1))],
    // One change of 23 bytes for each of the 600 elements.
    ['an array reversed many times', 14_000, (it) => times(21, () => it.rows.reverse())],
    [
      'an array sorted many times',
      14_000,
      (it) => times(6, (round) => it.rows.sort((a, b) => (round % 2 ? a.n - b.n : b.n - a.n))),
    ],
    ['an array filled from the front', 11_000, (it) => times(2000, (n) => it.numbers.unshift(n))],
    ['an array used as a stack', 200, (it) => times(2000, (n) => [it.rows.push({ n }), it.rows.pop()])],
    ['an array used as a queue', 200, (it) => times(2000, (n) => [it.numbers.push(n), it.numbers.shift()])],
    ['a text appended to', 40_000, (it) => times(2000, () => Reflect.set(it, 'text', it.text + LINE))],
    [
      'a text appended to in nested bodies',
      40_000,
      (it, nest) => times(2000, () => nest(() => Reflect.set(it, 'text', it.text + LINE))),
    ],
    [
      'an element appended to while the array moves',
      40_000,
      ({ numbers }) => times(2000, () => numbers.unshift((numbers.shift() ?? '') + LINE)),
    ],
    [
      'an array replaced by longer copies',
      2000,
      (it) => times(300, (n) => Reflect.set(it, 'numbers', [...it.numbers, n])),
    ],
    [
      'an object replaced by changed copies',
      200,
      (it) => times(2000, (version) => Reflect.set(it, 'doc', { ...it.doc, version })),
    ],
    ['a key deleted and set again', 200, ({ map }) => times(2000, (n) => [map.delete('k'), map.set('k', n)])],
    ['a member added and deleted', 200, ({ set }) => times(2000, () => [set.add('k'), set.delete('k')])],
    ['a Map cleared and filled', 200, ({ map }) => times(2000, (n) => [map.clear(), map.set('k', { n })])],
    [
      'a large key added and deleted',
      200,
      ({ map }, _nest, key = { text: LINE.repeat(100) }) =>
        times(9, () => [map.set(key, 1), map.delete(key)]),
    ],
    ['a typed array filled many times', 5200, ({ bytes }) => times(50, (n) => bytes.fill(n))],
    ['a Date set in nested bodies', 200, ({ at }, nest) => times(100, (n) => nest(() => at.setTime(n)))],
  ])('%s', async (_what, mostBytes, body) => {
    const cluster = new Cluster(2);
    const [stm] = cluster.memories;
    const [here, there] = await cluster.share(initial());
    const plain = initial();
    body(plain, (part) => part());
    await cluster.atomic(() => void body(here, (part) => stm.atomic(part)));
    expect(effectBytesOf(cluster.log.at(-1).bytes)).toBeLessThan(mostBytes);
    expect([copyOf(here), copyOf(there)]).toStrictEqual([plain, plain]);
  });
});

test('a body may go through more than 16 MiB on its way to a small result', async () => {
  const { cluster, here, there } = await clusterWithState();
  const text = 'x'.repeat(2 ** 20);
  await cluster.atomic(() => times(60, (n) => [here.list.pop(), here.list.push({ text, n })]));
  expect(there.list).toEqual([{ text, n: 59 }]);
});

test('what a nested body has replaced does not count against the bodies nested in it', async () => {
  const { cluster, stm, here, there } = await clusterWithState();
  const text = 'x'.repeat(10 * 2 ** 20);
  const churn = () => times(3, () => [here.list.push(text), here.list.pop()]);
  await cluster.atomic(() => stm.atomic(() => [churn(), stm.atomic(churn), here.n++]));
  expect([there.list, there.n]).toEqual([[], 1]);
});

test('filling a typed array does not list its elements among the reads', async () => {
  const cluster = new Cluster(1);
  const [bytes] = await cluster.share(new Uint8Array(1000));
  await cluster.atomic(() => void bytes.fill(1));
  expect(cluster.log.at(-1).bytes.length).toBeLessThan(5200);
});

test('objects that a body stored and replaced are not created', async () => {
  const { cluster, stm, here } = await clusterWithState();
  const { objectCount } = stm.preview(0);
  await cluster.atomic(() => times(20, () => [here.list.push({ parts: [] }), here.list.pop()]));
  expect(stm.preview(0).objectCount).toBe(objectCount);
});

test('a body whose writes cancel out still loses to a write to what it read', async () => {
  const { cluster, stm, here, there } = await clusterWithState();
  const churn = () => {
    times(20, () => [there.list.push(1), there.list.pop()]);
    return there.n;
  };
  const [, seen] = await cluster.run(
    Promise.all([stm.atomic(() => here.n++), cluster.memories[1].atomic(churn)]),
  );
  expect(seen).toBe(1);
});

test('an element between two that a body rewrote keeps what another transaction writes there', async () => {
  const { cluster, stm, here, there } = await clusterWithState();
  await cluster.atomic(() => here.list.push(0, 0, 0));
  const rewriteEnds = () => times(20, (n) => [there.list.splice(0, 1, n), there.list.splice(2, 1, n)]);
  await cluster.run(Promise.all([stm.atomic(() => here.list[1]++), cluster.memories[1].atomic(rewriteEnds)]));
  expect([here.list, cluster.members[0].aborts]).toEqual([[19, 1, 19], 0]);
});
