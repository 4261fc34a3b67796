import { inspect } from 'node:util';
import _ from 'lodash';
import { copyOf } from 'paxos-stm';
import { describe, expect, test } from 'vitest';
import { Cluster, seededRandom } from '../cluster.ts';

const PRIMITIVES = [
  0,
  -0,
  1,
  2,
  -7,
  1.5,
  Number.NaN,
  2 ** 40,
  'a',
  'b',
  '',
  '1',
  '\ud800',
  3n,
  true,
  null,
  undefined,
];
const NAMES = [
  'a',
  'b',
  'c',
  '0',
  '1',
  '10',
  '-1',
  '01',
  '4294967295',
  'length',
  'constructor',
  'toString',
  'then',
];
const MANY_KEYS = Array.from({ length: 40 }, (_, index) => `key ${index}`);

/** Draws arguments. Two with one seed draw equal ones, for the plain side and the shared side. */
function drawing(seed) {
  const random = seededRandom(seed);
  const below = (limit) => Math.floor(random() * limit);
  const pick = (list) => list[below(list.length)];
  const value = () =>
    below(5) ? pick(PRIMITIVES) : pick([{ n: below(9) }, [below(9)], new Set([1]), new Date(7)]);
  return {
    below,
    pick,
    value,
    values: () => Array.from({ length: pick([0, 1, 1, 2, 3, 9]) }, value),
    index: () => (below(8) ? below(16) - 4 : pick([undefined, Number.NaN, 1.5, '2', Infinity, -Infinity])),
    name: () => pick(below(3) ? NAMES : MANY_KEYS),
    key: () => pick(below(2) ? PRIMITIVES : MANY_KEYS),
  };
}

/** Shows holes, -0, order, aliases and cycles. */
const show = (value) =>
  inspect(value, { depth: null, maxArrayLength: null, breakLength: Infinity }).replace(/\*\d+/g, '*');
const isNumber = (value) => typeof value === 'number';
const byText = (a, b) => show(a).localeCompare(show(b));
const callWith = (argumentsOf, names) =>
  Object.fromEntries(names.split(' ').map((name) => [name, (it, draw) => it[name](...argumentsOf(draw))]));
const listing = (names) =>
  Object.fromEntries(names.split(' ').map((name) => [name, (it) => [...it[name]()]]));
const visits = (it) => {
  const seen = [];
  it.forEach((value, key, whole) => void seen.push([value, key, whole === it]));
  return seen;
};

const ARRAY = {
  ...callWith(() => [], 'pop shift reverse toReversed flat join'),
  ...callWith((draw) => draw.values(), 'push unshift concat'),
  ...callWith((draw) => [draw.index(), draw.index(), draw.index()], 'at slice copyWithin'),
  ...callWith(
    (draw) => [draw.index(), draw.index(), ...draw.values()].slice(0, draw.below(6)),
    'splice toSpliced',
  ),
  ...callWith(
    (draw) => [draw.value(), draw.index()].slice(0, 1 + draw.below(2)),
    'includes indexOf lastIndexOf',
  ),
  ...callWith(() => [isNumber], 'every some filter find findIndex findLast findLastIndex map flatMap'),
  ...callWith(() => [(all, value, index) => [...all, value, index], []], 'reduce reduceRight'),
  ...callWith(() => [byText], 'sort toSorted'),
  ...callWith((draw) => [draw.value(), draw.index(), draw.index()], 'fill'),
  ...callWith((draw) => [draw.index(), draw.value()], 'with'),
  ...callWith(() => [], 'toString toLocaleString'),
  ...listing('keys values entries'),
  forEach: visits,
  assign: (it, draw) => Reflect.set(it, draw.below(it.length + 3), draw.value()),
  remove: (it, draw) => delete it[draw.below(10)],
  resize: (it, draw) => Reflect.set(it, 'length', draw.below(14) - 1),
  alias: (it, draw) => it.push(it[draw.below(5)]),
  findOwn: (it, draw) => it.indexOf(it[draw.below(5)]),
  borrowed: (it, draw) => Array.prototype[draw.pick(['shift', 'unshift', 'splice'])].call(it, 1, 1),
  reflect: (it) => [
    Array.isArray(it),
    Object.keys(it),
    Object.getOwnPropertyDescriptors(it),
    2 in it,
    [...it],
  ],
  nested: (it) => it.find(Array.isArray)?.push(1),
};

