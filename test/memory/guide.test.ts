import { ArrayWrapper, ObjectWrapper, Transaction, TransactionObject } from 'paxos-stm';
import { beforeEach, expect, test } from 'vitest';
import { Cluster } from './cluster.ts';

@TransactionObject
class MySharedObject {
  value = 0;
  foo() {
    this.value++;
  }
}

class Vector {
  elements = [];
  add(element) {
    this.elements.push(element);
  }
  size() {
    return this.elements.length;
  }
  get(index) {
    return this.elements[index];
  }
}

let cluster: Cluster;
beforeEach(() => {
  cluster = new Cluster(3);
});

const execute = (transaction, member = 0) => cluster.run(transaction.execute(cluster.memories[member]));

test('4.1: a named Transaction class', async () => {
  class CustomTransaction extends Transaction {
    constructor(private sharedObject: MySharedObject) {
      super();
    }
    atomic() {
      this.sharedObject.foo();
    }
  }
  const all = await cluster.share(new MySharedObject());
  await Promise.all(all.map((object, member) => execute(new CustomTransaction(object), member)));
  expect(all.map(({ value }) => value)).toEqual([3, 3, 3]);
});

test('4.1 and 4.2: an anonymous Transaction on a marked object', async () => {
  const sharedObject = new MySharedObject();
  const all = await cluster.share(sharedObject);
  await execute(
    new (class extends Transaction {
      atomic() {
        sharedObject.value = 5;
        sharedObject.foo();
        this.commit();
        sharedObject.foo();
      }
    })(),
  );
  expect(all.map(({ value }) => value)).toEqual([6, 6, 6]);
});

test('4.2: an ObjectWrapper', async () => {
  const vector = new Vector();
  vector.add('foo');
  vector.add('bar');
  const sharedVector = new ObjectWrapper(vector);
  const all = await cluster.share(sharedVector);
  const printed = await cluster.atomic(() => {
    sharedVector.get().add('foo and bar');
    return [sharedVector.get().size(), sharedVector.get().get(0)];
  });
  expect(printed).toEqual([3, 'foo']);
  expect(all.map((wrapper) => wrapper.get().get(2))).toEqual(Array(3).fill('foo and bar'));
});

test('4.2: an ArrayWrapper', async () => {
  const sharedArray = new ArrayWrapper([2, 3, 5]);
  const all = await cluster.share(sharedArray);
  const printed = await cluster.atomic(() => {
    sharedArray.set(1, sharedArray.get(0));
    const released = sharedArray.release();
    const text = released.join();
    released[2] = 7;
    sharedArray.hold();
    sharedArray.set(2, 77);
    return text;
  });
  expect(printed).toBe('2,2,5');
  expect(all.map((wrapper) => wrapper.release().join())).toEqual(Array(3).fill('2,2,77'));
});

test('4.3: one replica adds to the registry, and any other gets and removes', async () => {
  const [first, second, third] = cluster.memories;
  await cluster.run(first.addToRegistry('MyObjectA', new MySharedObject()));
  expect(await cluster.run(second.getFromRegistry('MyObjectA'))).toBeInstanceOf(MySharedObject);
  expect(await cluster.run(third.removeFromRegistry('MyObjectA'))).toBeInstanceOf(MySharedObject);
  expect(await cluster.run(first.getFromRegistry('MyObjectA'))).toBeUndefined();
});
