import type { BroadcasterInput, SizedBatch } from '../../../machines/broadcaster.ts';
import {
  type Detour,
  type Effect,
  type EventOf,
  type ReplicaEvent,
  send,
  tell,
} from '../../../machines/events.ts';
import { READER_MARK } from '../../../machines/vocabulary.ts';
import { isSame } from '../notation.ts';
import { type Rulebook, ruleMakers } from '../rulebook.ts';
import { bornAt, isAmong, isVoter, ownerOf, splitBatch } from './common.ts';

export interface BroadcasterFacts extends BroadcasterInput {
  session: string;
  submitted: number;
  unsettled: SizedBatch[];
  /** Ticks since the oldest unsettled batch became the oldest, or took a new route. */
  ageTicks: number;
  /** `silentTicks` is `null` on a route straight to the leader that this replica follows. */
  route: { peer: number; ballot: number; silentTicks: number | null } | null;
}

const isUnheardBy = ({ id = 100 }: BroadcasterFacts, { deafTo = [] }: EventOf<'progress'>): boolean =>
  deafTo.includes(id);

const detourOf = ({ route }: BroadcasterFacts): Detour | null =>
  route && route.silentTicks !== null ? { peer: route.peer, ballot: route.ballot } : null;

const hasRoom = ({ route, unsettled, pipeline }: BroadcasterFacts): boolean =>
  route !== null && unsettled.length < pipeline;

function isNewRoute(facts: BroadcasterFacts, news: EventOf<'leaderChanged' | 'progress'>): boolean {
  const { route } = facts;
  if (news.ballot === 0) return false;
  if (news.type === 'leaderChanged') return true;
  if (!isVoter(news.from) || route?.silentTicks === null || isUnheardBy(facts, news)) return false;
  const savesHop = news.from === ownerOf(news.ballot) && news.from !== route?.peer;
  return news.ballot > (route?.ballot ?? 0) || (news.ballot === route?.ballot && savesHop);
}

function recordRoute(facts: BroadcasterFacts, event: ReplicaEvent): void {
  const { route } = facts;
  if ((event.type === 'leaderChanged' || event.type === 'progress') && isNewRoute(facts, event)) {
    const { ballot } = event;
    facts.ageTicks = 0;
    facts.route =
      event.type === 'progress'
        ? { peer: event.from, ballot, silentTicks: 0 }
        : { peer: ownerOf(ballot), ballot, silentTicks: null };
  } else if (event.type === 'leaderChanged') {
    facts.route = null;
  } else if (route && route.silentTicks !== null) {
    if (event.type === 'progress' && event.from === route.peer)
      facts.route = event.ballot === 0 || isUnheardBy(facts, event) ? null : { ...route, silentTicks: 0 };
    if (event.type === 'linkDown' && event.peer === route.peer) facts.route = null;
    if (event.type === 'tick' && ++route.silentTicks > facts.patienceTicks) facts.route = null;
  }
}

function endsSession({ session, life }: BroadcasterFacts, event: ReplicaEvent): boolean {
  if (event.type === 'expired') return event.session === session;
  if (event.type === 'restricted') return !life.startsWith(READER_MARK);
  if (event.type !== 'installed') return false;
  const { records, evictedThrough } = event.sessions;
  return records.every((record) => record.session !== session) && bornAt(session) < evictedThrough;
}

const forwards = ({ route }: BroadcasterFacts, batches: SizedBatch[]): Effect[] =>
  route ? batches.map((sized) => send(route.peer, { type: 'forward', ...sized, relayed: false })) : [];

const settle = (batch: string, outcome: 'dropped' | 'unknown'): Effect => ({
  type: 'settle',
  batch,
  outcome,
});

/** Without the number of transactions that were judged, no commit can be told from a batch that was skipped. */
const settleWith = (batch: string, verdicts: { judged?: number; aborted: number[] } | undefined): Effect =>
  verdicts?.judged === undefined
    ? settle(batch, 'unknown')
    : { type: 'settle', batch, outcome: verdicts.aborted, judged: verdicts.judged };