const churn = (add) => (it, draw) => {
  const seen = [];
  for (const key of it.keys()) {
    if (seen.push(key) > 60) break;
    if (draw.below(3) === 0) it.delete(draw.below(2) ? key : draw.key());
    if (draw.below(3) === 0) add(it, draw.key());
    if (draw.below(60) === 0) it.clear();
  }
  return seen;
};

const COLLECTION = {
  ...callWith((draw) => [draw.key()], 'has delete'),
  ...listing('keys values entries'),
  clear: (it, draw) => draw.below(4) || it.clear(),
  forEach: visits,
  size: (it) => [it.size, [...it], Object.keys(it), String(it)],
  removeFirst: (it) => it.delete(it.keys().next().value),
  resume: (it) => {
    const keys = it.keys();
    const [first] = keys;
    return [first, ...keys];
  },
};

const MAP = {
  ...COLLECTION,
  get: (it, draw) => it.get(draw.key()),
  set: (it, draw) => it.set(draw.key(), draw.value()) === it,
  setMany: (it, draw) => Array.from({ length: 12 }, () => it.set(draw.key(), 1).size),
  objectKey: (it, draw) => {
    const key = { n: draw.below(9) };
    return [it.has(key), it.set(key, key).get(key), it.size];
  },
  churn: churn((it, key) => it.set(key, 0)),
};

const SET = {
  ...COLLECTION,
  add: (it, draw) => it.add(draw.value()) === it,
  addMany: (it, draw) => Array.from({ length: 12 }, () => it.add(draw.key()).size),
  churn: churn((it, key) => it.add(key)),
};

const OBJECT = {
  get: (it, draw) => it[draw.name()],
  set: (it, draw) => Reflect.set(it, draw.name(), draw.value()),
  remove: (it, draw) => delete it[draw.name()],
  has: (it, draw) => [draw.name() in it, Object.hasOwn(it, draw.name())],
  assign: (it, draw) =>
    Object.assign(it, { [draw.name()]: draw.value(), [draw.name()]: draw.value() }) === it,
  defineProperty: (it, draw) =>
    Object.defineProperty(it, draw.name(), {
      value: draw.value(),
      writable: true,
      enumerable: true,
      configurable: true,
    }),
  cycle: (it, draw) => Reflect.set(it, draw.name(), it),
  statics: (it) =>
    'keys values entries getOwnPropertyNames getOwnPropertySymbols getOwnPropertyDescriptors isFrozen isSealed isExtensible'
      .split(' ')
      .map((name) => Object[name](it)),
  inherited: (it, draw) =>
    'hasOwnProperty propertyIsEnumerable isPrototypeOf toString'
      .split(' ')
      .map((name) => Object.prototype[name].call(it, draw.name())),
  spread: (it) => [{ ...it }, Object.getPrototypeOf(it) === Object.prototype],
  forIn: (it) => {
    const keys = [];
    for (const key in it) keys.push(key);
    return keys;
  },
  json: (it) => JSON.stringify(it),
};

const isOdd = (value) => value % 2 === 1;
const TYPED_ARRAY = {
  ...callWith(() => [], 'reverse sort toReversed toSorted join toString'),
  ...callWith((draw) => [draw.index(), draw.index(), draw.index()], 'at slice subarray copyWithin fill with'),
  ...callWith((draw) => [draw.below(9)], 'includes indexOf lastIndexOf'),
  ...callWith(() => [isOdd], 'every some filter find findIndex findLast findLastIndex map'),
  ...callWith(() => [(sum, value) => sum + value], 'reduce reduceRight'),
  ...callWith((draw) => [[draw.below(999), draw.below(9)], draw.below(9)], 'set'),
  ...listing('keys values entries'),
  forEach: visits,
  assign: (it, draw) => Reflect.set(it, draw.below(10), draw.pick([300, -1, 1.5, '7', 3n, undefined])),
  throughView: (it, draw) => it.subarray(2).subarray(1, 4).fill(draw.below(9)),
  reflect: (it) => [it.length, it.byteLength, Object.entries(it), 9 in it, it[9], Buffer.from(it)],
};

