import type { ReplicaEvent } from '../../../machines/events.ts';
import { MAX_VOTERS, type Membership } from '../../../machines/membership.ts';
import { ballotIn } from '../rules/changes.ts';
import type { RecoveryFacts } from '../rules/recovery-facts.ts';
import { member, membershipOf } from './changes.ts';
import {
  clusterOf,
  completions,
  hello,
  introduction,
  loaded,
  type RecoveryScenario,
  trust,
  voter,
  welcome,
} from './recovery-events.ts';
import { tick, when } from './scenario.ts';

const ours = { cluster: clusterOf() };
const formatRaised: ReplicaEvent = { type: 'formatRaised', format: 2 };
const caughtUp: ReplicaEvent = { type: 'caughtUp' };
const changed = (membership: Membership): ReplicaEvent => ({ type: 'votersChanged', membership });
const progress = (from: number, ballot: number): ReplicaEvent => ({
  type: 'progress',
  from,
  decided: 1,
  ballot,
});

/** Those of `memberships` that could come next in its log. */
const changes = ({ applied, inForce }: RecoveryFacts, ...memberships: Membership[]): ReplicaEvent[] =>
  memberships.filter(({ epoch }) => inForce > 1 && epoch === (applied?.epoch ?? 0) + 1).map(changed);

const joiner = (address: string) => voter({ id: 100, members: [], address });

/** Voter 1 restarts, and has nothing left to do but catch up. */
const restarted: ReplicaEvent[] = [
  formatRaised,
  loaded({ ...ours, trust }),
  introduction(0, ours),
  introduction(2, ours),
  { type: 'voting' },
];

const enrollingAt = (address: string): ReplicaEvent[] => [
  loaded({ token: `t${address.charCodeAt(0) - 97}` }),
  introduction(0, ours),
  { type: 'joined' },
];

const joining: RecoveryScenario[] = [
  {
    name: 'a joiner catches up, and asks to become a voter',
    input: joiner('d'),
    opening: enrollingAt('d'),
    depth: 7,
    offers: (facts) =>
      when(
        facts.id === 100,
        tick,
        ...when(facts.inForce === 1, formatRaised),
        ...changes(
          facts,
          membershipOf(1, [0, 1, 2, 3]),
          membershipOf(1, [0, 1, 2, 4]),
          membershipOf(1, [...Array(MAX_VOTERS + 1).keys()].toSpliced(3, 1)),
        ),
        ...completions(facts),
      ),
  },
  {
    name: 'a joiner has been admitted',
    input: joiner('d'),
    opening: [formatRaised, ...enrollingAt('d'), caughtUp, changed(membershipOf(1, [0, 3]))],
    depth: 5,
    offers: (facts) => [
      ...[introduction(0, ours), introduction(0, { ...ours, witnessed: [ballotIn(1, 100), 2] }), tick],
      ...completions(facts),
    ],
  },
  {
    name: 'a joiner at the address of a voter',
    input: joiner('c'),
    opening: [formatRaised, ...enrollingAt('e')],
    depth: 4,
    offers: (facts) => [
      ...[introduction(2, ours), tick],
      ...changes(facts, membershipOf(1, [0, 1, { ...member(2), since: 1, token: 't4' }])),
      ...completions(facts),
    ],
  },
  {
    name: 'a joiner starts, or restarts before it has stored its id',
    input: joiner('d'),
    opening: [formatRaised],
    depth: 4,
    offers: (facts) =>
      facts.token === ''
        ? [
            ...[loaded({ token: 't3' }), loaded({ ...ours, token: 't3' })],
            ...changes(facts, membershipOf(1, [0, 1, 2, 3])),
          ]
        : [
            ...when(!facts.cluster, introduction(0, { cluster: clusterOf('CrashStop') })),
            ...[introduction(0, ours), tick],
            ...when(facts.cluster, ...completions(facts)),
          ],
  },
];

