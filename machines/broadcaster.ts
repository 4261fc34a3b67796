import { and, assign, enqueueActions, not, setup } from 'xstate';
import { hasExpired, turnOf, verdictsIn } from './certifier/sessions.ts';
import { type Effect, type EventOf, eventOf, isResendDue, isSmallAndOverdue, send, tell } from './events.ts';
import { isDeafTo } from './proposer/hearing.ts';
import {
  type Ballot,
  type BatchId,
  batchIdOf,
  FIRST_NON_VOTER,
  isVoter,
  type Life,
  ownerOf,
  READER_MARK,
  type ReplicaId,
  type Session,
  sessionOf,
} from './vocabulary.ts';

export interface BroadcasterInput {
  /** A non-voter needs none. */
  id?: ReplicaId;
  life: Life;
  /** How many batches may be under way, at most `MAX_OUTSTANDING`. The next one grows meanwhile. */
  pipeline: number;
  patienceTicks: number;
}

export interface SizedBatch {
  batch: BatchId;
  size: number;
}

export const bytesIn = (batches: SizedBatch[]): number =>
  batches.reduce((bytes, { size }) => bytes + size, 0);

/** Where batches go: to the leader that this replica follows, or through a voter that says it has one. */
interface Route {
  peer: ReplicaId;
  ballot: Ballot;
  isDirect: boolean;
}

export interface BroadcasterContext extends Required<BroadcasterInput> {
  session: Session;
  nextSequence: number;
  outstanding: SizedBatch[];
  /** How long the oldest outstanding batch has waited. */
  ageTicks: number;
  route: Route | null;
  quietTicks: number;
}

export type BroadcasterEvent = EventOf<
  | 'submit'
  | 'certified'
  | 'expired'
  | 'restricted'
  | 'reconfigured'
  | 'installed'
  | 'leaderChanged'
  | 'progress'
  | 'linkDown'
  | 'tick'
>;

export const nextBatchId = ({ session, nextSequence }: BroadcasterContext): BatchId =>
  batchIdOf(session, nextSequence);

const forwardsOf = (route: Route | null, batches: SizedBatch[]): Effect[] =>
  route ? batches.map((sized) => send(route.peer, { type: 'forward', ...sized, relayed: false })) : [];

const isDetourVia = ({ route }: BroadcasterContext, peer: ReplicaId): boolean =>
  route !== null && !route.isDirect && route.peer === peer;

/** Non-voters may be many, and would swamp a cluster that is merely slow if they resent on every tick. */
const needsResend = (id: ReplicaId, ageTicks: number, bytes: number): boolean =>
  isResendDue(ageTicks, bytes) || (isVoter(id) && isSmallAndOverdue(ageTicks, bytes));

/** The batches of a voter's non-voters take the same detour as its own. */
function detourNews({ id, route: before }: BroadcasterContext, route: Route | null): Effect[] {
  const detour = route?.isDirect === false ? { peer: route.peer, ballot: route.ballot } : null;
  return isVoter(id) && (detour || before?.isDirect === false)
    ? [tell({ type: 'detourChanged', detour })]
    : [];
}