const { must, may, insist } = ruleMakers<BroadcasterFacts>();

export const broadcasterRules: Rulebook<BroadcasterInput, BroadcasterFacts> = {
  begin: (input) => ({
    ...input,
    session: `${input.life}@0`,
    submitted: 0,
    unsettled: [],
    ageTicks: 0,
    route: null,
  }),

  record(facts, event, effects) {
    if (event.type === 'reconfigured') facts.id = event.id;
    recordRoute(facts, event);
    if (event.type === 'submit' && hasRoom(facts))
      facts.unsettled.push({ batch: `${facts.session}#${facts.submitted++}`, size: event.size });
    if (event.type === 'tick' && facts.route)
      facts.ageTicks = facts.unsettled.length > 0 ? facts.ageTicks + 1 : 0;
    for (const effect of effects) {
      if (effect.type !== 'settle') continue;
      facts.unsettled = facts.unsettled.filter(({ batch }) => batch !== effect.batch);
      if (event.type === 'certified') facts.ageTicks = 0;
    }
    if ('slot' in event && endsSession(facts, event)) {
      if (event.type === 'restricted') facts.life = READER_MARK + facts.life;
      facts.session = `${facts.life}@${event.slot}`;
      facts.submitted = 0;
      facts.ageTicks = 0;
    }
  },

  rules: [
    must(
      'numbers and forwards a batch while it has a route and room in its pipeline',
      'submit',
      ({ before, after }) => hasRoom(before) && forwards(after, after.unsettled.slice(-1)),
    ),
    must(
      'sends every unsettled batch along a new route, in order and under its old name',
      ['leaderChanged', 'progress'],
      ({ event, before, after }) => isNewRoute(before, event) && forwards(after, after.unsettled),
    ),
    must(
      'resends after two ticks without a verdict, and then every eight',
      'tick',
      ({ after }) => (after.ageTicks === 2 || after.ageTicks % 8 === 0) && forwards(after, after.unsettled),
    ),
    insist(
      'as a voter, resends a few small batches on every tick once they are overdue',
      'tick',
      ({ after: { id = 100, route, ageTicks, unsettled } }) =>
        isVoter(id) && !!route && ageTicks > 4 && unsettled.every(({ size }) => size < 100),
      ({ after, effects }) => forwards(after, after.unsettled).every((forward) => isAmong(forward, effects)),
    ),
    must(
      'as a voter, tells its replica of each change of detour',
      'any',
      ({ before, after }) =>
        isVoter(after.id ?? 100) &&
        !isSame(detourOf(before), detourOf(after)) && [
          tell({ type: 'detourChanged', detour: detourOf(after) }),
        ],
    ),
    may(
      'may resend in between',
      'tick',
      (effect, { after }) => after.ageTicks > 2 && isAmong(effect, forwards(after, after.unsettled)),
    ),
    must('settles its own batches, once, with the verdicts it was given', 'certified', ({ event, before }) =>
      event.verdicts
        .filter(({ batch }) => before.unsettled.some((own) => own.batch === batch))
        .map((verdicts) => settleWith(verdicts.batch, verdicts)),
    ),
    must(
      'calls batches dropped only when it saw their session expire',
      'expired',
      ({ event, before }) =>
        endsSession(before, event) && before.unsettled.map(({ batch }) => settle(batch, 'dropped')),
    ),
    must(
      'calls their outcome unknown when the session ends in any other way',
      ['installed', 'restricted'],
      ({ event, before }) =>
        endsSession(before, event) && before.unsettled.map(({ batch }) => settle(batch, 'unknown')),
    ),
    must(
      'settles the batches that a checkpoint has counted, never guessing a verdict',
      'installed',
      ({ event, before }) => {
        const record = event.sessions.records.find(({ session }) => session === before.session);
        return before.unsettled.flatMap(({ batch }) => {
          const { sequence } = splitBatch(batch);
          const verdict = record?.verdicts.find((known) => known.sequence === sequence);
          return record && sequence < record.next ? [settleWith(batch, verdict)] : [];
        });
      },
    ),
  ],
};
