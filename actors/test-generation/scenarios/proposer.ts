import type { ReplicaEvent } from '../../../machines/events.ts';
import type { ProposerInput } from '../../../machines/proposer/rules.ts';
import type { Vote } from '../../../machines/vocabulary.ts';
import { ballotIn } from '../rules/changes.ts';
import type { ProposerFacts } from '../rules/proposer-facts.ts';
import { reconfigured } from './changes.ts';
import { commit, installed, type Scenario, tick, valueFor, voteFor, when } from './scenario.ts';

type ProposerScenario = Scenario<ProposerInput, ProposerFacts>;

const input = { id: 1, voters: 3, life: 'p', windowSize: 2, batchBytes: 10, patienceTicks: 2 };
const voting: ReplicaEvent = { type: 'voting' };
const flush: ReplicaEvent = { type: 'flush' };
const FIRST = 'p.1';

const grant = (from: number, campaign: string, promised = 0): ReplicaEvent => ({
  type: 'grant',
  from,
  campaign,
  promised,
  life: `life${from}`,
});
const promise = (from: number, campaign: string, votes: Vote[] = []): ReplicaEvent => ({
  type: 'promise',
  from,
  campaign,
  votes,
});
const probe = (from: number, decided: number): ReplicaEvent => ({
  type: 'probe',
  from,
  campaign: 'c',
  decided,
});
const prepare = (from: number, epoch = 0): ReplicaEvent => ({
  type: 'prepare',
  from,
  campaign: 'c',
  ballot: ballotIn(epoch, 100 + from),
  decided: 0,
  promised: 0,
  life: 'p',
});
const forward = (sequence: number, size = 10, relayed = false): ReplicaEvent => ({
  type: 'forward',
  from: 2,
  batch: `x@0#${sequence}`,
  size,
  relayed,
});
const accepted = (from: number, slot: number, ballot = 101): ReplicaEvent => ({
  type: 'accepted',
  from,
  ballot,
  slot,
});
const reject = (ballot: number): ReplicaEvent => ({ type: 'reject', from: 0, ballot });
const rejoin = (life: string): ReplicaEvent => ({ type: 'rejoin', from: 2, life });
const support = (from: number, ballot: number): ReplicaEvent => ({ type: 'support', from, ballot });
const progress = (from: number, deafTo: number[]): ReplicaEvent => ({
  type: 'progress',
  from,
  decided: 0,
  ballot: 0,
  deafTo,
});
const troubled = (ballot: number, trouble: 'stuck' | 'resigned'): ReplicaEvent => ({
  type: 'commit',
  from: ballot % 100,
  ballot,
  through: 0,
  [trouble]: true,
});
const handedOver = (ballot: number, successor: number): ReplicaEvent => ({
  type: 'commit',
  from: ballot % 100,
  ballot,
  through: 0,
  resigned: true,
  successor,
});
const handOver = (ballot: number, successor: number): ReplicaEvent => ({
  type: 'handOver',
  from: 0,
  ballot,
  successor,
});
const handOverWanted = (successor: number): ReplicaEvent => ({ type: 'handOverWanted', successor });
const lateTick: ReplicaEvent = { type: 'tick', missed: 4 };

const elected = [voting, grant(1, FIRST), grant(0, FIRST), promise(1, FIRST), promise(0, FIRST)];

/** The next slot goes to its own proposal or, unless that is chosen, to another leader's. */
function decisions({ decided, term }: ProposerFacts): ReplicaEvent[] {
  const slot = decided + 1;
  const own = term?.proposals.find((proposal) => proposal.slot === slot);
  return [
    ...(own ? when(true, { type: 'decided', slot, value: own.value }) : []),
    ...when(!own?.isChosen && slot <= 2, { type: 'decided', slot, value: valueFor(902, slot) }),
  ];
}

/** The one answer that takes its campaign a step further. */
function nextAnswer({ candidacy }: ProposerFacts, votes: Vote[] = []): ReplicaEvent[] {
  if (!candidacy) return [];
  const { name, ballot, grants, promises } = candidacy;
  return [ballot === 0 ? grant(grants.length, name) : promise(Object.keys(promises).length, name, votes)];
}

const quorumOf = (voters: number): ProposerScenario => ({
  name: `quorums of ${voters}`,
  input: { ...input, id: 0, voters },
  opening: [voting],
  depth: 12,
  offers: ({ candidacy, term }) =>
    Array.from({ length: Math.min(voters, 3) }, (_, from) => {
      if (candidacy) return candidacy.ballot === 0 ? grant(from, FIRST) : promise(from, FIRST);
      if (term?.proposals.length !== 0) return accepted(from, 1, 100);
      return term.waiting.length === 0 ? forward(0) : flush;
    }),
});

