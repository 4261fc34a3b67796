import { and, assign, emit, enqueueActions, not, or, setup } from 'xstate';
import { type Effect, type EventOf, eventOf, send, tell } from './events.ts';
import { commandEnding } from './membership.ts';
import type { Message } from './messages.ts';
import {
  afterTick,
  isDeafTo,
  noSilences,
  type Silences,
  unheardIn,
  withHeard,
  withPeers,
} from './proposer/hearing.ts';
import {
  type Ballot,
  type Epoch,
  epochOf,
  FIRST_NON_VOTER,
  isVoter,
  LOOKAHEAD_SLOTS,
  ownerOf,
  type ReplicaId,
  type Slot,
  type Vote,
} from './vocabulary.ts';

const FETCH_TIMEOUT_TICKS = 5;

export interface LearnerInput {
  /** A non-voter hears no proposals. It keeps a fetch open instead, which a voter answers when it has news. */
  subscribes: boolean;
  /** A voter needs these three to tell its peers which of them it no longer hears. */
  id?: ReplicaId;
  voters?: number;
  patienceTicks?: number;
}

/** A peer to fetch from, and how far it is known to have got. */
interface Source {
  peer: ReplicaId;
  decided: Slot;
}

export interface LearnerContext extends Required<Omit<LearnerInput, 'voters'>> {
  decided: Slot;
  /** The epoch of the slot after `decided`. */
  epoch: Epoch;
  /** The newest proposal heard for each slot above `decided`. */
  proposals: Vote[];
  /** Proposals of this ballot are chosen, up to `through`. */
  chosen: { ballot: Ballot; through: Slot };
  source: Source | null;
  /** Whom to ask if the source does not answer. */
  fallback: Source | null;
  waitedTicks: number;
  leaderBallot: Ballot;
  detourBallot: Ballot;
  silences: Silences;
}

export type LearnerEvent = EventOf<
  | 'accept'
  | 'commit'
  | 'chosen'
  | 'progress'
  | 'entries'
  | 'compacted'
  | 'installed'
  | 'leaderChanged'
  | 'detourChanged'
  | 'joined'
  | 'reconfigured'
  | 'linkUp'
  | 'linkDown'
  | 'tick'
>;

function sourceIn(event: LearnerEvent): Source {
  const news = eventOf(event, ['commit', 'progress', 'entries']);
  return { peer: news.from, decided: news.type === 'commit' ? news.through : news.decided };
}

function chosenIn(event: LearnerEvent): LearnerContext['chosen'] | undefined {
  if (event.type === 'commit') return { ballot: event.ballot, through: event.through };
  return event.type === 'chosen' ? { ballot: event.ballot, through: event.slot } : undefined;
}

function progressOf({ decided, leaderBallot, silences, patienceTicks }: LearnerContext): Message {
  const deafTo = unheardIn(silences, patienceTicks);
  return { type: 'progress', decided, ballot: leaderBallot, ...(deafTo.length > 0 && { deafTo }) };
}

/** Only non-voters are offered a detour's leader. Voters that took it could pass a batch round in a circle. */
const progressForClients = ({ decided, leaderBallot, detourBallot }: LearnerContext): Message => ({
  type: 'progress',
  decided,
  ballot: leaderBallot || detourBallot,
});

/** Sources take turns in the order of their ids, so that two that never answer cannot hide a third. */
const turnsBetween = (from: ReplicaId, to: ReplicaId): number =>
  (to - from + FIRST_NON_VOTER) % FIRST_NON_VOTER;

