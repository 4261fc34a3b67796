// The programs of the Paxos STM user guide, in TypeScript. Its counter is tested in test/examples.
import { join } from 'node:path';
import {
  ArrayWrapper,
  LabelTakenError,
  ObjectWrapper,
  RollbackError,
  Transaction,
  TransactionObject,
} from 'paxos-stm';
import { createReplica } from 'paxos-stm/node';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { freePeers } from '../support/ports.ts';
import { tempFolder } from '../support/temp-folder.ts';

@TransactionObject
class Gauge {
  value = 0;

  raise() {
    this.value++;
  }
}

let replicas = [];
let restart = async (_id) => {};

beforeEach(async () => {
  const [peers, folder] = [await freePeers(3), tempFolder()];
  restart = (id) => {
    replicas[id] = createReplica({ id, peers, dataDir: join(folder, `${id}`) });
    return replicas[id].start();
  };
  replicas = [];
  await Promise.all([0, 1, 2].map(restart));
  return () => Promise.all(replicas.map((stm) => stm.stop()));
});

const until = (condition) => vi.waitUntil(condition, { timeout: 30_000, interval: 5 });
const sharedGauge = (stm) => stm.shared('gauge', () => new Gauge());

async function expectEverywhere(label, read, expected) {
  for (const stm of replicas) expect(read(await stm.getFromRegistry(label))).toEqual(expected);
  expect(new Set(replicas.map((stm) => stm.stateHash())).size).toBe(1);
}

const expectGaugeAt = (expected) => expectEverywhere('gauge', ({ value }) => value, expected);

describe('4.1 atomic transactions', () => {
  class Raise extends Transaction {
    constructor(gauge, afterwards = (_transaction) => {}) {
      super();
      Object.assign(this, { gauge, afterwards });
    }

    atomic() {
      this.gauge.raise();
      this.afterwards(this);
    }
  }

  test('a subclass of Transaction runs when it is executed, and not before', async () => {
    const transaction = new Raise(await sharedGauge(replicas[0]));
    await expectGaugeAt(0);
    await transaction.execute(replicas[0]);
    await expectGaugeAt(1);
  });

  test('an anonymous class, or just a function, uses the variables around it', async () => {
    const gauge = await sharedGauge(replicas[1]);
    await new (class extends Transaction {
      atomic() {
        gauge.raise();
      }
    })().execute(replicas[1]);
    await replicas[1].atomic(() => gauge.raise());
    await expectGaugeAt(2);
  });

  test('commit ends the body early', async () => {
    const gauge = await sharedGauge(replicas[0]);
    await new Raise(gauge, (transaction) => {
      transaction.commit();
      gauge.raise();
    }).execute(replicas[0]);
    await expectGaugeAt(1);
  });

  test('an anonymous class commits early too, on an object made with new', async () => {
    const gauge = new Gauge();
    await replicas[0].addToRegistry('gauge', gauge);
    await new (class extends Transaction {
      atomic() {
        gauge.value = 5;
        gauge.raise();
        this.commit();
        gauge.raise();
      }
    })().execute(replicas[0]);
    await expectGaugeAt(6);
  });

  test('rollback leaves no trace', async () => {
    const raise = new Raise(await sharedGauge(replicas[0]), (transaction) => transaction.rollback());
    await expect(raise.execute(replicas[0])).rejects.toThrow(RollbackError);
    await expectGaugeAt(0);
  });

  test('retry starts again, and sees what another replica has committed', async () => {
    const [mine, theirs] = await Promise.all(replicas.map(sharedGauge));
    const seen = new Set();
    const waiting = new Raise(mine, (transaction) => {
      seen.add(mine.value);
      if (mine.value < 2) transaction.retry();
    }).execute(replicas[0]);
    await new Raise(theirs).execute(replicas[1]);
    await waiting;
    expect([...seen]).toEqual([1, 2]);
    await expectGaugeAt(2);
  });

  test('transactions that conflict are restarted until each has counted once', async () => {
    await Promise.all(
      replicas.map(async (stm) => {
        const raise = new Raise(await sharedGauge(stm));
        for (let count = 0; count < 20; count++) await raise.execute(stm);
      }),
    );
    await expectGaugeAt(60);
  });
});