/** Numbers this replica's batches and sends each towards the leader until it has been certified. */
export const broadcaster = setup({
  types: {} as {
    input: BroadcasterInput;
    context: BroadcasterContext;
    events: BroadcasterEvent;
    emitted: Effect;
  },
  guards: {
    namesLeader: ({ event }) => eventOf(event, ['leaderChanged', 'progress']).ballot !== 0,
    senderIsDeaf: ({ context, event }) => isDeafTo(eventOf(event, 'progress'), context.id),
    offersBetterDetour: ({ context: { route }, event }) => {
      const { from, ballot } = eventOf(event, 'progress');
      if (!isVoter(from) || ballot === 0 || route?.isDirect) return false;
      if (!route || ballot > route.ballot) return true;
      return ballot === route.ballot && from === ownerOf(ballot) && from !== route.peer;
    },
    comesFromDetour: ({ context, event }) => isDetourVia(context, eventOf(event, 'progress').from),
    detourIsDown: ({ context, event }) => isDetourVia(context, eventOf(event, 'linkDown').peer),
    detourFellSilent: ({ context }) =>
      !context.route?.isDirect && context.quietTicks >= context.patienceTicks,
    pipelineIsFull: ({ context }) => context.outstanding.length >= context.pipeline,
    oldestIsCertified: ({ context, event }) =>
      eventOf(event, 'certified').verdicts.some(({ batch }) => batch === context.outstanding[0]?.batch),
    sessionIsOwn: ({ context, event }) => eventOf(event, 'expired').session === context.session,
    isReader: ({ context }) => context.life.startsWith(READER_MARK),
    checkpointForgotSession: ({ context, event }) =>
      hasExpired(eventOf(event, 'installed').sessions, context.session),
  },
  actions: {
    forwardBatch: enqueueActions(({ context, event, enqueue }) => {
      const sized = { batch: nextBatchId(context), size: eventOf(event, 'submit').size };
      enqueue.assign({
        nextSequence: context.nextSequence + 1,
        outstanding: [...context.outstanding, sized],
      });
      for (const forward of forwardsOf(context.route, [sized])) enqueue.emit(forward);
    }),
    takeRoute: enqueueActions(({ context, event, enqueue }) => {
      const offer = eventOf(event, ['leaderChanged', 'progress']);
      const isDirect = offer.type === 'leaderChanged';
      const route = { peer: isDirect ? ownerOf(offer.ballot) : offer.from, ballot: offer.ballot, isDirect };
      enqueue.assign({ route, quietTicks: 0, ageTicks: 0 });
      for (const news of detourNews(context, route)) enqueue.emit(news);
      for (const forward of forwardsOf(route, context.outstanding)) enqueue.emit(forward);
    }),
    becomeReader: assign({ life: ({ context }) => READER_MARK + context.life }),
    adoptId: assign({ id: ({ event }) => eventOf(event, 'reconfigured').id }),
    keepRoute: assign({ quietTicks: 0 }),
    dropRoute: enqueueActions(({ context, enqueue }) => {
      enqueue.assign({ route: null });
      for (const news of detourNews(context, null)) enqueue.emit(news);
    }),
    resendWhenDue: enqueueActions(
      ({ context: { id, route, outstanding, ageTicks, quietTicks }, enqueue }) => {
        enqueue.assign({
          ageTicks: outstanding.length > 0 ? ageTicks + 1 : 0,
          quietTicks: route?.isDirect ? 0 : quietTicks + 1,
        });
        if (!needsResend(id, ageTicks + 1, bytesIn(outstanding))) return;
        for (const forward of forwardsOf(route, outstanding)) enqueue.emit(forward);
      },
    ),
    settleCertified: enqueueActions(({ context: { outstanding }, event, enqueue }) => {
      let settled = 0;
      for (const { batch, judged, aborted } of eventOf(event, 'certified').verdicts) {
        if (batch !== outstanding[settled]?.batch) continue;
        enqueue.emit({ type: 'settle', batch, outcome: aborted, judged });
        settled++;
      }
      enqueue.assign({ outstanding: outstanding.slice(settled), ageTicks: 0 });
    }),
    settleFromCheckpoint: enqueueActions(({ context: { outstanding }, event, enqueue }) => {
      const { sessions } = eventOf(event, 'installed');
      const covered = outstanding.filter(({ batch }) => turnOf(sessions, batch) === 'past');
      enqueue.assign({ outstanding: outstanding.slice(covered.length) });
      for (const { batch } of covered) {
        const known = verdictsIn(sessions, batch);
        if (known) enqueue.emit({ type: 'settle', batch, outcome: known.aborted, judged: known.judged });
        else enqueue.emit({ type: 'settle', batch, outcome: 'unknown' });
      }
    }),
    // Having seen every slot, it knows that these batches never counted. Across a checkpoint it cannot know.
    startNewSession: enqueueActions(({ context, event, enqueue }) => {
      const { type, slot } = eventOf(event, ['expired', 'installed', 'restricted']);
      for (const { batch } of context.outstanding) {
        enqueue.emit({ type: 'settle', batch, outcome: type === 'expired' ? 'dropped' : 'unknown' });
      }
      enqueue.assign({
        session: sessionOf(context.life, slot),
        nextSequence: 0,
        outstanding: [],
        ageTicks: 0,
      });
    }),
  },
}).createMachine({
  id: 'broadcaster',
  context: ({ input }) => ({
    ...input,
    id: input.id ?? FIRST_NON_VOTER,
    session: sessionOf(input.life, 0),
    nextSequence: 0,
    outstanding: [],
    ageTicks: 0,
    route: null,
    quietTicks: 0,
  }),
  on: {
    leaderChanged: [
      { guard: 'namesLeader', target: '.routed', actions: 'takeRoute' },
      { target: '.suspended' },
    ],
    progress: [
      { guard: and(['offersBetterDetour', not('senderIsDeaf')]), target: '.routed', actions: 'takeRoute' },
      { guard: and(['comesFromDetour', 'namesLeader', not('senderIsDeaf')]), actions: 'keepRoute' },
      { guard: 'comesFromDetour', target: '.suspended' },
    ],
    certified: { guard: 'oldestIsCertified', actions: 'settleCertified' },
    expired: { guard: 'sessionIsOwn', actions: 'startNewSession' },
    restricted: { guard: not('isReader'), actions: ['becomeReader', 'startNewSession'] },
    reconfigured: { actions: 'adoptId' },
    installed: [
      { guard: 'checkpointForgotSession', actions: 'startNewSession' },
      { actions: 'settleFromCheckpoint' },
    ],
  },
  initial: 'suspended',
  states: {
    suspended: { entry: 'dropRoute' },
    routed: {
      on: {
        linkDown: { guard: 'detourIsDown', target: 'suspended' },
        tick: [{ guard: 'detourFellSilent', target: 'suspended' }, { actions: 'resendWhenDue' }],
      },
      initial: 'open',
      states: {
        open: {
          always: { guard: 'pipelineIsFull', target: 'full' },
          on: { submit: { actions: 'forwardBatch' } },
        },
        full: {
          always: { guard: not('pipelineIsFull'), target: 'open' },
        },
      },
    },
  },
});