/** Finds out which value each slot holds, fetches what it missed, and delivers slots in order. */
export const learner = setup({
  types: {} as { input: LearnerInput; context: LearnerContext; events: LearnerEvent; emitted: Effect },
  guards: {
    proposalIsNews: ({ context: { decided, proposals }, event }) => {
      const { slot, ballot } = eventOf(event, 'accept');
      const isWithinReach = slot > decided && slot <= decided + LOOKAHEAD_SLOTS;
      return isWithinReach && !proposals.some((heard) => heard.slot === slot && heard.ballot >= ballot);
    },
    commitIsNews: ({ context, event }) => eventOf(event, 'commit').through > context.decided,
    chosenSlotIsNext: ({ context, event }) => eventOf(event, 'chosen').slot === context.decided + 1,
    commitLeavesGap: ({ context, event }) => {
      const { ballot, through } = eventOf(event, 'commit');
      const heard = context.proposals.filter(
        (proposal) => proposal.ballot === ballot && proposal.slot <= through,
      );
      return heard.length < through - context.decided;
    },
    entriesContinueLog: ({ context, event }) => {
      const { first, values } = eventOf(event, 'entries');
      return first <= context.decided + 1 && first + values.length > context.decided + 1;
    },
    senderIsNonVoter: ({ event }) => !isVoter(eventOf(event, 'progress').from),
    senderIsAhead: ({ context, event }) =>
      sourceIn(event).decided > (context.source?.decided ?? context.decided),
    senderIsDeaf: ({ context, event }) => isDeafTo(eventOf(event, 'progress'), context.id),
    senderIsNextToAsk: ({ context: { source, fallback, decided }, event }) => {
      const sender = sourceIn(event);
      if (!source || sender.peer === source.peer || sender.decided <= decided) return false;
      return !fallback || turnsBetween(source.peer, sender.peer) < turnsBetween(source.peer, fallback.peer);
    },
    fallbackIsAhead: ({ context: { fallback, decided } }) => fallback !== null && fallback.decided > decided,
    sourceIsAhead: ({ context: { source, decided } }) => source !== null && source.decided > decided,
    subscribes: ({ context }) => context.subscribes,
    missingSlotsAreCompacted: ({ context, event }) => eventOf(event, 'compacted').through > context.decided,
    checkpointCameFromPeer: ({ event }) => eventOf(event, 'installed').from !== null,
    sourceIsGone: ({ context, event }) => eventOf(event, 'linkDown').peer === context.source?.peer,
    leads: ({ context: { id, leaderBallot } }) => leaderBallot !== 0 && ownerOf(leaderBallot) === id,
    fetchTimedOut: ({ context }) => context.waitedTicks >= FETCH_TIMEOUT_TICKS,
  },
  actions: {
    noteProposal: assign(({ context, event }) => {
      const { slot, ballot, value } = eventOf(event, 'accept');
      return {
        proposals: [...context.proposals.filter((heard) => heard.slot !== slot), { slot, ballot, value }],
      };
    }),
    deliverChosen: enqueueActions(({ context, event, enqueue }) => {
      const { proposals } = context;
      const chosen = chosenIn(event) ?? context.chosen;
      let { decided, epoch } = context;
      // What the old voters chose for the slots after a change counts for nothing.
      while (decided < chosen.through && epochOf(chosen.ballot) === epoch) {
        const next = proposals.find(({ slot, ballot }) => slot === decided + 1 && ballot === chosen.ballot);
        if (!next) break;
        enqueue.emit(tell({ type: 'decided', slot: ++decided, value: next.value }));
        if (commandEnding(epoch, next.value)) epoch++;
      }
      enqueue.assign({ decided, epoch, chosen, proposals: proposals.filter(({ slot }) => slot > decided) });
    }),
    deliverEntries: enqueueActions(({ context, event, enqueue }) => {
      const { first, values } = eventOf(event, 'entries');
      let { decided, epoch } = context;
      for (const value of values.slice(decided + 1 - first)) {
        enqueue.emit(tell({ type: 'decided', slot: ++decided, value }));
        if (commandEnding(epoch, value)) epoch++;
      }
      enqueue.assign({ decided, epoch });
    }),
    skipToCheckpoint: assign(({ context, event }) => {
      const { slot, from, membership } = eventOf(event, 'installed');
      return {
        decided: slot,
        epoch: membership?.epoch ?? 0,
        proposals: context.proposals.filter((proposal) => proposal.slot > slot),
        // The sender has kept the slots that follow its checkpoint.
        source: from === null ? null : { peer: from, decided: slot },
      };
    }),
    adoptConfiguration: assign(({ context, event }) => {
      const { id, voters } = eventOf(event, 'reconfigured');
      const peers = isVoter(id) ? voters.filter((voter) => voter !== id) : [];
      return { id, subscribes: !isVoter(id), silences: withPeers(context.silences, peers) };
    }),
    chooseSender: assign({ source: ({ event }) => sourceIn(event) }),
    noteFallback: assign({ fallback: ({ event }) => sourceIn(event) }),
    chooseFallback: assign({ source: ({ context }) => context.fallback }),
    forgetSource: assign({ source: null, fallback: null, waitedTicks: 0 }),
    noteHeard: assign(({ context, event }) => {
      const sign = eventOf(event, ['progress', 'linkUp']);
      return { silences: withHeard(context.silences, sign.type === 'linkUp' ? sign.peer : sign.from) };
    }),
    countSilence: assign({ silences: ({ context }) => afterTick(context.silences, context.patienceTicks) }),
    beginWait: assign({ fallback: null, waitedTicks: 0 }),
    fetch: enqueueActions(({ context: { source, decided }, enqueue }) => {
      if (source) enqueue.emit(send(source.peer, { type: 'fetch', first: decided + 1 }));
    }),
    wait: assign({ waitedTicks: ({ context }) => context.waitedTicks + 1 }),
    askForCheckpoint: emit(({ event }) =>
      tell({ type: 'checkpointNeeded', from: eventOf(event, 'compacted').from }),
    ),
    noteLeader: assign({ leaderBallot: ({ event }) => eventOf(event, 'leaderChanged').ballot }),
    noteDetour: assign({ detourBallot: ({ event }) => eventOf(event, 'detourChanged').detour?.ballot ?? 0 }),
    shareProgress: emit(({ context }) => send('others', progressOf(context))),
    updateClients: emit(({ context }) => send('clients', progressForClients(context))),
    answerProgress: emit(({ context, event }) =>
      send(eventOf(event, 'progress').from, progressForClients(context)),
    ),
  },
}).createMachine({
  id: 'learner',
  context: ({ input: { subscribes, id = FIRST_NON_VOTER, voters = 0, patienceTicks = 0 } }) => ({
    subscribes,
    id,
    patienceTicks,
    decided: 0,
    epoch: 0,
    proposals: [],
    chosen: { ballot: 0, through: 0 },
    source: null,
    fallback: null,
    waitedTicks: 0,
    leaderBallot: 0,
    detourBallot: 0,
    silences: noSilences(id, voters),
  }),
  on: {
    accept: { guard: 'proposalIsNews', actions: 'noteProposal' },
    commit: { guard: 'commitIsNews', actions: 'deliverChosen' },
    chosen: { guard: 'chosenSlotIsNext', actions: 'deliverChosen' },
    entries: {
      guard: 'entriesContinueLog',
      target: '.weighing',
      actions: ['deliverEntries', 'deliverChosen', 'chooseSender'],
    },
    installed: [
      { guard: 'checkpointCameFromPeer', target: '.fetching', actions: 'skipToCheckpoint' },
      { actions: 'skipToCheckpoint' },
    ],
    progress: [{ guard: 'senderIsNonVoter', actions: 'answerProgress' }, { actions: 'noteHeard' }],
    reconfigured: { actions: 'adoptConfiguration' },
    leaderChanged: { actions: ['noteLeader', 'updateClients'] },
    detourChanged: { actions: ['noteDetour', 'updateClients'] },
    // Asking at once spares a non-voter the wait for its next tick.
    joined: { guard: 'subscribes', actions: 'shareProgress' },
    linkUp: [{ guard: 'subscribes', actions: 'shareProgress' }, { actions: 'noteHeard' }],
  },
  initial: 'listening',
  states: {
    listening: {
      entry: 'forgetSource',
      on: {
        commit: {
          guard: 'commitLeavesGap',
          target: 'fetching',
          actions: ['deliverChosen', 'chooseSender'],
        },
        progress: [
          { guard: 'senderIsNonVoter', actions: 'answerProgress' },
          { guard: 'subscribes', target: 'fetching', actions: 'chooseSender' },
          // The leader's commit is probably on its way, so the fetch waits for the next tick.
          { guard: and(['senderIsAhead', not('senderIsDeaf')]), actions: ['noteHeard', 'chooseSender'] },
        ],
        tick: [
          { guard: 'sourceIsAhead', target: 'fetching', actions: ['countSilence', 'shareProgress'] },
          { actions: ['countSilence', 'shareProgress'] },
        ],
      },
    },
    fetching: {
      entry: ['beginWait', 'fetch'],
      on: {
        compacted: { guard: 'missingSlotsAreCompacted', actions: 'askForCheckpoint' },
        linkDown: { guard: 'sourceIsGone', target: 'listening', actions: 'shareProgress' },
        progress: {
          guard: and([not('senderIsNonVoter'), 'senderIsNextToAsk', not('senderIsDeaf')]),
          actions: ['noteHeard', 'noteFallback'],
        },
        tick: [
          {
            guard: and(['fetchTimedOut', 'fallbackIsAhead']),
            actions: ['countSilence', 'shareProgress', 'chooseFallback', 'beginWait', 'fetch'],
          },
          { guard: 'fetchTimedOut', target: 'listening', actions: ['countSilence', 'shareProgress'] },
          // Voters do not answer a proposal for a slot that they have decided, so all commits wait for this fetch.
          { guard: 'leads', actions: ['wait', 'countSilence', 'shareProgress', 'fetch'] },
          { actions: ['wait', 'countSilence', 'shareProgress'] },
        ],
      },
    },
    weighing: {
      always: [{ guard: or(['sourceIsAhead', 'subscribes']), target: 'fetching' }, { target: 'listening' }],
    },
  },
});
