import type { Loaded, ReplicaEvent } from '../../../machines/events.ts';
import type { Cluster } from '../../../machines/messages.ts';
import type { RecoveryInput } from '../../../machines/recovery/rules.ts';
import { FAILURE_MODELS, type FailureModel } from '../../../machines/vocabulary.ts';
import { hasStore, type RecoveryFacts } from '../rules/recovery-facts.ts';
import { changeScenarios } from './recovery-changes.ts';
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
import { installed, tick, voteFor, when } from './scenario.ts';

const seed = { slot: 4, digest: 44 };

function storesFor(facts: RecoveryFacts): ReplicaEvent[] {
  const cluster = clusterOf(facts.failureModel);
  return [
    loaded(),
    loaded({ token: 'wiped' }),
    ...when(
      hasStore(facts),
      loaded({ damaged: true }),
      loaded({ cluster, damaged: true }),
      loaded({ cluster, trust, votes: [voteFor(101, 1)] }),
    ),
  ];
}

const restartUnder = (failureModel: FailureModel): RecoveryScenario => ({
  name: `starting in an existing cluster under ${failureModel}`,
  input: voter({ failureModel }),
  depth: 8,
  offers: (facts) =>
    facts.token === ''
      ? storesFor(facts)
      : [
          introduction(0, { failureModel, cluster: clusterOf(failureModel) }),
          introduction(0, { failureModel, cluster: clusterOf(failureModel), metEarlierLife: true }),
          introduction(0, {
            failureModel,
            cluster: clusterOf(failureModel),
            metEarlierLife: true,
            life: 'earlier',
          }),
          ...[welcome('now'), welcome('earlier'), hello(0, 't0'), hello(0, 'wiped'), tick],
          ...completions(facts),
        ],
});

const founding = (name: string, input: RecoveryInput, store: Partial<Loaded> = {}): RecoveryScenario => ({
  name,
  input,
  opening: [loaded(store)],
  depth: 4,
  offers: (facts) => [
    ...(input.id === 0 ? [1, 2] : [0, 2]).map((from) => introduction(from)),
    ...[
      { lostMemory: true },
      { seed },
      { members: ['a', 'b'] },
      { life: 'earlier' },
      { cluster: clusterOf() },
    ].map((changes) => introduction(2, changes)),
    ...[hello(2, 't2'), hello(2, 'wiped'), tick],
    ...completions(facts),
  ],
});

const chunk = (transfer: string, index: number): ReplicaEvent => ({
  type: 'chunk',
  ...{ from: 0, transfer, index, last: index === 1, bytes: Uint8Array.of(index) },
});

const checkpointsUnder = (failureModel: FailureModel, cluster: Cluster | null): RecoveryScenario => ({
  name: `checkpoints and their transfer under ${failureModel}`,
  input: voter({ failureModel }),
  opening: [
    loaded({ cluster, trust }),
    ...when(cluster, introduction(0, { cluster }), introduction(2, { cluster })),
  ],
  depth: 7,
  offers: ({ transfer, usedNames, isWritingCheckpoint }) => [
    { type: 'checkpointWanted' },
    ...when(isWritingCheckpoint, { type: 'checkpointEnded' }),
    ...when(usedNames.length < 2, { type: 'checkpointNeeded', from: 0 }),
    ...when(transfer, tick, chunk('now.1', 0), chunk('now.1', 1), installed(9, 0), {
      type: 'transferFailed',
    }),
    ...when(!transfer, installed(9, null)),
  ],
});

const ours = { cluster: clusterOf() };
const newest = { accepts: 2 };

const checking: RecoveryScenario = {
  name: 'starting from a store that may be an old copy',
  input: voter({ patienceTicks: 2 }),
  opening: [loaded({ ...ours, trust, votes: [voteFor(101, 3)], applied: 2 })],
  depth: 4,
  offers: () => [
    introduction(0, { ...ours, witnessed: [101, 3] }),
    introduction(2, { ...ours, witnessed: [100, 9] }),
    introduction(2, { ...ours, witnessed: [101, 4] }),
    introduction(2, { ...ours, witnessed: [200, 1] }),
    introduction(2, { cluster: clusterOf('FullStableStorage', 'theirs'), witnessed: [200, 1] }),
    ...[hello(0, 't0', { witnessed: [101, 3] }), tick],
    { type: 'checkpointWanted' },
  ],
};

