import { effect, reactive, readonly, ref } from '@vue/reactivity';
import { copyOf, NoTransactionError, ObjectWrapper } from 'paxos-stm';
// What the Svelte compiler turns `$state(value)` and `$state.snapshot(value)` into.
import { proxy as $state, snapshot } from 'svelte/internal/client';
import { describe, expect, test } from 'vitest';
import { Cluster } from '../cluster.ts';
import { Account } from '../fixtures.ts';

const create = () => ({
  item: { n: 1 },
  list: [{ n: 1 }],
  map: new Map([['k', 1]]),
  set: new Set([1]),
  at: new Date(1),
  bytes: Uint8Array.of(1),
  account: new Account(),
});

function change({ item, list, map, set, at, bytes, account }) {
  item.n++;
  list[0].n++;
  list.push({ n: 5 });
  map.set('k', 2);
  set.add(2);
  at.setTime(2);
  bytes[0]++;
  account.add(1);
}

describe.each([
  ["Svelte's $state", (value) => $state(value)],
  ["Vue's reactive", (value) => reactive(value)],
  ["Vue's ref", (value) => ref(value).value],
])('held in %s', (_name, hold) => {
  test('a shared value is itself, and its changes replicate', async () => {
    const cluster = new Cluster(2);
    const [here, there] = await cluster.share(create());
    const held = hold({ ...here });
    for (const [key, value] of Object.entries(here)) expect(held[key] === value, key).toBe(true);
    await cluster.atomic(() => change(held));
    const plain = create();
    change(plain);
    expect(copyOf(there)).toEqual(copyOf(plain));
  });

  test("so are the parts of a wrapper's value", async () => {
    const cluster = new Cluster(2);
    const [here, there] = await cluster.share(new ObjectWrapper({ list: [1] }));
    const held = hold(here.get());
    await cluster.atomic(() => held.list.push(2));
    expect([...there.get().list]).toEqual([1, 2]);
  });

  test('a plain value can be stored, and stays apart from the shared one', async () => {
    const cluster = new Cluster(2);
    const form = hold({ name: 'a', tags: ['x'] });
    const [, there] = await cluster.share(form);
    form.tags.push('y');
    expect(copyOf(there)).toEqual({ name: 'a', tags: ['x'] });
  });
});

test('a write outside a transaction throws, and Vue goes on reacting', async () => {
  const [{ list, map }] = await new Cluster(1).share(create());
  const unrelated = ref(0);
  const seen = [];
  effect(() => seen.push(unrelated.value));
  expect(() => ref(list).value.push(1)).toThrow(NoTransactionError);
  expect(() => reactive(map).set('k', 2)).toThrow(NoTransactionError);
  unrelated.value++;
  expect([seen, readonly(map).get('k'), ref(list).value.map(({ n }) => n)]).toEqual([[0, 1], 1, [1]]);
});

test("Svelte's snapshot of shared values has their data", async () => {
  const [{ item, list, map, set, at }] = await new Cluster(1).share(create());
  const { bytes: _bytes, account: _account, ...expected } = create();
  expect(structuredClone(snapshot($state({ item, list, map, set, at })))).toEqual(expected);
});
