import { NotShareableError } from 'paxos-stm';
import { describe, expect, test } from 'vitest';
import { Cluster } from '../cluster.ts';
import { Account } from '../fixtures.ts';

async function period() {
  const cluster = new Cluster(2);
  const [here, there] = await cluster.share({ from: new Date(10), to: new Date(20), n: 0, other: 0 });
  return { cluster, stm: cluster.memories[0], here, there };
}

describe.each([
  ['new Date', (date) => new Date(date).getTime()],
  ['its constructor', (date) => new date.constructor(date).getTime()],
  ['structuredClone', (date) => structuredClone(date).getTime()],
  ['a method of the prototype', (date) => Date.prototype.getTime.call(date)],
])('a held Date that is read by %s', (_how, timeOf) => {
  test('allows no write skew', async () => {
    const { cluster, stm, here, there } = await period();
    const [{ to }, { from }] = [here, there];
    await cluster.run(
      Promise.all([
        stm.atomic(() => timeOf(to) > 18 && here.from.setTime(18)),
        cluster.memories[1].atomic(() => timeOf(from) < 12 && there.to.setTime(12)),
      ]),
    );
    expect([+here.from, +here.to]).toEqual([18, 20]);
  });

  test('is followed by a watcher, and wakes a retry', async () => {
    const { cluster, stm, here, there } = await period();
    const { to } = here;
    const seen = [];
    stm.watch(
      () => timeOf(to),
      (time) => seen.push(time),
    );
    const waiting = stm.atomic((tx) => timeOf(to) === 30 || tx.retry());
    await cluster.tick(70);
    await cluster.atomic(() => there.to.setTime(30), 1);
    await cluster.run(waiting, 2);
    expect(seen).toEqual([20, 30]);
  });
});

test('a Date counts as held if its handle was made before it was shared', async () => {
  const cluster = new Cluster(2);
  const account = Object.assign(new Account(), { opened: new Date(1) });
  const { opened } = account;
  const [, there] = await cluster.share(account);
  const seen = [];
  cluster.memories[0].watch(
    () => +new Date(opened),
    (time) => seen.push(time),
  );
  await cluster.atomic(() => there.opened.setTime(2), 1);
  expect(seen).toEqual([1, 2]);
});

test('a watcher of something else is not told of a Date, and is told once when both change', async () => {
  const { cluster, stm, here } = await period();
  const { to } = here;
  const seen = [];
  const stop = stm.watch(
    () => here.n,
    (n) => seen.push(n),
  );
  await cluster.atomic(() => to.setTime(1));
  await cluster.atomic(() => [to.setTime(2), Reflect.set(here, 'n', 0)]);
  await cluster.atomic(() => [here.n++, to.setTime(3)]);
  stop();
  await cluster.atomic(() => [here.n++, to.setTime(4)]);
  expect(seen).toEqual([0, 0, 1]);
});

test('replacing a Date conflicts with no unrelated transaction', async () => {
  const { cluster, stm, here, there } = await period();
  expect([+here.to, +there.to]).toEqual([20, 20]);
  await cluster.run(
    Promise.all([
      stm.atomic(() => Reflect.set(here, 'to', new Date(30))),
      cluster.memories[1].atomic(() => there.other++),
    ]),
  );
  expect(cluster.members[0].aborts).toBe(0);
});

test('a setter taken from the prototype fails the body, and is undone', async () => {
  const { cluster, here } = await period();
  const change = () => [here.n++, Date.prototype.setTime.call(here.to, 0)];
  await expect(cluster.atomic(change)).rejects.toThrow(NotShareableError);
  expect([here.n, +new Date(here.to)]).toEqual([0, 20]);
});
