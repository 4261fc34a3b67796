import { inspect } from 'node:util';
import { copyOf, InvalidArgumentError, NoTransactionError, snapshotOf, TransactionObject } from 'paxos-stm';
import { beforeEach, describe, expect, test } from 'vitest';
import { Cluster } from '../cluster.ts';
import { expectRollback, outcomeOf, throwing } from '../fixtures.ts';

const SETTINGS = { limits: { daily: 1 } };

/** Its instances lack the fields, as those that an earlier version stored do. */
@TransactionObject('Member', { defaults: () => ({ points: 0, tags: [], settings: SETTINGS }) })
class Member {
  name = 'ann';
}

@TransactionObject('Patron', { defaults: () => ({ points: 10, level: 1 }) })
class Patron extends Member {}

const AS_READ = { name: 'ann', points: 0, tags: [], settings: { limits: { daily: 1 } } };

let cluster: Cluster;
beforeEach(() => {
  cluster = new Cluster(2);
});

const onBoth = (body) =>
  cluster.run(Promise.all(cluster.memories.map((memory, index) => memory.atomic(() => body(index)))));

describe('defaults', () => {
  test('show in every way of reading, which writes nothing', async () => {
    const [here] = await cluster.share(new Member());
    const [before, slots] = [cluster.hashes, cluster.log.length];
    const reads = () => [{ ...here }, JSON.parse(JSON.stringify(here)), copyOf(here), snapshotOf(here)];
    for (const read of [...reads(), ...(await cluster.atomic(reads))]) expect(read).toEqual(AS_READ);
    expect(['tags' in here, Object.hasOwn(here, 'points')]).toEqual([true, true]);
    expect(here.tags).toBe(here.tags);
    expect(inspect(here)).toContain('points: 0');
    expect([cluster.hashes, cluster.log.length]).toEqual([before, slots]);
  });

  test('are inherited, and a stored undefined is no lack', async () => {
    const [patron] = await cluster.share(Object.assign(new Patron(), { level: undefined }));
    expect([patron.points, patron.tags.length, patron.level]).toEqual([10, 0, undefined]);
  });

  test('belong to one instance each, and change only in a transaction', async () => {
    const [[first, second], [there]] = await cluster.share([new Member(), new Member()]);
    expect(() => first.tags.push('x')).toThrow(NoTransactionError);
    await cluster.atomic(() => first.settings.limits.daily++);
    expect([there, second].map(({ settings }) => settings.limits.daily)).toEqual([2, 1]);
    expect(SETTINGS.limits.daily).toBe(1);
  });

  test('lose no change when two replicas race to store them, and held references stay good', async () => {
    const members = await cluster.share(new Member());
    const held = members.map(({ tags }) => tags);
    await onBoth((index) => held[index].push(index));
    await onBoth((index) => members[index].points++);
    expect(members.map(({ points, tags }) => [points, tags.toSorted()])).toEqual(Array(2).fill([2, [0, 1]]));
    expect(members.map(({ tags }, index) => tags === held[index])).toEqual([true, true]);
    expect(cluster.hashes.size).toBe(1);
  });

  test('allow no write skew through a held reference', async () => {
    const roots = await cluster.share({ member: new Member(), isClosed: false });
    const held = roots.map(({ member }) => member.tags);
    await onBoth((index) => {
      if (index === 0 && !roots[0].isClosed) held[0].push('x');
      if (index === 1 && held[1].length === 0) roots[1].isClosed = true;
    });
    expect([roots[0].member.tags.length, roots[0].isClosed]).toEqual([1, false]);
  });

  test('are as before after a rollback, or a nested body that threw', async () => {
    const [here, there] = await cluster.share(new Member());
    await expectRollback(cluster, () => here.tags.push('undone'));
    expect(copyOf(here)).toEqual(AS_READ);
    await cluster.atomic(() => {
      expect(() =>
        cluster.memories[0].atomic(() => [here.tags.push('undone'), throwing(new Error())()]),
      ).toThrow();
      here.tags.push('kept');
    });
    expect([...there.tags]).toEqual(['kept']);
  });

  test('stay one object when they are stored somewhere else too', async () => {
    const [here, there] = await cluster.share({ member: new Member() });
    await cluster.atomic(() => void Object.assign(here, { alias: here.member.tags }));
    await cluster.atomic(() => there.alias.push('x'), 1);
    expect([there.alias === there.member.tags, [...here.member.tags]]).toEqual([true, ['x']]);
  });

  test('come back anew when the field is deleted', async () => {
    const [here, there] = await cluster.share(new Member());
    await cluster.atomic(() => here.tags.push('old'));
    await cluster.atomic(() => delete here.tags);
    expect([here.tags.length, there.tags.length]).toEqual([0, 0]);
    await cluster.atomic(() => there.tags.push('new'), 1);
    expect([[...here.tags], cluster.hashes.size]).toEqual([['new'], 1]);
  });

  test('wake a watcher when another replica stores them', async () => {
    const [here, there] = await cluster.share(new Member());
    const [held, lengths, snapshots] = [here.tags, [], []];
    cluster.memories[0].watch(
      () => held.length,
      (length) => lengths.push(length),
    );
    cluster.memories[0].store(() => here).subscribe(({ tags }) => snapshots.push(tags));
    await cluster.atomic(() => there.tags.push('x'), 1);
    expect([lengths, snapshots]).toEqual([
      [0, 1],
      [[], ['x']],
    ]);
  });
});

test('a class whose name is the former name of another can no longer be stored', async () => {
  const Old = TransactionObject('Basket')(
    class {
      old = true;
    },
  );
  TransactionObject('Cart', { formerly: ['Basket'] })(class {});
  await expect(cluster.share(new Old())).rejects.toThrow('another class has since taken the name Basket');
});

test.each([
  [{ formely: ['A'] }, '"formely" is no option'],
  [{ formerly: 'Client' }, 'must be a list of names'],
  [{ defaults: { points: 0 } }, 'must be a function'],
])('the options %j are refused', (options, problem) => {
  expect(() => TransactionObject('Refused', options)).toThrow(problem);
});

describe('a migration', () => {
  test('commits once, though every replica starts it, and again later', async () => {
    const states = await cluster.share({ cents: 3 });
    const migrateAll = () =>
      cluster.run(
        Promise.all(
          cluster.memories.map((memory, at) => memory.migrate('cents', () => (states[at].cents *= 100))),
        ),
      );
    expect(await migrateAll()).toEqual([300, undefined]);
    const slots = cluster.log.length;
    expect(await migrateAll()).toEqual([undefined, undefined]);
    expect([states[1].cents, cluster.log.length]).toEqual([300, slots]);
    expect(await cluster.atomic((tx) => [...tx.registry.keys()])).toEqual(['value']);
  });

  test('that failed has not run, and one that wrote nothing has', async () => {
    const migrate = (body, name = 'step') => cluster.run(outcomeOf(cluster.memories[0].migrate(name, body)));
    const error = new Error('not yet');
    expect(await migrate(throwing(error))).toBe(error);
    expect([await migrate((tx) => tx.commit('first')), await migrate(() => 'second')]).toEqual([
      'first',
      undefined,
    ]);
    expect(await migrate(() => {}, '')).toBeInstanceOf(InvalidArgumentError);
  });

  test('does not fail on a replica that has yet to hear that it ran', async () => {
    cluster.members[1].delay = 20;
    await cluster.run(cluster.memories[0].migrate('step', () => {}));
    expect(await cluster.run(cluster.memories[1].migrate('step', throwing(new Error())))).toBeUndefined();
  });
});
