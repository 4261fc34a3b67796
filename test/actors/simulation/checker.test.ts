import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { findAnomaly } from '../../../actors/simulation/soak/checker.ts';
import { History } from '../../../actors/simulation/soak/history.ts';

const [X, Y] = [0, 1];
const append = (key, item) => ({ type: 'append', key, item });
const read = (key, ...items) => ({ type: 'read', key, items });
const call = (steps, traits = {}) => ({ steps, isFresh: false, outcome: 'committed', ...traits });
const fresh = (...steps) => call(steps, { isFresh: true });

/** The calls of one round overlap. Each round ends before the next begins. */
function historyOf(...rounds) {
  const history = new History();
  for (const round of rounds) {
    const calls = [round].flat();
    const begun = calls.map((each) =>
      history.begin(each.client ?? `client ${history.operations.length}`, each),
    );
    for (const [index, operation] of begun.entries()) history.end(operation, calls[index].outcome);
  }
  return history.operations;
}

describe('finds a planted', () => {
  test.each([
    [
      'lost update',
      'not serializable',
      [[call([read(X), append(X, 1)]), call([read(X), append(X, 2)])], fresh(read(X, 1, 2))],
    ],
    [
      'overwritten append',
      'not serializable',
      [[call([read(X), append(X, 1)]), call([read(X), append(X, 2)])], fresh(read(X, 2))],
    ],
    ['write skew', 'not serializable', [[call([read(X), append(Y, 1)]), call([read(Y), append(X, 2)])]]],
    ['aborted read', 'aborted read', [call([append(X, 1)], { outcome: 'failed' }), call([read(X, 1)])]],
    ['stale fresh read', 'stale', [call([append(X, 1)]), fresh(read(X)), fresh(read(X, 1))]],
    ['lost commit', 'stale', [call([append(X, 1)]), call([append(X, 2)]), fresh(read(X, 2))]],
    ['stale read in a writer', 'stale', [call([append(X, 1)]), call([read(X), append(Y, 2)])]],
    ['read from the future', 'stale', [fresh(read(X, 1)), call([append(X, 1)])]],
    ['reversal of two commits', 'stale', [call([append(X, 1)]), call([append(X, 2)]), call([read(X, 2, 1)])]],
    [
      "read that misses its own replica's commit",
      'stale',
      [call([append(X, 1)], { client: 'a' }), call([read(X)], { client: 'a' })],
    ],
    [
      'fresh read behind an earlier local one',
      'stale',
      [call([append(X, 1)], { outcome: 'unknown' }), call([read(X, 1)]), fresh(read(X))],
    ],
    [
      'half of a transaction',
      'not serializable',
      [[call([append(X, 1), append(Y, 2)]), call([read(X, 1), read(Y)])]],
    ],
    [
      'half of a transaction of unknown outcome',
      'not serializable',
      [call([append(X, 1), append(Y, 2)], { outcome: 'unknown' }), call([read(X, 1), read(Y)])],
    ],
    ['intermediate read', 'not serializable', [[call([append(X, 1), append(X, 2)]), call([read(X, 1)])]]],
    [
      'write cycle',
      'not serializable',
      [
        [call([append(X, 1), append(Y, 1)]), call([append(X, 2), append(Y, 2)])],
        call([read(X, 1, 2), read(Y, 2, 1)]),
      ],
    ],
    [
      'long fork',
      'not serializable',
      [
        [
          call([append(X, 1)]),
          call([append(Y, 2)]),
          call([read(X, 1), read(Y)]),
          call([read(X), read(Y, 2)]),
        ],
      ],
    ],
    [
      'split brain',
      'diverging reads',
      [[call([append(X, 1)]), call([append(X, 2)]), call([read(X, 1)]), call([read(X, 2)])]],
    ],
    ['second effect of one call', 'duplicate item', [call([append(X, 1)]), call([read(X, 1, 1)])]],
    ['item that nobody appended', 'phantom item', [call([append(Y, 1)]), call([read(X, 1)])]],
    ['call blind to its own append', 'own writes misread', [call([append(X, 1), read(X)])]],
    ['call that sees its own later append', 'own writes misread', [call([read(X, 1), append(X, 1)])]],
    ['non-repeatable read', 'own writes misread', [[call([append(X, 1)]), call([read(X), read(X, 1)])]]],
    [
      "reversal of one call's appends",
      'appends out of order',
      [call([append(X, 1), append(X, 2)]), fresh(read(X, 2, 1))],
    ],
    [
      "loss of one call's first append",
      'appends out of order',
      [call([append(X, 1), append(X, 2)]), fresh(read(X, 2))],
    ],
  ])('%s', (_, kind, rounds) => {
    expect(findAnomaly(historyOf(...rounds))?.kind).toBe(kind);
  });
});

