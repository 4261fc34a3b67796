import { describe, expect, test } from 'vitest';
import { SET_ALGEBRA } from '../../../../actors/memory/handles/set-algebra.ts';
import { Cluster } from '../cluster.ts';

// Node 20 lacks these methods, so the operations are called as a handle would call them.
const { isSubsetOf, isSupersetOf, isDisjointFrom, intersection } = SET_ALGEBRA;
const SUBSETS = Array.from({ length: 8 }, (_, bits) => [0, 1, 2].filter((bit) => bits & (1 << bit)));

test('every pair of small sets gives what the definitions give', async () => {
  const [shared] = await new Cluster(1).share(SUBSETS.map((members) => new Set(members)));
  for (const [index, own] of SUBSETS.entries()) {
    for (const [otherIndex, others] of SUBSETS.entries()) {
      const common = own.filter((member) => others.includes(member));
      for (const other of [shared[otherIndex], new Set(others), new Map(others.map((key) => [key, 0]))]) {
        expect(
          [isSubsetOf, isSupersetOf, isDisjointFrom, intersection].map((it) => it(shared[index], other)),
        ).toEqual([
          common.length === own.length,
          common.length === others.length,
          common.length === 0,
          new Set(common),
        ]);
      }
    }
  }
});

test.each([
  [[1], TypeError],
  [5, TypeError],
  [{ size: 1, has: () => true }, TypeError],
  [{ size: -1, has: () => true, keys: () => [].values() }, RangeError],
])('%o is refused as the other set', (other, Class) => {
  expect(() => intersection(new Set(), other)).toThrow(Class);
});

describe.each([
  ['isSubsetOf', isSubsetOf],
  ['isSupersetOf', isSupersetOf],
  ['isDisjointFrom', isDisjointFrom],
  ['intersection', intersection],
])('%s', (_name, operation) => {
  test('never lists the larger set', () => {
    const small = new Set([1, 2]);
    const large = { size: 1e9, has: (n) => n > 0, keys: () => expect.unreachable() };
    for (const [set, other] of [
      [small, large],
      [large, small],
    ]) {
      expect(() => operation(set, other)).not.toThrow();
    }
  });
});

test("a handle has the methods exactly where the engine's own Sets do", async () => {
  const [shared] = await new Cluster(1).share(new Set([1, 2]));
  const [plain, other] = [new Set([1, 2]), new Set([2, 3])];
  for (const name of Object.keys(SET_ALGEBRA)) {
    expect([shared[name]?.(other), other[name]?.(shared)]).toEqual([
      plain[name]?.(other),
      other[name]?.(plain),
    ]);
  }
});
