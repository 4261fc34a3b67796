import type { AcceptorInput } from '../../../machines/acceptor.ts';
import type { ReplicaEvent } from '../../../machines/events.ts';
import type { Received } from '../../../machines/messages.ts';
import { LOOKAHEAD_SLOTS, type Vote } from '../../../machines/vocabulary.ts';
import type { AcceptorFacts } from '../rules/acceptor.ts';
import { ballotIn } from '../rules/changes.ts';
import { reconfigured } from './changes.ts';
import { accept, installed, type Scenario, tick, valueFor, voteFor, when } from './scenario.ts';

const input = { life: 'now' };

/** With `votes` it comes from the store, and without them from a leader. */
const welcomed = (ballot: number, through: number, votes?: Vote[]): ReplicaEvent => ({
  type: 'welcomed',
  trust: { ballot, through },
  votes: votes ?? [],
  isStored: votes !== undefined,
});

const prepare = (ballot: number, promised: number, decided: number, life = 'now'): Received<'prepare'> => ({
  type: 'prepare',
  from: ballot % 100,
  campaign: `c${ballot}`,
  ballot,
  decided,
  promised,
  life,
});

const leaderVoted = (ballot: number, slot: number): ReplicaEvent => ({
  type: 'leaderVoted',
  from: ballot % 100,
  ballot,
  slot,
});

const trialVote = (decided: number, from = 1): ReplicaEvent => ({
  type: 'trialVote',
  from,
  campaign: 'c',
  decided,
});

const nextDecision = ({ learned }: AcceptorFacts): ReplicaEvent[] =>
  when(learned < 2, { type: 'decided', slot: learned + 1, value: valueFor(101, learned + 1) });

const finishedWrites = ({ stored, writes }: AcceptorFacts): ReplicaEvent[] => [
  ...when(stored < writes, { type: 'stored', write: writes }),
  ...when(stored + 1 < writes, { type: 'stored', write: stored + 1 }),
];

/** The slot that it has just learned may have changed the voters, with or without it. */
const changes = ({ learned, endSlots, isRemoved }: AcceptorFacts): ReplicaEvent[] =>
  when(
    !isRemoved && learned > (endSlots.at(-1) ?? 0),
    ...[
      [0, 1],
      [1, 2],
    ].map((voters) => reconfigured(0, voters, [...endSlots, learned])),
  );

const NEXT_EPOCH = ballotIn(1, 101);

const founded = [welcomed(0, 0, [])];

export const acceptorScenarios: Scenario<AcceptorInput, AcceptorFacts>[] = [
  {
    name: 'two proposers and a slow disk',
    input,
    opening: founded,
    depth: 4,
    offers: (facts) => [
      trialVote(0),
      prepare(101, 0, 0),
      { ...prepare(101, 0, 0), campaign: 'twin' },
      prepare(202, 0, 0),
      prepare(202, 101, 0),
      accept(101, 1),
      accept(101, 2),
      accept(202, 1),
      ...finishedWrites(facts),
    ],
  },
  {
    name: 'rival candidates while a write is under way',
    input,
    opening: [...founded, accept(101, 1)],
    depth: 4,
    offers: (facts) => [...[0, 1, 2].map((from) => trialVote(0, from)), ...finishedWrites(facts)],
  },
  {
    name: 'rival candidates while a promise is slow to be stored',
    input,
    opening: [...founded, prepare(101, 0, 0)],
    depth: 6,
    offers: (facts) => [tick, trialVote(0, 0), trialVote(0, 1), accept(101, 1), ...finishedWrites(facts)],
  },
  {
    name: 'a disk that hung over one promise',
    input,
    opening: [
      ...founded,
      prepare(101, 0, 0),
      ...Array.from({ length: 12 }, () => tick),
      { type: 'stored', write: 1 },
    ],
    depth: 11,
    offers: () => [tick, trialVote(0, 2)],
  },
  {
    name: "its own vote beside the leader's",
    input,
    opening: founded,
    depth: 5,
    offers: (facts) => [
      ...[accept(101, 1), accept(202, 1), leaderVoted(101, 1), leaderVoted(101, 2), leaderVoted(202, 1)],
      ...finishedWrites(facts),
    ],
  },
  {
    name: 'stale candidates and decided slots',
    input,
    opening: founded,
    depth: 6,
    offers: (facts) =>
      facts.stored < facts.writes
        ? finishedWrites(facts)
        : [
            trialVote(0),
            trialVote(1),
            prepare(101, 0, 0),
            prepare(101, 101, 1),
            prepare(101, 202, 1),
            prepare(202, 0, 1, 'earlier'),
            prepare(202, 101, 0),
            prepare(202, 101, 1),
            ...[1, 2, LOOKAHEAD_SLOTS, LOOKAHEAD_SLOTS + 1].map((slot) => accept(101, slot)),
            accept(202, 2),
            ...nextDecision(facts),
          ],
  },
  {
    name: 'after a restart, with or without its memory',
    input,
    depth: 5,
    offers: (facts) => [
      ...when(!facts.welcome, welcomed(101, 0, [voteFor(101, 1), voteFor(101, 3)])),
      welcomed(101, 2),
      welcomed(202, 1),
      trialVote(2),
      prepare(302, facts.promised, 2),
      accept(101, 3),
      leaderVoted(101, 3),
      ...nextDecision(facts),
      ...when(facts.learned < 2, installed(2, 1)),
      ...finishedWrites(facts),
    ],
  },
  {
    name: 'ballots of the epochs before and after a change',
    input,
    opening: [...founded, { type: 'decided', slot: 1, value: [] }],
    depth: 5,
    offers: (facts) =>
      facts.stored < facts.writes
        ? finishedWrites(facts)
        : [
            ...[101, NEXT_EPOCH].flatMap((ballot) => [prepare(ballot, facts.promised, 1), accept(ballot, 2)]),
            ...[trialVote(1), leaderVoted(101, 2)],
            ...changes(facts),
          ],
  },
  {
    name: 'welcomes from the epochs before and after a change',
    input,
    depth: 7,
    offers: (facts) =>
      facts.stored < facts.writes
        ? finishedWrites(facts)
        : [
            ...when(facts.writes < 2, welcomed(101, 1), welcomed(202, 2), welcomed(NEXT_EPOCH, 1)),
            ...when(!facts.welcome && facts.writes === 0, welcomed(ballotIn(1, 0), 0, [])),
            accept(NEXT_EPOCH, 3),
            ...nextDecision(facts),
            ...changes(facts),
          ],
  },
];