describe('accepts', () => {
  test.each([
    ['a local read that lags behind another replica', [call([append(X, 1)]), call([read(X)])]],
    ['a fresh read that overlaps the commit it misses', [[call([append(X, 1)]), fresh(read(X))]]],
    ['an unknown outcome that never shows', [call([append(X, 1)], { outcome: 'unknown' }), fresh(read(X))]],
    [
      'an unknown outcome that shows late',
      [call([append(X, 1)], { outcome: 'unknown' }), fresh(read(X)), fresh(read(X, 1))],
    ],
    ['a failed call that leaves nothing', [call([append(X, 1)], { outcome: 'failed' }), fresh(read(X))]],
  ])('%s', (_, rounds) => {
    expect(findAnomaly(historyOf(...rounds))).toBeUndefined();
  });

  test('a history too long for recursion', () => {
    const rounds = Array.from({ length: 20_000 }, (_, key) => call([append(key, 1)], { client: 'a' }));
    expect(findAnomaly(historyOf(...rounds))).toBeUndefined();
  });
});

test('explains an anomaly by the calls that form it', () => {
  const history = historyOf(call([append(X, 1)]), call([append(Y, 2)]), fresh(read(X)));
  const { explanation } = findAnomaly(history);
  expect(explanation).toContain('(committed): append 1 to list 0\n    ended before the start of');
  expect(explanation).toContain('(fresh, committed): read list 0 as []\n    did not see');
  expect(explanation).not.toContain('append 2');
});

describe('agrees with a search through all serial orders', () => {
  const permutationsOf = (items) =>
    items.length === 0
      ? [[]]
      : items.flatMap((item, index) =>
          permutationsOf(items.toSpliced(index, 1)).map((rest) => [item, ...rest]),
        );

  function execute(steps, lists) {
    return steps.map((step) => {
      if (step.type === 'read') return read(step.key, ...lists[step.key]);
      lists[step.key].push(step.item);
      return step;
    });
  }

  function explains(order) {
    const lists = [[], []];
    return order.every(
      ({ steps, endedAt }, index) =>
        JSON.stringify(execute(steps, lists)) === JSON.stringify(steps) &&
        order.slice(0, index).every(({ beganAt }) => beganAt < endedAt),
    );
  }

  const plans = fc.array(
    fc.record({
      steps: fc.array(fc.tuple(fc.boolean(), fc.nat(1)), { minLength: 1, maxLength: 3 }),
      lag: fc.constantFrom(0, 0, 1, 2),
      beganAt: fc.nat(9),
      duration: fc.nat(9),
    }),
    { minLength: 2, maxLength: 4 },
  );

  /** A faulty store: each call reads a state that may be some commits old. */
  function run(calls) {
    const states = [[[], []]];
    const operations = calls.map(({ steps: drawn, lag, beganAt, duration }, index) => {
      const steps = drawn.map(([isRead, key], step) => (isRead ? read(key) : append(key, 10 * index + step)));
      const seen = execute(steps, structuredClone(states[Math.max(0, index - lag)]));
      states.push(structuredClone(states[index]));
      execute(steps, states.at(-1));
      const times = { beganAt: beganAt + index / 10, endedAt: beganAt + duration + 0.5 + index / 10 };
      return { ...fresh(...seen), client: `${index}`, ...times };
    });
    const last = fresh(...execute([read(X), read(Y)], states.at(-1)));
    return [...operations, { ...last, client: 'last', beganAt: 99, endedAt: 100 }];
  }

  test('on small histories of a store that reads stale states', () => {
    const verdicts = { sound: 0, unsound: 0 };
    const property = fc.property(plans, (calls) => {
      const history = run(calls);
      const isSound = permutationsOf(history).some(explains);
      verdicts[isSound ? 'sound' : 'unsound']++;
      expect(findAnomaly(history) === undefined).toBe(isSound);
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
    expect(Math.min(verdicts.sound, verdicts.unsound)).toBeGreaterThan(200);
  });
});
