import type { ReplicaEvent } from '../../../machines/events.ts';
import type { LearnerInput } from '../../../machines/learner.ts';
import { LOOKAHEAD_SLOTS } from '../../../machines/vocabulary.ts';
import { ballotIn } from '../rules/changes.ts';
import type { LearnerFacts } from '../rules/learner.ts';
import { commandEnding, membershipOf, reconfigured } from './changes.ts';
import { accept, commit, installed, type Scenario, tick, valueFor, when } from './scenario.ts';

const entries = (first: number, last: number, decided: number): ReplicaEvent => ({
  type: 'entries',
  from: 2,
  first,
  values: Array.from({ length: last - first + 1 }, (_, at) => valueFor(902, first + at)),
  decided,
});

const progress = (from: number, decided: number, deafTo?: number[]): ReplicaEvent => ({
  type: 'progress',
  from,
  decided,
  ballot: 0,
  ...(deafTo && { deafTo }),
});

const catchingUp = ({ delivered }: LearnerFacts): ReplicaEvent[] => [
  ...[progress(1, 1), progress(2, 3), progress(100, 9), entries(1, 1, 3), entries(2, 3, 3), tick],
  { type: 'compacted', from: 2, through: 1 },
  { type: 'linkDown', peer: 2 },
  ...when(delivered < 2, installed(2, 2)),
];

const change = [commandEnding(0, [1, 2])];

export const learnerScenarios: Scenario<LearnerInput, LearnerFacts>[] = [
  {
    name: 'proposals and commits of two ballots, in any order',
    input: { subscribes: false },
    depth: 5,
    offers: () => [
      ...[100, 201].flatMap((ballot) =>
        [1, 2].flatMap((slot) => [accept(ballot, slot), commit(ballot, slot)]),
      ),
      ...[entries(1, 1, 1), entries(1, 2, 2), entries(2, 2, 2)],
    ],
  },
  {
    name: 'slots that its own acceptor finds chosen',
    input: { subscribes: false },
    depth: 5,
    offers: () => [
      ...[accept(100, 1), accept(100, 2), accept(201, 1), commit(100, 2)],
      ...[1, 2].map((slot): ReplicaEvent => ({ type: 'chosen', ballot: 100, slot })),
    ],
  },
  {
    name: 'a voter catches up',
    input: { subscribes: false },
    depth: 8,
    offers: (facts) => [
      ...catchingUp(facts),
      commit(100, 2),
      { type: 'linkUp', peer: 1 },
      { type: 'joined' },
    ],
  },
  {
    name: 'voters that fall silent, or do not hear it',
    input: { subscribes: false, id: 0, voters: 3, patienceTicks: 1 },
    depth: 5,
    offers: () => [
      ...[tick, progress(1, 0), progress(1, 1), progress(2, 2, [0]), progress(2, 2, [1])],
      { type: 'linkUp', peer: 2 },
    ],
  },
  {
    name: 'a source that never answers',
    input: { subscribes: false, id: 0, voters: 5, patienceTicks: 9 },
    opening: [commit(102, 1), tick, tick, tick, tick],
    depth: 5,
    offers: () => [
      tick,
      progress(1, 1),
      progress(2, 1),
      progress(3, 0),
      progress(3, 1, [0]),
      progress(4, 1),
      accept(102, 1),
      commit(102, 1),
    ],
  },
  {
    name: 'a non-voter keeps up',
    input: { subscribes: true },
    depth: 8,
    offers: (facts) => [...catchingUp(facts), { type: 'linkUp', peer: 1 }, { type: 'joined' }],
  },
  {
    name: 'starting from its own checkpoint',
    input: { subscribes: false },
    opening: [
      accept(100, 1),
      accept(100, LOOKAHEAD_SLOTS),
      accept(100, LOOKAHEAD_SLOTS + 1),
      installed(LOOKAHEAD_SLOTS - 1, null),
    ],
    depth: 3,
    offers: () => [
      commit(100, LOOKAHEAD_SLOTS + 1),
      { type: 'leaderChanged', ballot: 100 },
      { type: 'detourChanged', detour: { peer: 1, ballot: 202 } },
      progress(100, 0),
      tick,
    ],
  },
  {
    name: 'slots that the old voters chose beyond a change',
    input: { subscribes: false },
    opening: [{ type: 'accept', from: 0, slot: 1, ballot: 100, value: change }],
    depth: 4,
    offers: ({ delivered }) => [
      ...[100, ballotIn(1, 101)].flatMap((ballot): ReplicaEvent[] => [
        accept(ballot, 2),
        commit(ballot, 2),
        { type: 'chosen', ballot, slot: 2 },
      ]),
      { type: 'entries', from: 2, first: 1, values: [change], decided: 1 },
      ...when(delivered === 0, installed(1, 2, undefined, membershipOf(1, [1, 2]))),
    ],
  },
  {
    name: 'a leader lacks a slot that a follower has decided',
    input: { subscribes: false, id: 0 },
    opening: [{ type: 'leaderChanged', ballot: 100 }, progress(2, 1), tick],
    depth: 7,
    offers: ({ leader }) => [
      tick,
      entries(1, 1, 1),
      ...when(leader !== 0, { type: 'leaderChanged', ballot: 0 }),
    ],
  },
  {
    name: 'a non-voter becomes a voter, among voters that change',
    input: { subscribes: true, patienceTicks: 1 },
    depth: 5,
    offers: ({ subscribes }) => [
      ...when(subscribes, reconfigured(100, [0, 1, 2, 3]), reconfigured(3, [0, 1, 2, 3])),
      ...when(!subscribes, reconfigured(3, [1, 3, 4], [1, 2])),
      ...[tick, progress(1, 0), progress(1, 1, [3])],
    ],
  },
];