/** Voter 2 has been removed, and goes on answering. */
const quorumAmong = (voters: number[]): ProposerScenario => ({
  name: `quorums of the voters ${voters.join(', ')} after a change`,
  input,
  opening: [rejoin('second'), reconfigured(1, voters), voting],
  depth: 11,
  offers: ({ candidacy, term, usedNames }) => {
    const senders = [2, ...voters.slice(0, 3)];
    if (usedNames.length > 1) return [];
    if (candidacy?.ballot === 0) return senders.map((from) => grant(from, FIRST, 302));
    if (candidacy) return senders.map((from) => promise(from, FIRST, [voteFor(302, 1)]));
    if (!term || term.proposals[0]?.isChosen) return [];
    const votes = senders.map((from) => accepted(from, 1, term.ballot));
    return [...votes, tick, support(2, term.ballot), rejoin('second')];
  },
});

/** What can come next for voter 1: it stays with or without voter 0, is removed, or loses its welcome. */
const upheavals = ({ epoch, isVoting, voters }: ProposerFacts): ReplicaEvent[] => [
  ...when(
    epoch === 0,
    ...[
      [0, 1],
      [1, 2],
      [0, 2],
    ].map((next) => reconfigured(1, next)),
  ),
  ...when(voters.includes(1), isVoting ? { type: 'trustLapsed' } : voting),
];