const upgrading = (name: string, input: RecoveryInput): RecoveryScenario => ({
  name,
  input,
  opening: [loaded(ours), hello(0, 't0', newest)],
  depth: 4,
  offers: () => [
    ...[newest, { accepts: 1 }, {}, { ...newest, hasOlderClients: true }].map((says) => hello(2, 't2', says)),
    ...[hello(100, 'c'), hello(100, 'c', newest), tick],
    ...[true, false].map((arePresent): ReplicaEvent => ({ type: 'olderPeers', arePresent })),
    { type: 'linkDown', peer: 0 },
    { type: 'leaderChanged', ballot: 100 },
    { type: 'formatRaised', format: 2 },
  ],
});

const diverging: RecoveryScenario = {
  name: 'among peers whose state differs',
  input: voter(),
  opening: [loaded(ours)],
  depth: 4,
  offers: ({ dissenters }) => [
    ...when(!dissenters[100], { type: 'differs', id: 0, life: 'x', slot: 7 }),
    ...['now', 'earlier'].flatMap((life) =>
      when(!dissenters[100], { type: 'diverged', from: 0, life, senderLife: 'x', slot: 5 }),
    ),
    { type: 'differs', id: 100, life: 'c', slot: 6 },
    ...[hello(0, 't0'), hello(0, 'wiped', { life: 'y' }), tick],
    { type: 'formatRaised', format: 2 },
  ],
};

export const recoveryScenarios: RecoveryScenario[] = [
  checking,
  upgrading('raising the format', voter()),
  { ...upgrading('holding the format back', voter({ accepts: 1 })), depth: 2 },
  diverging,
  {
    name: 'founding at the newest format that all accept',
    input: voter({ id: 0 }),
    opening: [loaded({ token: 't0' }), introduction(1, newest)],
    depth: 2,
    offers: (facts) => [
      ...[newest, { accepts: 1 }, {}].map((says) => introduction(2, says)),
      introduction(2, { ...ours, witnessed: [101, 1] }),
      ...completions(facts),
    ],
  },
  ...FAILURE_MODELS.map(restartUnder),
  founding('founding as the lowest voter', voter({ id: 0 }), { token: 't0' }),
  founding('founding with bootstrap', voter({ bootstrap: true })),
  founding('founding from a restored backup', voter(), { seed }),
  {
    name: 'founding alone',
    input: voter({ id: 0, members: ['a'] }),
    opening: [loaded()],
    depth: 7,
    offers: (facts) => [tick, ...completions(facts)],
  },
  {
    name: 'among strangers and forgetful voters',
    input: voter(),
    opening: [loaded({ cluster: clusterOf() })],
    depth: 3,
    offers: () => [
      ...[0, 2].flatMap((from) => [
        introduction(from, { cluster: clusterOf() }),
        introduction(from, { cluster: clusterOf(), lostMemory: true }),
        introduction(from, { cluster: clusterOf('FullStableStorage', 'theirs') }),
      ]),
      introduction(2, { cluster: clusterOf('CrashStop'), failureModel: 'CrashStop' }),
      { type: 'linkUp', peer: 2 },
      welcome('now'),
    ],
  },
  {
    name: 'a non-voter',
    input: voter({ id: 100, members: [] }),
    depth: 6,
    offers: (facts) =>
      facts.token === ''
        ? [loaded(), loaded({ cluster: clusterOf() })]
        : [
            introduction(0),
            introduction(0, { cluster: clusterOf() }),
            introduction(0, { cluster: clusterOf('FullStableStorage', 'theirs') }),
            ...[welcome('now'), tick],
            ...completions(facts),
          ],
  },
  checkpointsUnder('FullStableStorage', clusterOf()),
  checkpointsUnder('RamHomogeneous', null),
  ...changeScenarios,
];
