import { type Effect, type EventOf, type ReplicaEvent, send, tell } from '../../../machines/events.ts';
import type { LearnerInput } from '../../../machines/learner.ts';
import { LOOKAHEAD_SLOTS, ownerOf, type Value } from '../../../machines/vocabulary.ts';
import { type Rulebook, ruleMakers } from '../rulebook.ts';
import { changeIn, epochOf } from './changes.ts';
import { isVoter } from './common.ts';

const FETCH_PATIENCE_TICKS = 5;

export interface LearnerFacts extends LearnerInput {
  /** By voter, the ticks since it was last heard. */
  silentTicks: Record<number, number>;
  delivered: number;
  /** The epoch of the first slot that it has not delivered. */
  epoch: number;
  /** By slot, the proposal with the highest ballot. */
  heard: Record<number, { ballot: number; value: Value }>;
  lastCommit: { ballot: number; through: number };
  leader: number;
  detourLeader: number;
  /** `next` is the first peer after that one, in a circle of ids, that has since reported more slots. */
  openFetch: { peer: number; ageTicks: number; next?: { peer: number; decided: number } } | null;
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

const epochAfter = ({ epoch }: LearnerFacts, values: Value[]): number =>
  values.reduce((current, value) => (changeIn(current, value) ? current + 1 : current), epoch);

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
    if (proposal?.ballot !== ballot || epochOf(ballot) !== epochAfter(facts, values)) break;
    values.push(proposal.value);
  }
  return values;
}

function lacksProposal({ delivered, heard }: LearnerFacts, { ballot, through }: EventOf<'commit'>): boolean {
  for (let slot = delivered + 1; slot <= through; slot++) if (heard[slot]?.ballot !== ballot) return true;
  return false;
}

/** Whom the event obliges it to ask for slots, given how far it has delivered by now. */
function peerToAsk(before: LearnerFacts, event: ReplicaEvent, delivered: number): number | null {
  if (event.type === 'installed') return event.from;
  if (event.type === 'entries' && delivered > before.delivered)
    return before.subscribes || event.decided > delivered ? event.from : null;
  if (before.openFetch) {
    const { ageTicks, next } = before.openFetch;
    const givesUp = event.type === 'tick' && ageTicks >= FETCH_PATIENCE_TICKS;
    return givesUp && next && next.decided > delivered ? next.peer : null;
  }
  if (event.type === 'commit' && lacksProposal(before, event)) return event.from;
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
  } else if (
    event.type === 'progress' &&
    isVoter(event.from) &&
    !event.deafTo?.some((id) => id === facts.id)
  ) {
    const sender = { peer: event.from, decided: event.decided };
    if (!openFetch) {
      if (event.decided > (furthest?.decided ?? delivered)) facts.furthest = sender;
    } else if (event.decided > delivered && event.from !== openFetch.peer) {
      const place = (id: number): number => (id > openFetch.peer ? id : id + 100);
      if (!openFetch.next || place(event.from) < place(openFetch.next.peer)) openFetch.next = sender;
    }
  }
}

function recordSilences({ silentTicks, patienceTicks = 0 }: LearnerFacts, event: ReplicaEvent): void {
  for (const [key, ticks] of Object.entries(silentTicks)) {
    const id = Number(key);
    if (event.type === 'tick' && ticks <= patienceTicks) silentTicks[id] = ticks + 1;
    if (event.type === 'progress' && event.from === id) silentTicks[id] = 0;
    if (event.type === 'linkUp' && event.peer === id) silentTicks[id] = 0;
  }
}

function recordConfiguration(facts: LearnerFacts, { id, voters }: EventOf<'reconfigured'>): void {
  const peers = voters.filter((voter) => isVoter(id) && voter !== id);
  facts.id = id;
  facts.subscribes = !isVoter(id);
  facts.silentTicks = Object.fromEntries(peers.map((peer) => [peer, facts.silentTicks[peer] ?? 0]));
}

function report(to: number | 'others' | 'clients', facts: LearnerFacts): Effect[] {
  const { delivered, leader, detourLeader, silentTicks, patienceTicks = 0 } = facts;
  if (to !== 'others')
    return [send(to, { type: 'progress', decided: delivered, ballot: leader === 0 ? detourLeader : leader })];
  const deafTo = Object.entries(silentTicks).flatMap(([id, ticks]) =>
    ticks > patienceTicks ? Number(id) : [],
  );
  const progress = { type: 'progress', decided: delivered, ballot: leader } as const;
  return [send(to, deafTo.length > 0 ? { ...progress, deafTo } : progress)];
}

const { must } = ruleMakers<LearnerFacts>();

export const learnerRules: Rulebook<LearnerInput, LearnerFacts> = {
  begin: (input) => ({
    ...input,
    silentTicks: Object.fromEntries(
      [...Array(input.voters ?? 0).keys()].filter((id) => id !== input.id).map((id) => [id, 0]),
    ),
    delivered: 0,
    epoch: 0,
    heard: {},
    lastCommit: { ballot: 0, through: 0 },
    leader: 0,
    detourLeader: 0,
    openFetch: null,
    furthest: null,
  }),

  record(facts, event) {
    const proven = provenBy(facts, event);
    const delivered = event.type === 'installed' ? event.slot : facts.delivered + proven.length;
    if (event.type === 'reconfigured') recordConfiguration(facts, event);
    recordFetches(facts, event, delivered);
    recordSilences(facts, event);
    facts.lastCommit = commitIn(facts, event) ?? facts.lastCommit;
    facts.delivered = delivered;
    facts.epoch = event.type === 'installed' ? (event.membership?.epoch ?? 0) : epochAfter(facts, proven);
    if (event.type === 'leaderChanged') facts.leader = event.ballot;
    if (event.type === 'detourChanged') facts.detourLeader = event.detour?.ballot ?? 0;
    if (event.type === 'accept' && event.slot - delivered <= LOOKAHEAD_SLOTS) {
      const { slot, ballot, value } = event;
      if (ballot > (facts.heard[slot]?.ballot ?? 0)) facts.heard[slot] = { ballot, value };
    }
    for (const slot of Object.keys(facts.heard).map(Number)) if (slot <= delivered) delete facts.heard[slot];
  },

  rules: [
    must(
      "delivers each slot once and in order, from a peer's log or a proposal of the committed ballot, if that is of the slot's epoch",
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
      'as the leader, repeats an open fetch at every tick',
      'tick',
      ({ before: { id, leader, openFetch, delivered } }) =>
        leader !== 0 &&
        ownerOf(leader) === id &&
        !!openFetch &&
        openFetch.ageTicks < FETCH_PATIENCE_TICKS && [
          send(openFetch.peer, { type: 'fetch', first: delivered + 1 }),
        ],
    ),
    must(
      'asks for a checkpoint when the slots it is fetching are gone',
      'compacted',
      ({ event: { from, through }, before }) =>
        before.openFetch && through > before.delivered && [tell({ type: 'checkpointNeeded', from })],
    ),
    must('reports its progress, and whom it does not hear, at every tick', 'tick', ({ after }) =>
      report('others', after),
    ),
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
    must(
      'tells non-voters of a change of leader or detour',
      ['leaderChanged', 'detourChanged'],
      ({ after }) => report('clients', after),
    ),
    must(
      'as a non-voter, reports as soon as it can be heard',
      ['joined', 'linkUp'],
      ({ after }) => after.subscribes && report('others', after),
    ),
  ],
};