describe('4.2 shared objects', () => {
  test('an instance of a marked class is made with new, and used directly', async () => {
    const gauge = new Gauge();
    await replicas[0].addToRegistry('gauge', gauge);
    await replicas[0].atomic(() => {
      gauge.value = 5;
      gauge.raise();
    });
    await expectEverywhere('gauge', (found) => [found instanceof Gauge, found.value], [true, 6]);
  });

  test.each(['registered', 'unregistered'])(
    "an ObjectWrapper shares an instance of a library's %s class",
    async (kind) => {
      class Vector {
        items = [];
        add(item) {
          this.items.push(item);
        }
        size() {
          return this.items.length;
        }
        get(index) {
          return this.items[index];
        }
      }
      if (kind === 'registered') ObjectWrapper.register(Vector);
      const vector = new Vector();
      vector.add('red');
      vector.add('green');
      const wrapper = new ObjectWrapper(vector);
      await replicas[0].addToRegistry('colours', wrapper);

      const seen = await replicas[0].atomic(() => {
        wrapper.get().add('blue');
        return [wrapper.get().size(), wrapper.get().get(0)];
      });
      expect(seen).toEqual([3, 'red']);
      await expectEverywhere('colours', (found) => [found.get().size(), found.get().get(2)], [3, 'blue']);
    },
  );

  test.each([
    ['an array', [2, 3, 5]],
    ['a typed array', Int32Array.of(2, 3, 5)],
  ])('an ArrayWrapper shares %s, which can be released and held again', async (_, items) => {
    const wrapper = new ArrayWrapper(items);
    await replicas[0].addToRegistry('numbers', wrapper);
    const seen = await replicas[0].atomic(() => {
      wrapper.set(1, wrapper.get(0));
      const released = wrapper.release();
      const before = [...released];
      released[2] = 7;
      wrapper.hold();
      const changed = wrapper.get(2);
      wrapper.set(2, 77);
      return { before, changed };
    });
    expect(seen).toEqual({ before: [2, 2, 5], changed: 7 });
    await expectEverywhere('numbers', (found) => [0, 1, 2].map((index) => found.get(index)), [2, 2, 77]);
    await expectEverywhere('numbers', (found) => found.release().join(), '2,2,77');
  });
});

describe('4.3 the registry and the storage', () => {
  test('one replica adds an object, a second gets it, and a third removes it', async () => {
    const gauge = new Gauge();
    await replicas[0].addToRegistry('gauge', gauge);
    await expect(replicas[2].addToRegistry('gauge', new Gauge())).rejects.toThrow(LabelTakenError);
    const found = await replicas[1].getFromRegistry('gauge');
    expect(found).toBeInstanceOf(Gauge);
    await replicas[1].atomic(() => found.raise());
    expect(await replicas[0].getFromRegistry('gauge')).toBe(gauge);
    const removed = await replicas[2].removeFromRegistry('gauge');
    expect([removed instanceof Gauge, removed.value]).toEqual([true, 1]);
    await expectEverywhere('gauge', (absent) => absent, undefined);
  });

  test('what is logged is retrieved equal, on that replica only', async () => {
    const value = { due: new Date(0), tags: new Set(['a']) };
    await replicas[0].getStorage().log('label', value);
    await replicas[0].stop();
    await restart(0);
    expect(await replicas[0].getStorage().retrieve('label')).toEqual(value);
    await expect(replicas[1].getStorage().retrieve('label')).rejects.toMatchObject({ name: 'StorageError' });
  });
});

describe('4.4 errors and failures', () => {
  test('an exception in the body rolls the whole transaction back', async () => {
    const gauge = await sharedGauge(replicas[0]);
    const error = new Error('unhandled');
    const failing = replicas[0].atomic(() => {
      gauge.raise();
      throw error;
    });
    await expect(failing).rejects.toBe(error);
    await expectGaugeAt(0);
  });

  test('two of three go on; one alone holds commits and the registry back until another returns', async () => {
    const [survivor] = replicas;
    const gauge = await sharedGauge(survivor);
    await replicas[2].stop();
    await survivor.atomic(() => gauge.raise());

    await replicas[1].stop();
    const calls = [
      survivor.atomic(() => gauge.raise()),
      survivor.getFromRegistry('gauge'),
      survivor.addToRegistry('other', new Gauge()),
    ];
    const suspended = until(() => survivor.status().phase === 'suspended').then(() => 'still waiting');
    expect(await Promise.race([...calls, suspended])).toBe('still waiting');
    expect(gauge.value).toBe(1);

    await restart(2);
    await Promise.all(calls);
    await restart(1);
    await expectGaugeAt(2);
  });
});