export const proposerScenarios: ProposerScenario[] = [
  {
    name: 'following',
    input,
    depth: 5,
    offers: ({ isVoting }) => [
      ...when(!isVoting, voting),
      commit(100, 0),
      commit(101, 0),
      commit(202, 0),
      tick,
      probe(0, 0),
      probe(2, 0),
      forward(0),
      forward(0, 10, true),
      { type: 'linkDown', peer: 0 },
    ],
  },
  {
    name: 'a leader that does not hear it',
    input,
    opening: [commit(100, 0)],
    depth: 5,
    offers: ({ isVoting }) => [
      ...when(!isVoting, voting),
      ...[progress(0, [1]), progress(0, [2]), progress(2, [1]), commit(100, 0), probe(0, 0)],
    ],
  },
  {
    name: 'batches for a leader that is out of reach',
    input,
    opening: [voting],
    depth: 3,
    offers: () => [
      { type: 'detourChanged', detour: { peer: 2, ballot: 100 } },
      { type: 'detourChanged', detour: null },
      { type: 'forward', from: 100, batch: 'x@0#0', size: 10, relayed: false },
      ...[forward(0), commit(100, 0)],
    ],
  },
  {
    name: 'a leader that is stuck, or resigns',
    input,
    opening: [commit(100, 0)],
    depth: 5,
    offers: ({ isVoting }) => [
      ...when(!isVoting, voting),
      ...[commit(100, 0), troubled(100, 'stuck'), troubled(100, 'resigned'), troubled(202, 'resigned')],
      ...[probe(0, 0), probe(2, 0), tick, lateTick],
    ],
  },
  {
    name: 'a promise that does not come',
    input: { ...input, patienceTicks: 6 },
    opening: [voting, grant(1, FIRST), grant(0, FIRST)],
    depth: 8,
    offers: ({ usedNames }) =>
      when(usedNames.length === 1, tick, promise(1, FIRST), grant(2, FIRST), probe(2, 0), probe(0, 0)),
  },
  {
    name: 'a slot that is not chosen',
    input: { ...input, patienceTicks: 3 },
    opening: [...elected, forward(0), flush],
    depth: 10,
    offers: ({ term }) =>
      when(
        term,
        tick,
        support(0, 101),
        ...(term?.proposals.length === 1 ? [accepted(0, 1), accepted(1, 1), forward(1, 2 ** 20), flush] : []),
      ),
  },
  {
    name: 'pausing in office',
    input: { ...input, patienceTicks: 4 },
    opening: [...elected, lateTick, support(0, 101)],
    depth: 5,
    offers: () => [tick, lateTick, support(2, 101), { type: 'support', from: 0, ballot: 101, pauses: true }],
  },
  {
    name: 'elected again after resigning',
    input: { ...input, patienceTicks: 4 },
    opening: [...elected, lateTick, lateTick, support(0, 101), support(2, 101), lateTick, lateTick, lateTick],
    depth: 8,
    offers: (facts) =>
      facts.term ? [lateTick, support(0, facts.leader), support(2, facts.leader)] : nextAnswer(facts),
  },
  {
    name: 'campaigning among rivals',
    input,
    opening: [voting],
    depth: 5,
    offers: (facts) => [
      ...nextAnswer(facts),
      grant(2, FIRST, 302),
      promise(2, FIRST),
      ...[probe(0, 0), probe(1, 0), probe(2, 0), probe(2, 1), prepare(1), prepare(2)],
      ...[reject(101), reject(1), commit(202, 0), tick],
      ...when(facts.decided === 0, installed(1, 0)),
    ],
  },
  {
    name: 'a rival that cannot hear',
    input,
    opening: [voting, probe(0, 0), tick, tick, tick],
    depth: 3,
    offers: (facts) => [probe(0, 0), tick, ...nextAnswer(facts)],
  },
  {
    name: 'links that close during a campaign',
    input,
    opening: [voting],
    depth: 4,
    offers: (facts) => [
      ...nextAnswer(facts),
      grant(2, FIRST, 0),
      prepare(2),
      { type: 'linkDown', peer: 0 },
      { type: 'linkDown', peer: 2 },
    ],
  },
  {
    name: 'campaigns that time out',
    input,
    opening: [voting],
    depth: 9,
    offers: (facts) => [tick, ...nextAnswer(facts), ...when(facts.usedNames.length > 1, promise(2, FIRST))],
  },
  {
    name: 'taking over from earlier leaders',
    input,
    opening: [voting, grant(1, FIRST, 100), grant(0, FIRST, 202)],
    depth: 5,
    offers: (facts) => [
      ...when(
        facts.candidacy,
        ...[0, 1].flatMap((from) => [
          promise(from, FIRST),
          promise(from, FIRST, [voteFor(100, 1), voteFor(100, 3)]),
          promise(from, FIRST, [voteFor(202, 1)]),
        ]),
      ),
      ...when(facts.term, forward(0), flush, accepted(0, 1, 301), accepted(1, 1, 301)),
      ...decisions(facts),
    ],
  },
  {
    name: 'deciding slots',
    input,
    opening: [...elected, forward(0), flush],
    depth: 6,
    offers: (facts) =>
      when(
        facts.term,
        ...[forward(0), forward(1), forward(2), flush],
        ...[
          accepted(0, 1),
          accepted(1, 1),
          accepted(0, 2),
          accepted(2, 2),
          accepted(2, 1, 1),
          accepted(1, 1, 1),
        ],
        ...decisions(facts),
      ),
  },
  {
    name: 'a full window',
    input: { ...input, windowSize: 1 },
    opening: [...elected, forward(0), flush, accepted(1, 1)],
    depth: 8,
    offers: () => [
      flush,
      forward(1, 4),
      forward(2, 6),
      forward(3, 64 * 2 ** 20),
      accepted(0, 1),
      accepted(0, 2),
      accepted(1, 2),
    ],
  },
  {
    name: 'staying in office',
    input,
    opening: [...elected, forward(0), flush, accepted(1, 1)],
    depth: 7,
    offers: (facts) =>
      when(
        facts.term,
        ...[tick, support(0, 101), support(2, 1), probe(2, 0), reject(101), reject(1)],
        ...[commit(100, 0), commit(101, 0), commit(202, 0), installed(2, 0)],
      ),
  },
  {
    name: 'a voter rejoins',
    input,
    opening: [voting],
    depth: 11,
    offers: (facts) => [
      ...when(facts.usedNames.length < 3 || facts.term, rejoin('second'), rejoin('third')),
      ...nextAnswer(facts, facts.usedNames.length > 1 ? [voteFor(1, 2)] : []),
    ],
  },
  {
    name: 'a voter rejoins while slots are open',
    input,
    opening: [...elected, forward(0), flush],
    depth: 5,
    offers: (facts) => when(facts.term, rejoin('second'), forward(1), flush, ...decisions(facts)),
  },
  ...[1, 2, 4, 5].map(quorumOf),
  {
    name: 'following while the voters change',
    input,
    depth: 4,
    offers: (facts) => [
      ...upheavals(facts),
      ...[commit(100, 0), commit(ballotIn(1, 102), 0), prepare(2), prepare(2, 1), tick],
    ],
  },
  {
    name: 'campaigning and leading while the voters change',
    input,
    opening: [voting, grant(1, FIRST)],
    depth: 5,
    offers: (facts) => [...upheavals(facts), ...nextAnswer(facts), grant(0, FIRST), promise(2, FIRST)],
  },
  {
    name: 'campaigning in an epoch that it has heard is over',
    input,
    opening: [commit(ballotIn(1, 102), 0), voting, { type: 'linkDown', peer: 2 }],
    depth: 5,
    offers: (facts) => [...nextAnswer(facts), commit(202, 0)],
  },
  ...[[1], [0, 1], [0, 1, 3, 4]].map(quorumAmong),
  {
    name: 'a leader that hands over',
    input,
    opening: [commit(100, 0)],
    depth: 4,
    offers: ({ isVoting }) => [
      ...when(!isVoting, voting),
      ...[handOverWanted(2), handedOver(100, 1), handedOver(100, 2), commit(100, 0), tick],
    ],
  },
  {
    name: 'handing over',
    input,
    opening: [...elected, forward(0)],
    depth: 5,
    offers: (facts) =>
      when(
        facts.term,
        ...[handOverWanted(1), handOverWanted(2), handOver(101, 0), handOver(101, 3), handOver(1, 0)],
        ...[forward(1), flush, accepted(0, 1), accepted(1, 1)],
        ...decisions(facts),
      ),
  },
];
