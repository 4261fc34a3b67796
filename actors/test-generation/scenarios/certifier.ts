import type { CertifierInput } from '../../../machines/certifier/certifier.ts';
import type { ReplicaEvent } from '../../../machines/events.ts';
import type { CertifierFacts } from '../rules/certifier.ts';
import { commandEnding, membershipOf } from './changes.ts';
import { installed, type Scenario, when } from './scenario.ts';

const decisions = ({ slot }: CertifierFacts, values: string[][]): ReplicaEvent[] =>
  values.map((value) => ({ type: 'decided', slot: slot + 1, value }));

/** Verdicts come in the order in which the batches were admitted. */
function nextVerdicts({ counted }: CertifierFacts): ReplicaEvent[] {
  const verdicts = counted
    .filter(({ verdicts }) => verdicts === null)
    .slice(0, 2)
    .map(({ session, sequence }) => ({ batch: `${session}#${sequence}`, judged: 9, aborted: [sequence] }));
  return when(verdicts.length > 0, { type: 'certified', verdicts });
}

export const certifierScenarios: Scenario<CertifierInput, CertifierFacts>[] = [
  {
    name: 'duplicates and overtaking',
    input: {},
    depth: 4,
    offers: (facts) => [
      ...decisions(facts, [
        [],
        ['a@0#0'],
        ['a@0#1'],
        ['a@0#0', 'a@0#0'],
        ['a@0#1', 'b@0#0', 'a@0#0'],
        ['a@0#1', 'a@0#1'],
        ['b@0#1', 'a@0#1'],
        ['a@0#2'],
      ]),
      ...nextVerdicts(facts),
    ],
  },
  {
    name: 'more sessions than the table holds',
    input: { maxSessions: 2 },
    opening: [{ type: 'decided', slot: 1, value: ['a@0#0'] }],
    depth: 4,
    offers: (facts) => [
      ...decisions(facts, [['a@0#0'], ['a@0#1'], ['b@0#0'], ['c@1#0'], ['d@0#0', 'e@1#0']]),
      ...nextVerdicts(facts),
    ],
  },
  {
    name: 'after a checkpoint',
    input: { maxSessions: 2 },
    opening: [
      installed(5, 1, {
        records: [
          { session: 'a@0', next: 1, lastSlot: 4, verdicts: [{ sequence: 0, judged: 1, aborted: [] }] },
        ],
        evictedThrough: 3,
      }),
    ],
    depth: 3,
    offers: (facts) => [
      ...decisions(facts, [['a@0#0'], ['a@0#1'], ['b@2#0'], ['c@3#0']]),
      ...nextVerdicts(facts),
    ],
  },
  {
    name: "a reader's batches",
    input: { maxSessions: 1 },
    depth: 3,
    offers: (facts) => [
      ...decisions(facts, [['a@0#0'], ['a@0#1'], ['_r@0#0'], ['_r@0#3', '_s@0#0']]),
      ...nextVerdicts(facts),
    ],
  },
  {
    name: 'raising the format',
    input: {},
    depth: 3,
    offers: (facts) => [
      ...decisions(facts, [
        ['format!2'],
        ['limit!4096', 'collect!'],
        ['a@0#0', 'format!2', 'a@0#1'],
        ['a@0#0'],
      ]),
      ...nextVerdicts(facts),
    ],
  },
  {
    name: 'a long session',
    input: {},
    opening: [{ type: 'decided', slot: 1, value: [0, 1, 2, 3, 4, 5].map((sequence) => `a@0#${sequence}`) }],
    depth: 6,
    offers: nextVerdicts,
  },
  {
    name: 'rival changes of the voters',
    input: {},
    depth: 3,
    offers: (facts) => [
      ...decisions(facts, [
        [commandEnding(0, [0, 1])],
        ['a@0#0', commandEnding(0, [0, 1, 2, 3]), commandEnding(0, [1, 2]), 'a@0#1'],
        [commandEnding(0, [0, 2]), commandEnding(1, [0])],
        [commandEnding(1, [1])],
      ]),
      ...when(facts.endSlots.length <= 1, installed(facts.slot + 1, 1, undefined, membershipOf(1, [0, 1]))),
    ],
  },
];
