import { inspect } from 'node:util';
import {
  ArrayWrapper,
  copyOf,
  InvalidArgumentError,
  NoTransactionError,
  ObjectWrapper,
  RollbackError,
  TransactionEndedError,
} from 'paxos-stm';
import { beforeEach, describe, expect, test } from 'vitest';
import { Cluster } from '../cluster.ts';
import { withClassRenamed } from '../fixtures.ts';

class Vector {
  items = [];
  add(item) {
    this.items.push(item);
    return this;
  }
  size() {
    return this.items.length;
  }
  *[Symbol.iterator]() {
    yield* this.items;
  }
}

class Counter {
  #count;
  constructor(count) {
    this.#count = count;
  }
  get count() {
    return this.#count;
  }
  increment() {
    this.#count++;
  }
}

let cluster: Cluster;
beforeEach(() => {
  cluster = new Cluster(3);
});

describe('ObjectWrapper', () => {
  test('shares an object with its methods, as a whole', async () => {
    const wrapper = new ObjectWrapper(new Vector().add('foo'));
    wrapper.get().add('bar');
    const all = await cluster.share(wrapper);
    expect(all[0]).toBe(wrapper);
    await cluster.run(
      Promise.all(all.map((it, index) => cluster.memories[index].atomic(() => it.get().add(index)))),
    );
    for (const it of all) expect([...it.get()].sort()).toEqual([0, 1, 2, 'bar', 'foo']);
    expect(all[1].get()).toBeInstanceOf(Vector);
    expect(all[1].get()).toBe(all[1].get());
  });

  test('only reading it sends nothing, and shows its data', async () => {
    const [here] = await cluster.share(new ObjectWrapper(new Vector().add(1)));
    expect(await cluster.memories[0].atomic(() => here.get().size())).toBe(1);
    expect(JSON.stringify(here)).toBe('{"items":[1]}');
    expect(inspect(here)).toBe('ObjectWrapper(Vector { items: [ 1 ] })');
    expect(inspect(here.get())).toBe('Vector { items: [ 1 ] }');
    expect(copyOf(here).get().add(2).size()).toBe(2);
  });

  test('a change is replicated, rolled back or refused, never lost', async () => {
    const [here, there] = await cluster.share(new ObjectWrapper(new Vector()));
    const vector = here.get();
    const oldItems = await cluster.atomic(() => vector.add(1).items);
    await expect(cluster.atomic((tx) => [vector.add(2), tx.rollback()])).rejects.toThrow(RollbackError);
    for (const change of [
      () => vector.add(3),
      () => vector.items.pop(),
      () => delete vector.items,
      () => oldItems.push(4),
    ]) {
      expect(change).toThrow(NoTransactionError);
    }
    await expect(cluster.atomic(() => oldItems.push(5))).rejects.toThrow(TransactionEndedError);
    await cluster.atomic((tx) => {
      vector.add(6);
      expect(() => cluster.memories[0].atomic(() => vector.add(7).missing())).toThrow(TypeError);
      tx.commit(vector.add(8));
    });
    expect([...vector, ...there.get()]).toEqual([1, 6, 8, 1, 6, 8]);
  });

  test('shared objects inside it stay themselves', async () => {
    const [here, there] = await cluster.share({ item: { n: 1 }, wrapper: new ObjectWrapper(new Vector()) });
    await cluster.atomic(() => here.wrapper.get().add(here.item));
    await cluster.atomic(() => here.wrapper.get().items[0].n++);
    expect(there.wrapper.get().items[0]).toBe(there.item);
    expect(there.item.n).toBe(2);
  });

  describe.each([
    ['in a body', (change) => cluster.atomic(change)],
    ['before it is shared', (change) => change()],
  ])('parts of its value that are put in a new object %s', (_when, run) => {
    test('keep their aliases', async () => {
      const item = { n: 1 };
      const wrapper = new ObjectWrapper({ items: [item], selected: item });
      await run(() => {
        wrapper.get().items = [...wrapper.get().items, { n: 2 }];
      });
      const [, there] = await cluster.share(wrapper);
      expect(there.get().selected).toBe(there.get().items[0]);
    });

    test('keep their cycles, and may be collections', async () => {
      const wrapper = new ObjectWrapper({ map: new Map([[1, 2]]) });
      await run(() => {
        wrapper.get().child = { parent: wrapper.get(), map: wrapper.get().map };
      });
      const [, there] = await cluster.share(wrapper);
      expect(there.get().child.parent).toBe(there.get());
      expect(there.get().child.map).toBe(there.get().map);
    });
  });

  test('#private and built-in state need a codec', async () => {
    expect(() => new ObjectWrapper({ counter: new Counter(1) })).toThrow(
      /value.counter: Counter has #count.*codec/,
    );
    expect(() => new ObjectWrapper(/a/)).toThrow(/RegExp has built-in state/);
    ObjectWrapper.register(Counter, { encode: (it) => it.count, decode: (count) => new Counter(count) });
    ObjectWrapper.register(URL, { encode: String, decode: (text) => new URL(text) });
    const [here, there] = await cluster.share(
      new ObjectWrapper({ counter: new Counter(1), url: new URL('http://localhost/') }),
    );
    await cluster.atomic(() => [here.get().counter.increment(), here.get().url.searchParams.set('a', '1')]);
    expect([there.get().counter.count, there.get().url.href]).toEqual([2, 'http://localhost/?a=1']);
  });

  test('a replica that has not registered the class keeps its name and fields', async () => {
    const writer = new Cluster(1);
    await writer.share(new ObjectWrapper(new Vector().add(1)));
    cluster.append(withClassRenamed(writer.log[0].bytes, 'Vector', 'Absent'));
    const [here, there] = await cluster.run(
      Promise.all(cluster.memories.map((it) => it.getFromRegistry('value'))),
    );
    expect(here.get().add).toBeUndefined();
    await cluster.atomic(() => here.get().items.push(2));
    ObjectWrapper.register(class Absent extends Vector {});
    expect(there.get().size()).toBe(2);
  });
});

describe('ArrayWrapper', () => {
  test.each([[[2, 3, 5]], [Int32Array.of(2, 3, 5)]])('gets, sets, releases and holds %o', async (array) => {
    const [here, there] = await cluster.share(new ArrayWrapper(array));
    await cluster.atomic(() => {
      here.set(1, here.get(0));
      here.release()[2] = 7;
      here.hold();
      here.set(0, here.get(2) * 11);
    });
    expect([there.length, ...there.release()]).toEqual([3, 77, 2, 7]);
    expect(() => here.set(0, 1)).toThrow(NoTransactionError);
    for (const index of [3, -1, 0.5]) expect(() => here.get(index)).toThrow(InvalidArgumentError);

    await cluster.run(
      Promise.all([here, there].map((it, index) => cluster.memories[index].atomic(() => it.set(index, 0)))),
    );
    expect(cluster.members[0].aborts).toBe(0);
  });

  test('takes only arrays', () => {
    expect(() => new ArrayWrapper('text')).toThrow(InvalidArgumentError);
  });
});
