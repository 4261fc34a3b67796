import { transformSync } from 'esbuild';
import { SimulatedCluster } from 'paxos-stm/testing';
import { expect, test } from 'vitest';
import { bootWith, loadLibrary } from '../../../support/separate-library.ts';

/** Three voters, each of which runs its own build of a program. A build returns the classes that it marks. */
class Deployment {
  cluster = new SimulatedCluster();
  voters = [];
  warnings = [];

  async deploy(build, ...ids) {
    const ignore = () => {};
    const warn = (_details, message) => this.warnings.push(message);
    const logger = { debug: ignore, info: ignore, warn, error: warn };
    for (const id of ids) {
      this.voters[id]?.crash();
      const library = loadLibrary();
      this.voters[id] = { library, ...build(library), ...bootWith(library, this.cluster, id, { logger }) };
    }
    await this.cluster.settle(Promise.all(this.voters.map(({ started }) => started)));
    for (const voter of this.voters)
      voter.all = await this.cluster.settle(voter.stm.shared('all', () => new Map()));
    return this;
  }

  atomic(id, body) {
    const voter = this.voters[id];
    return this.cluster.settle(voter.stm.atomic(() => body(voter.all, voter), { fresh: true }));
  }

  async expectOneState() {
    for (const id of this.voters.keys()) await this.atomic(id, () => {});
    expect(new Set(this.voters.map(({ stm }) => stm.stateHash())).size).toBe(1);
    expect(this.voters.map(({ stm }) => stm.status().phase)).toEqual(['running', 'running', 'running']);
  }
}

const oldBuild =
  (options) =>
  ({ TransactionObject }) => ({
    Person: TransactionObject(
      'Client',
      options,
    )(
      class {
        spent = 0;
        buy(price) {
          this.spent += price;
        }
      },
    ),
  });

const newBuild = ({ TransactionObject }) => ({
  Person: TransactionObject('Customer', { formerly: ['Client'], defaults: () => ({ points: 0, tags: [] }) })(
    class {
      spent = 0;
      points = 0;
      tags = [];
      buy(price) {
        this.spent += price;
        this.points++;
        this.tags.push(price);
      }
    },
  ),
});

const add =
  (name) =>
  (all, { Person }) =>
    void all.set(name, new Person());
const buy = (name, price) => (all) => all.get(name).buy(price);
const describe =
  (name) =>
  (all, { Person }) => [all.get(name) instanceof Person, JSON.stringify(all.get(name))];

test('old and new versions of a class run side by side, on one state', async () => {
  const site = await new Deployment().deploy(oldBuild({ formerly: ['Customer'] }), 0, 1, 2);
  for (const name of ['ann', 'bob']) await site.atomic(0, add(name));
  await site.cluster.settle(site.voters[2].stm.commit());

  await site.deploy(newBuild, 0);
  expect(await site.atomic(0, describe('ann'))).toEqual([true, '{"spent":0,"points":0,"tags":[]}']);
  expect(await site.atomic(1, describe('ann'))).toEqual([true, '{"spent":0}']);
  await site.expectOneState();

  await site.atomic(0, add('cy'));
  await site.atomic(1, add('di'));
  await site.deploy(newBuild, 1);
  const purchases = ['ann', 'cy', 'di'].flatMap((name) =>
    site.voters.map(({ stm, all }) => stm.atomic(() => buy(name, 5)(all), { fresh: true })),
  );
  await site.cluster.settle(Promise.all(purchases));
  await site.expectOneState();

  await site.deploy(newBuild, 2);
  for (const name of ['ann', 'cy', 'di']) {
    expect(await site.atomic(2, describe(name))).toEqual([true, '{"spent":15,"points":2,"tags":[5,5]}']);
  }
  expect(await site.atomic(2, describe('bob'))).toEqual([true, '{"spent":0,"points":0,"tags":[]}']);
  await site.expectOneState();

  await site.deploy(oldBuild(), 0);
  await site.atomic(0, buy('ann', 1));
  expect(await site.atomic(0, describe('cy'))).toEqual([false, '{"spent":15,"points":2,"tags":[5,5]}']);
  expect(await site.atomic(1, describe('ann'))).toEqual([true, '{"spent":16,"points":2,"tags":[5,5]}']);
  await site.expectOneState();
});

test('builds whose defaults differ agree on whichever is stored first', async () => {
  const withDefault = (extra) => oldBuild({ defaults: () => ({ extra }) });
  const site = await new Deployment().deploy(oldBuild(), 0, 1, 2);
  await site.atomic(2, add('ann'));
  await site.deploy(withDefault({ list: [1] }), 0);
  await site.deploy(withDefault(['other']), 1);
  expect(await site.atomic(1, (all) => [...all.get('ann').extra])).toEqual(['other']);
  await site.atomic(0, (all) => all.get('ann').extra.list.push(2));
  for (const id of [0, 1, 2]) {
    expect(await site.atomic(id, describe('ann'))).toEqual([true, '{"spent":0,"extra":{"list":[1,2]}}']);
  }
  await site.expectOneState();
});

function minifiedBuild(nameOf) {
  const source = `return function build({ TransactionObject }) {
    class Invoice { kind() { return 'invoice'; } }
    class Refund { kind() { return 'refund'; } }
    return { Invoice: ${nameOf('Invoice')}(Invoice), Refund: ${nameOf('Refund')}(Refund) };
  }`;
  return new Function(transformSync(source, { minify: true }).code)();
}

test('names that a minifier has made are noticed, and the remedy works', async () => {
  const site = await new Deployment().deploy(
    minifiedBuild(() => 'TransactionObject'),
    0,
    1,
    2,
  );
  await site.atomic(0, (all, { Invoice }) => void all.set('first', new Invoice()));
  const remedies = site.warnings.flatMap(
    (text) => /looks minified.*formerly: \['(.+?)'\]/.exec(text)?.[1] ?? [],
  );
  const [invoice, refund] = remedies;
  expect(remedies).toEqual([invoice, refund, invoice, refund, invoice, refund]);

  site.warnings = [];
  const formerly = { Invoice: invoice, Refund: refund };
  await site.deploy(
    minifiedBuild((name) => `TransactionObject('${name}', { formerly: ['${formerly[name]}'] })`),
    0,
  );
  expect(await site.atomic(0, (all) => all.get('first').kind())).toBe('invoice');
  expect(site.warnings.join()).not.toContain('minified');
});

test('a class that takes the former name of another is noticed', async () => {
  const site = await new Deployment().deploy((library) => [newBuild(library), oldBuild()(library)], 0, 1, 2);
  expect(site.warnings.join()).toContain('"Client" is a former name of the class "Customer"');
});
