import { type Effect, type ReplicaEvent, send, tell } from '../../../../machines/events.ts';
import type { LearnerInput } from '../../../../machines/learner.ts';
import { LOOKAHEAD_SLOTS, type Value } from '../../../../machines/vocabulary.ts';
import { type Rulebook, ruleMakers } from '../rulebook.ts';
import { isVoter } from './common.ts';

const FETCH_PATIENCE_TICKS = 5;

export interface LearnerFacts extends LearnerInput {
  delivered: number;
  /** By slot, the proposal with the highest ballot. */
  heard: Record<number, { ballot: number; value: Value }>;
  lastCommit: { ballot: number; through: number };
  leader: number;
  openFetch: { peer: number; ageTicks: number } | null;
  /** The peer that has reported the most slots since the last fetch. */
  furthest: { peer: number; decided: number } | null;
}

/** A slot that is chosen by itself says nothing of those before it. */
function commitIn({ delivered }: LearnerFacts, event: ReplicaEvent): LearnerFacts['lastCommit'] | undefined {
  if (event.type === 'commit' && event.through > delivered)
    return { ballot: event.ballot, through: event.through };
  if (event.type === 'chosen' && event.slot === delivered + 1)
    return { ballot: event.ballot, through: event.slot };
  return undefined;
}

/** The values that the event proves chosen, for the slots that follow the last one delivered. */
function provenBy(facts: LearnerFacts, event: ReplicaEvent): Value[] {
  const next = facts.delivered + 1;
  const values = event.type === 'entries' ? event.values.filter((_, at) => event.first + at >= next) : [];
  const continuesLog = event.type === 'entries' && event.first <= next && values.length > 0;
  const commit = continuesLog ? facts.lastCommit : commitIn(facts, event);
  if (!commit) return [];
  const { ballot, through } = commit;
  for (let slot = next + values.length; slot <= through; slot++) {
    const proposal = facts.heard[slot];
    if (proposal?.ballot !== ballot) break;
    values.push(proposal.value);
  }
  return values;
}

/** Whom the event obliges it to ask for slots, given how far it has delivered by now. */
function peerToAsk(before: LearnerFacts, event: ReplicaEvent, delivered: number): number | null {
  if (event.type === 'installed') return event.from;
  if (event.type === 'entries' && delivered > before.delivered)
    return before.subscribes || event.decided > delivered ? event.from : null;
  if (before.openFetch) return null;
  if (event.type === 'commit' && event.through > delivered) return event.from;
  if (event.type === 'progress' && before.subscribes && isVoter(event.from)) return event.from;
  const { furthest } = before;
  return event.type === 'tick' && furthest && furthest.decided > delivered ? furthest.peer : null;
}

function recordFetches(facts: LearnerFacts, event: ReplicaEvent, delivered: number): void {
  const { openFetch, furthest } = facts;
  const peer = peerToAsk(facts, event, delivered);
  const isAnswered = event.type === 'entries' && delivered > facts.delivered;
  const isCutOff = event.type === 'linkDown' && event.peer === openFetch?.peer;
  const hasTimedOut = event.type === 'tick' && !!openFetch && ++openFetch.ageTicks > FETCH_PATIENCE_TICKS;
  if (peer !== null || isAnswered || isCutOff || hasTimedOut) {
    facts.openFetch = peer === null ? null : { peer, ageTicks: 0 };
    facts.furthest = null;
  } else if (event.type === 'progress' && isVoter(event.from) && !openFetch) {
    if (event.decided > (furthest?.decided ?? delivered))
      facts.furthest = { peer: event.from, decided: event.decided };
  }
}

const report = (to: number | 'others' | 'clients', { delivered, leader }: LearnerFacts): Effect[] => [
  send(to, { type: 'progress', decided: delivered, ballot: leader }),
];

const { must } = ruleMakers<LearnerFacts>();

export const learnerRules: Rulebook<LearnerInput, LearnerFacts> = {
  begin: (input) => ({
    ...input,
    delivered: 0,
    heard: {},
    lastCommit: { ballot: 0, through: 0 },
    leader: 0,
    openFetch: null,
    furthest: null,
  }),

  record(facts, event) {
    const delivered =
      event.type === 'installed' ? event.slot : facts.delivered + provenBy(facts, event).length;
    recordFetches(facts, event, delivered);
    facts.lastCommit = commitIn(facts, event) ?? facts.lastCommit;
    facts.delivered = delivered;
    if (event.type === 'leaderChanged') facts.leader = event.ballot;
    if (event.type === 'accept' && event.slot - delivered <= LOOKAHEAD_SLOTS) {
      const { slot, ballot, value } = event;
      if (ballot > (facts.heard[slot]?.ballot ?? 0)) facts.heard[slot] = { ballot, value };
    }
    for (const slot of Object.keys(facts.heard).map(Number)) if (slot <= delivered) delete facts.heard[slot];
  },

  rules: [
    must(
      "delivers each slot once and in order, from a peer's log or a proposal of the committed ballot",
      ['commit', 'chosen', 'entries'],
      ({ event, before }) =>
        provenBy(before, event).map((value, at) =>
          tell({ type: 'decided', slot: before.delivered + 1 + at, value }),
        ),
    ),
    must('fetches its first missing slot from a peer that may have it', 'any', ({ event, before, after }) => {
      const peer = peerToAsk(before, event, after.delivered);
      return peer !== null && [send(peer, { type: 'fetch', first: after.delivered + 1 })];
    }),
    must(
      'asks for a checkpoint when the slots it is fetching are gone',
      'compacted',
      ({ event: { from, through }, before }) =>
        before.openFetch && through > before.delivered && [tell({ type: 'checkpointNeeded', from })],
    ),
    must('reports its progress at every tick', 'tick', ({ after }) => report('others', after)),
    must(
      'looks for another source when its link to this one goes down',
      'linkDown',
      ({ event, before, after }) => event.peer === before.openFetch?.peer && report('others', after),
    ),
    must(
      "answers a non-voter's report with its own",
      'progress',
      ({ event, after }) => !isVoter(event.from) && report(event.from, after),
    ),
    must('tells non-voters of a change of leader', 'leaderChanged', ({ after }) => report('clients', after)),
    must(
      'as a non-voter, reports as soon as it can be heard',
      ['joined', 'linkUp'],
      ({ after }) => after.subscribes && report('others', after),
    ),
  ],
};
