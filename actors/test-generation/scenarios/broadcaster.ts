import type { BroadcasterInput } from '../../../machines/broadcaster.ts';
import type { ReplicaEvent } from '../../../machines/events.ts';
import type { BroadcasterFacts } from '../rules/broadcaster.ts';
import { reconfigured } from './changes.ts';
import { installed, type Scenario, tick, when } from './scenario.ts';

const input = { id: 3, life: 'me', pipeline: 2, patienceTicks: 2 };
const submit: ReplicaEvent = { type: 'submit', size: 7 };
const leaderChanged = (ballot: number): ReplicaEvent => ({ type: 'leaderChanged', ballot });
const progress = (from: number, ballot: number, deafTo?: number[]): ReplicaEvent => ({
  type: 'progress',
  from,
  decided: 0,
  ballot,
  ...(deafTo && { deafTo }),
});

const certified = (batches: string[]): ReplicaEvent => ({
  type: 'certified',
  verdicts: batches.map((batch, index) => ({ batch, judged: index + 2, aborted: [index] })),
});

function verdicts({ unsettled }: BroadcasterFacts): ReplicaEvent[] {
  const own = unsettled.map(({ batch }) => batch);
  return [
    certified(['other@0#0']),
    ...when(own.length > 0, certified(own.slice(0, 1))),
    ...when(own.length > 1, certified(own.toSpliced(1, 0, 'other@0#0'))),
  ];
}

/** The verdicts on batch 1 have been through release 1, which drops their number. */
const checkpointWith = (next: number, known: number[]): ReplicaEvent =>
  installed(6, 1, {
    records: [
      {
        session: 'me@0',
        next,
        lastSlot: 5,
        verdicts: known.map((sequence) => ({
          sequence,
          judged: sequence === 1 ? undefined : 3,
          aborted: [sequence],
        })),
      },
    ],
    evictedThrough: 3,
  });

export const broadcasterScenarios: Scenario<BroadcasterInput, BroadcasterFacts>[] = [
  {
    name: 'sending to a leader',
    input,
    depth: 11,
    offers: (facts) => [
      ...when(facts.submitted < 3, submit),
      ...[leaderChanged(101), leaderChanged(202), leaderChanged(0), tick],
      ...verdicts(facts),
    ],
  },
  {
    name: 'finding a way through another voter',
    input,
    depth: 6,
    offers: ({ submitted }) => [
      ...when(submitted === 0, submit),
      ...[
        progress(0, 101),
        progress(1, 101),
        progress(2, 101),
        progress(2, 202),
        progress(0, 0),
        progress(0, 101, [3]),
        progress(100, 303),
      ],
      ...[leaderChanged(101), tick],
      { type: 'linkDown', peer: 0 },
      { type: 'linkDown', peer: 1 },
    ],
  },
  {
    name: 'a non-voter, which may become a voter',
    input: { ...input, id: 100 },
    depth: 4,
    offers: () => [
      submit,
      progress(0, 0),
      progress(0, 101),
      progress(0, 101, [3]),
      reconfigured(3, [0, 1, 2, 3]),
    ],
  },
  {
    name: 'checkpoints and the end of a session',
    input,
    opening: [leaderChanged(101)],
    depth: 5,
    offers: (facts) => [
      submit,
      ...verdicts(facts),
      ...when(
        facts.session === 'me@0' && facts.submitted === 2,
        checkpointWith(1, [0]),
        checkpointWith(2, [1]),
      ),
      installed(6, 1),
      installed(7, 1, { records: [], evictedThrough: 4 }),
      { type: 'expired', session: 'me@0', slot: 4 },
      { type: 'expired', session: 'other@0', slot: 4 },
      { type: 'restricted', slot: 2 },
    ],
  },
];