const removing: RecoveryScenario[] = [
  {
    name: 'removing a voter',
    input: voter({ patienceTicks: 2 }),
    opening: [...restarted, caughtUp],
    depth: 4,
    offers: (facts) => [
      ...[1, 2].flatMap((id) => when(!facts.removal, { type: 'removalWanted', id })),
      ...when(
        facts.removal,
        { type: 'removalAbandoned' },
        ...[0, 2].map((from) => introduction(from, { ...ours, check: facts.checks })),
        tick,
        ...[{ lostMemory: true }, { life: 'earlier' }, { cluster: null }, { check: facts.checks - 1 }].map(
          (flaw) => introduction(0, { ...ours, check: facts.checks, ...flaw }),
        ),
        ...changes(facts, membershipOf(1, [0, 1]), membershipOf(1, [0, 2]), membershipOf(1, [0, 1, 2, 3])),
      ),
    ],
  },
  {
    name: 'removing one of two voters, or the last',
    input: voter(),
    opening: [...restarted, caughtUp, changed(membershipOf(1, [0, 1]))],
    depth: 4,
    offers: (facts) => [
      ...[0, 1].flatMap((id) => when(!facts.removal, { type: 'removalWanted', id })),
      ...[introduction(0, { ...ours, check: facts.checks }), hello(0, 't0', { check: 7 }), tick],
      ...changes(facts, membershipOf(2, [1])),
    ],
  },
  {
    name: 'being removed or replaced',
    input: voter(),
    opening: restarted,
    depth: 3,
    offers: (facts) => [
      ...changes(facts, membershipOf(1, [0, 1]), membershipOf(1, [0, { ...member(1), since: 1 }, 2])),
      introduction(0, { ...ours, directory: membershipOf(2, [0, 2]) }),
      ...[progress(0, 100), progress(0, ballotIn(1, 100)), progress(0, ballotIn(2, 100))],
      progress(100, ballotIn(2, 100)),
      ...completions(facts),
    ],
  },
];

export const changeScenarios: RecoveryScenario[] = [
  ...joining,
  ...removing,
  {
    name: 'a voter with a new address',
    input: voter({ address: 'd' }),
    opening: restarted,
    depth: 4,
    offers: (facts) => [
      tick,
      ...changes(
        facts,
        membershipOf(1, [0, { ...member(1), address: 'd' }, 2]),
        membershipOf(1, [0, 1, 2, 3]),
        membershipOf(1, [0, 2]),
      ),
      ...completions(facts),
    ],
  },
  {
    name: 'a voter that once joined restarts, and replays the epochs before its own',
    input: joiner('c'),
    opening: [formatRaised, { type: 'identified', id: 2, since: 2, members: ours.cluster.members }],
    depth: 5,
    offers: (facts) => [
      ...changes(facts, membershipOf(1, [0, 1]), membershipOf(2, [0, 1, { ...member(2), since: 2 }])),
      ...(facts.token === ''
        ? [loaded({ ...ours, trust })]
        : [introduction(0, ours), introduction(1, ours), progress(0, ballotIn(1, 100))]),
    ],
  },
  {
    name: 'an empty store among voters that have changed',
    input: voter(),
    opening: [loaded()],
    depth: 3,
    offers: (facts) => [
      ...[
        membershipOf(1, [0, 1, 2, 3]),
        membershipOf(1, [0, 2]),
        membershipOf(1, [0, { ...member(1), address: 'z' }, 2]),
        membershipOf(1, [0, { ...member(1), since: 1, token: 'lost' }, 2]),
      ].map((directory) => introduction(0, { ...ours, members: ['a'], directory })),
      introduction(2, { directory: membershipOf(2, [0, 2]) }),
      ...completions(facts),
    ],
  },
  {
    name: 'a welcome that ends with its epoch',
    input: voter(),
    opening: [formatRaised, loaded(ours)],
    depth: 6,
    offers: (facts) => [
      welcome('now'),
      introduction(0, { ...ours, lostMemory: true }),
      ...changes(facts, membershipOf(1, [0, 1, 2, 3, 4]), membershipOf(1, [1, 2])),
      ...when(facts.applied && !facts.lostMemory, { type: 'trustLapsed' }),
      ...completions(facts),
    ],
  },
  {
    name: 'greetings and dissent from voters that come and go',
    input: voter(),
    opening: [formatRaised, loaded(), introduction(0, ours), { type: 'joined' }],
    depth: 3,
    offers: (facts) => [
      ...changes(
        facts,
        membershipOf(1, [1, 2]),
        membershipOf(1, [{ ...member(0), since: 1, token: 'new' }, 1, 2]),
        membershipOf(2, [1, 2]),
      ),
      ...[hello(0, 't0'), hello(0, 'new', { since: 1 })],
      { type: 'differs', id: 0, life: 'x', slot: 7 },
    ],
  },
];