const BUFFER = {
  ...TYPED_ARRAY,
  ...callWith((draw) => [draw.below(999), draw.below(12)], 'writeUInt16BE writeInt32LE'),
  ...callWith((draw) => [draw.below(8)], 'readUInt16BE'),
  ...callWith(() => [], 'swap16 toJSON'),
  write: (it, draw) => [it.write('hé', draw.below(6)), it.toString('hex')],
};

const DATE = {
  ...callWith(
    (draw) => [draw.below(12) ? draw.below(50) : Number.NaN],
    Object.getOwnPropertyNames(Date.prototype)
      .filter((name) => /^(set|get|to[^L]|valueOf)/.test(name))
      .join(' '),
  ),
  convert: (it) => [+it, `${it}`, new Date(it), structuredClone(it), it instanceof Date],
};

/** Calls lodash's functions with the subject as their first argument. */
const lodashWith = (argumentsOf, names) =>
  Object.fromEntries(
    names.split(' ').map((name) => [`_.${name}`, (it, draw) => _[name](it, ...argumentsOf(draw))]),
  );
const kindOf = (value) => typeof value;
const drawnTest = (draw) => draw.pick([isNumber, _.isObject, _.isString, { n: 1 }]);

const LODASH_ON_ANY = {
  ...lodashWith(
    () => [],
    'clone cloneDeep size isEmpty toArray toPairs keys values isMap isSet isDate isArray isPlainObject',
  ),
  '_.isEqual': (it, draw) => [
    _.isEqual(it, copyOf(it)),
    _.isEqual(copyOf(it), it),
    _.isEqual(it, draw.value()),
  ],
  '_.isMatch': (it) => _.isMatch({ it }, { it: copyOf(it) }),
  '_.merge into': (it) => _.merge({}, { it }),
};

const LODASH_ON_COLLECTIONS = {
  ...LODASH_ON_ANY,
  ...lodashWith((draw) => [drawnTest(draw)], 'every some filter reject partition find findLast'),
  ...lodashWith(
    () => [kindOf],
    'map flatMap flatMapDeep countBy groupBy keyBy sortBy orderBy forEach forEachRight',
  ),
  ...lodashWith(() => [(all, value, key) => [...all, value, key], []], 'reduce reduceRight'),
  ...lodashWith((draw) => [draw.value()], 'includes'),
  ...lodashWith(() => ['valueOf'], 'invokeMap'),
  '_.shuffle': (it) => [_.shuffle(it).map(show).sort(), _.sampleSize(it, 2).length],
};

const LODASH_ARRAY = {
  ...LODASH_ON_COLLECTIONS,
  ...callWith((draw) => draw.values(), 'push unshift'),
  ...lodashWith(() => [], 'compact flatten flattenDeep uniq reverse head last tail initial'),
  ...lodashWith((draw) => [draw.index()], 'chunk drop dropRight take takeRight nth'),
  ...lodashWith((draw) => [drawnTest(draw)], 'remove findIndex findLastIndex dropWhile takeRightWhile'),
  ...lodashWith((draw) => draw.values(), 'pull without concat'),
  ...lodashWith((draw) => [draw.values()], 'pullAll difference intersection union xor zip'),
  ...lodashWith((draw) => [draw.values(), _.isEqual], 'pullAllWith differenceWith unionWith'),
  ...lodashWith((draw) => [draw.below(6), draw.below(6)], 'pullAt at slice'),
  ...lodashWith((draw) => [draw.value(), draw.index(), draw.index()], 'fill'),
};

const LODASH_OBJECT = {
  ...LODASH_ON_COLLECTIONS,
  ...lodashWith((draw) => [draw.name()], 'get has pick omit unset'),
  ...lodashWith((draw) => [[`nested ${draw.below(3)}`, 'list', draw.below(3)], draw.value()], 'set'),
  '_.set flat': (it, draw) => _.set(it, draw.name(), draw.value()),
  ...lodashWith((draw) => [{ [draw.name()]: draw.value() }], 'assign defaults'),
  ...lodashWith((draw) => [{ [`nested ${draw.below(3)}`]: { list: [draw.below(9)] } }], 'merge defaultsDeep'),
  ...lodashWith(() => [kindOf], 'mapValues mapKeys invertBy'),
  ...lodashWith(() => [isNumber], 'pickBy omitBy findKey'),
};

