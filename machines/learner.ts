import { assign, emit, enqueueActions, or, setup } from 'xstate';
import { type Effect, type EventOf, eventOf, send, tell } from './events.ts';
import { type Ballot, isVoter, LOOKAHEAD_SLOTS, type ReplicaId, type Slot, type Vote } from './vocabulary.ts';

const FETCH_TIMEOUT_TICKS = 5;

export interface LearnerInput {
  /** A non-voter hears no proposals. It keeps a fetch open instead, which a voter answers when it has news. */
  subscribes: boolean;
}

export interface LearnerContext extends LearnerInput {
  decided: Slot;
  /** The newest proposal heard for each slot above `decided`. */
  proposals: Vote[];
  /** Proposals of this ballot are chosen, up to `through`. */
  chosen: { ballot: Ballot; through: Slot };
  /** The peer to fetch from, and how far it is known to have got. */
  source: { peer: ReplicaId; decided: Slot } | null;
  waitedTicks: number;
  leaderBallot: Ballot;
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
  | 'joined'
  | 'linkUp'
  | 'linkDown'
  | 'tick'
>;

function sourceIn(event: LearnerEvent): NonNullable<LearnerContext['source']> {
  const news = eventOf(event, ['commit', 'progress', 'entries']);
  return { peer: news.from, decided: news.type === 'commit' ? news.through : news.decided };
}

function chosenIn(event: LearnerEvent): LearnerContext['chosen'] | undefined {
  if (event.type === 'commit') return { ballot: event.ballot, through: event.through };
  return event.type === 'chosen' ? { ballot: event.ballot, through: event.slot } : undefined;
}

const progressOf = ({ decided, leaderBallot }: LearnerContext) =>
  ({ type: 'progress', decided, ballot: leaderBallot }) as const;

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
    sourceIsAhead: ({ context: { source, decided } }) => source !== null && source.decided > decided,
    subscribes: ({ context }) => context.subscribes,
    missingSlotsAreCompacted: ({ context, event }) => eventOf(event, 'compacted').through > context.decided,
    checkpointCameFromPeer: ({ event }) => eventOf(event, 'installed').from !== null,
    sourceIsGone: ({ context, event }) => eventOf(event, 'linkDown').peer === context.source?.peer,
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
      const { proposals, decided: before } = context;
      const chosen = chosenIn(event) ?? context.chosen;
      let decided = before;
      while (decided < chosen.through) {
        const next = proposals.find(({ slot, ballot }) => slot === decided + 1 && ballot === chosen.ballot);
        if (!next) break;
        enqueue.emit(tell({ type: 'decided', slot: ++decided, value: next.value }));
      }
      enqueue.assign({ decided, chosen, proposals: proposals.filter(({ slot }) => slot > decided) });
    }),
    deliverEntries: enqueueActions(({ context, event, enqueue }) => {
      const { first, values } = eventOf(event, 'entries');
      let { decided } = context;
      for (const value of values.slice(decided + 1 - first)) {
        enqueue.emit(tell({ type: 'decided', slot: ++decided, value }));
      }
      enqueue.assign({ decided });
    }),
    skipToCheckpoint: assign(({ context, event }) => {
      const { slot, from } = eventOf(event, 'installed');
      return {
        decided: slot,
        proposals: context.proposals.filter((proposal) => proposal.slot > slot),
        // The sender has kept the slots that follow its checkpoint.
        source: from === null ? null : { peer: from, decided: slot },
      };
    }),
    chooseSender: assign({ source: ({ event }) => sourceIn(event) }),
    forgetSource: assign({ source: null, waitedTicks: 0 }),
    fetch: enqueueActions(({ context: { source, decided }, enqueue }) => {
      enqueue.assign({ waitedTicks: 0 });
      if (source) enqueue.emit(send(source.peer, { type: 'fetch', first: decided + 1 }));
    }),
    wait: assign({ waitedTicks: ({ context }) => context.waitedTicks + 1 }),
    askForCheckpoint: emit(({ event }) =>
      tell({ type: 'checkpointNeeded', from: eventOf(event, 'compacted').from }),
    ),
    noteLeader: assign({ leaderBallot: ({ event }) => eventOf(event, 'leaderChanged').ballot }),
    shareProgress: emit(({ context }) => send('others', progressOf(context))),
    updateClients: emit(({ context }) => send('clients', progressOf(context))),
    answerProgress: emit(({ context, event }) => send(eventOf(event, 'progress').from, progressOf(context))),
  },
}).createMachine({
  id: 'learner',
  context: ({ input }) => ({
    subscribes: input.subscribes,
    decided: 0,
    proposals: [],
    chosen: { ballot: 0, through: 0 },
    source: null,
    waitedTicks: 0,
    leaderBallot: 0,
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
    progress: { guard: 'senderIsNonVoter', actions: 'answerProgress' },
    leaderChanged: { actions: ['noteLeader', 'updateClients'] },
    // Asking at once spares a non-voter the wait for its next tick.
    joined: { guard: 'subscribes', actions: 'shareProgress' },
    linkUp: { guard: 'subscribes', actions: 'shareProgress' },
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
          { guard: 'senderIsAhead', actions: 'chooseSender' },
        ],
        tick: [
          { guard: 'sourceIsAhead', target: 'fetching', actions: 'shareProgress' },
          { actions: 'shareProgress' },
        ],
      },
    },
    fetching: {
      entry: 'fetch',
      on: {
        compacted: { guard: 'missingSlotsAreCompacted', actions: 'askForCheckpoint' },
        linkDown: { guard: 'sourceIsGone', target: 'listening', actions: 'shareProgress' },
        tick: [
          { guard: 'fetchTimedOut', target: 'listening', actions: 'shareProgress' },
          { actions: ['wait', 'shareProgress'] },
        ],
      },
    },
    weighing: {
      always: [{ guard: or(['sourceIsAhead', 'subscribes']), target: 'fetching' }, { target: 'listening' }],
    },
  },
});