/** lodash takes an object with a `length` for an array, and would walk 2 ** 40 elements of it. */
const withoutLength = (operations) =>
  _.mapValues(
    operations,
    (operate) => (it, draw) => operate(it, { ...draw, name: () => draw.name().replace('length', 'size') }),
  );

function outcomesOf(operations, subject, seed) {
  const draw = drawing(seed);
  const names = Object.keys(operations);
  return Array.from({ length: 1 + draw.below(6) }, () => {
    const name = draw.pick(names);
    try {
      return `${name}: ${show(operations[name](subject, draw))}`;
    } catch (error) {
      return `${name} throws ${error.name}`;
    }
  });
}

const SUBJECTS = [
  ['Array', ARRAY, () => [1, 'a', { n: 1 }]],
  ['Map', MAP, () => new Map([['a', 1]])],
  ['Set', SET, () => new Set(['a'])],
  ['Object', OBJECT, () => ({ a: 1 })],
  ['Int16Array', TYPED_ARRAY, () => Int16Array.of(5, 4, 3, 2, 1, 0, 7, 8)],
  ['Buffer', BUFFER, () => Buffer.from('abcdefghijkl')],
  ['Date', { ...DATE, ...LODASH_ON_ANY }, () => new Date(1234)],
  ['Array under lodash', LODASH_ARRAY, () => [1, 'a', { n: 1 }, [2], new Map([[1, 2]])]],
  ['Object under lodash', withoutLength(LODASH_OBJECT), () => ({ a: 1, b: { n: 1 }, c: new Set([1]) })],
  ['Map under lodash', { ...MAP, ...LODASH_ON_ANY }, () => new Map([['a', { n: 1 }]])],
  ['Set under lodash', { ...SET, ...LODASH_ON_ANY }, () => new Set(['a', [1]])],
];

describe.each(SUBJECTS)('a shared %s', (_name, operations, create) => {
  test('behaves as a plain one, on the writer and elsewhere, with rollbacks mixed in', async () => {
    for (let seed = 1; seed <= 12; seed++) {
      const cluster = new Cluster(2, seed);
      const shared = await cluster.share(create());
      const plain = create();
      const draw = drawing(seed);
      for (let round = 0; round < 50; round++) {
        const [steps, writer, rollsBack] = [seed * 1000 + round, draw.below(2), draw.below(3) === 0];
        let outcomes = [];
        const body = (tx) => {
          outcomes = outcomesOf(operations, shared[writer], steps);
          if (rollsBack) tx.rollback();
        };
        await cluster.atomic(body, writer).catch((error) => expect(error.name).toBe('RollbackError'));
        const where = `seed ${seed}, round ${round}`;
        expect(outcomes, where).toEqual(outcomesOf(operations, rollsBack ? copyOf(plain) : plain, steps));
        expect(shared.map(show), where).toEqual([show(plain), show(plain)]);
      }
      expect(cluster.hashes.size).toBe(1);
    }
  });

  test('behaves as a plain one in the body that first stores it', async () => {
    const cluster = new Cluster(2);
    const [here, there] = await cluster.share({ subject: undefined });
    for (let seed = 1; seed <= 150; seed++) {
      const plain = create();
      const outcomes = await cluster.atomic(() => {
        here.subject = create();
        return outcomesOf(operations, here.subject, seed);
      });
      expect(outcomes, `seed ${seed}`).toEqual(outcomesOf(operations, plain, seed));
      expect(show(there.subject), `seed ${seed}`).toBe(show(plain));
    }
  });
});

test.each([
  [Array, ARRAY],
  [Map, MAP],
  [Set, SET],
])('the operations above cover every method of %o', (Class, operations) => {
  const newerThanNode20 = /^(getOrInsert|union|intersection|difference|symmetricDifference|is[A-Z])/;
  const untested = Object.getOwnPropertyNames(Class.prototype).filter(
    (name) => name !== 'length' && !(name in operations) && !newerThanNode20.test(name),
  );
  expect(untested).toEqual([]);
});
