import { and, assign, emit, enqueueActions, not, setup } from 'xstate';
import {
  type AcceptorEntry,
  type Effect,
  type EffectOf,
  type EventOf,
  eventOf,
  send,
  tell,
} from './events.ts';
import { endOf } from './membership.ts';
import type { Message } from './messages.ts';
import {
  type Ballot,
  type Epoch,
  epochOf,
  type Life,
  LOOKAHEAD_SLOTS,
  ownerOf,
  type Slot,
  type Vote,
} from './vocabulary.ts';

/** A promise that is stored within this many ticks is no sign of slow disks. */
const PROMPT_TICKS = 2;
/** A disk that hung once should not hold up the next election, so only repeated campaigns earn more. */
const RESERVED_TICKS_PER_PROMISE = 10;
const MAX_COUNTED_PROMISES = 8;

export interface AcceptorInput {
  life: Life;
}

export interface AcceptorContext {
  life: Life;
  promised: Ballot;
  /** The campaign that got its last promise in this life. No other gets one for the same ballot. */
  promisedTo: string | null;
  /** Rises while a promise is being stored, and falls again at the same pace. */
  reservedTicks: number;
  promisesSinceVote: number;
  /** The latest vote in each slot above `decided`. */
  votes: Vote[];
  decided: Slot;
  /** It may have voted in slots up to here and forgotten it. */
  mustLearnThrough: Slot;
  /** It promises and votes only under ballots of this epoch. */
  epoch: Epoch;
  endSlots: Slot[];
  isRemoved: boolean;
  /** Writes are numbered, so that each answer can wait for the last one made before it. */
  lastWrite: number;
  lastStored: number;
  held: { write: number; answer: Effect }[];
}

export type AcceptorEvent = EventOf<
  | 'welcomed'
  | 'trialVote'
  | 'prepare'
  | 'accept'
  | 'leaderVoted'
  | 'stored'
  | 'decided'
  | 'installed'
  | 'reconfigured'
  | 'tick'
>;

const store = (write: number, entry: AcceptorEntry): Effect => ({ type: 'store', write, entry });

function answerTo(
  event: EventOf<'trialVote' | 'prepare' | 'accept' | 'leaderVoted'>,
  { promised, life, votes }: AcceptorContext,
): Effect {
  switch (event.type) {
    case 'trialVote':
      return send(event.from, { type: 'grant', campaign: event.campaign, promised, life });
    case 'prepare':
      return send(event.from, { type: 'promise', campaign: event.campaign, votes });
    case 'accept':
      return send(event.from, { type: 'accepted', ballot: event.ballot, slot: event.slot });
    case 'leaderVoted':
      return tell({ type: 'chosen', ballot: event.ballot, slot: event.slot });
  }
}

const isGrant = (answer: Effect): answer is EffectOf<'send'> =>
  answer.type === 'send' && answer.message.type === 'grant';

const isPromise = (answer: Effect): boolean => answer.type === 'send' && answer.message.type === 'promise';

export const heldMessages = ({ held }: AcceptorContext): Message[] =>
  held.flatMap(({ answer }) => (answer.type === 'send' ? [answer.message] : []));

/** Promises and votes. No answer leaves before what it vouches for is stored. */
export const acceptor = setup({
  types: {} as { input: AcceptorInput; context: AcceptorContext; events: AcceptorEvent; emitted: Effect },
  guards: {
    hasLearnedWhatItMayHaveVotedOn: ({ context }) =>
      context.decided >= context.mustLearnThrough && context.epoch >= epochOf(context.promised),
    // A change in a slot that it had to learn may be older than this life, and so may its votes in the next epoch.
    trustEndedWithItsEpoch: ({ context }) => {
      const trusted = epochOf(context.promised);
      return trusted < context.epoch && (endOf(trusted, context) ?? 1) <= context.mustLearnThrough;
    },
    isRemoved: ({ context }) => context.isRemoved,
    ballotIsOfAnotherEpoch: ({ context, event }) =>
      epochOf(eventOf(event, ['prepare', 'accept']).ballot) !== context.epoch,
    welcomeIsNewer: ({ context, event }) => eventOf(event, 'welcomed').trust.ballot > context.promised,
    // Votes in decided slots are forgotten, so a candidate that lacks those slots must fetch them first.
    candidateIsUpToDate: ({ context, event }) => eventOf(event, 'trialVote').decided >= context.decided,
    // Rivals whose grants were released together would duel, and on slow disks do so again and again.
    lowerCandidateWaits: ({ context, event }) =>
      context.held.some(
        ({ answer }) => isGrant(answer) && Number(answer.to) < eventOf(event, 'trialVote').from,
      ),
    // Where disks are slow, the other promises are still being stored, and a rival would void them all.
    isReservedForAnother: ({ context, event }) =>
      context.reservedTicks >= PROMPT_TICKS && eventOf(event, 'trialVote').from !== ownerOf(context.promised),
    isStoringPromise: ({ context }) => context.held.some(({ answer }) => isPromise(answer)),
    isReserved: ({ context }) => context.reservedTicks > 0,
    // Requiring that nothing was promised since the trial vote voids every campaign that began before a
    // peer rejoined, and with it any promise from that peer's earlier life. See docs/protocol.md.
    trialVoteStillHolds: ({ context, event }) => {
      const { campaign, ballot, promised, life, decided } = eventOf(event, 'prepare');
      const isRepeat = context.promised === ballot && context.promisedTo === campaign;
      const isUnchanged = context.promised === promised || isRepeat;
      return life === context.life && isUnchanged && ballot > promised && decided >= context.decided;
    },
    ballotIsBelowPromised: ({ context, event }) => eventOf(event, 'accept').ballot < context.promised,
    hasCastThisVote: ({ context, event }) => {
      const { slot, ballot } = eventOf(event, ['accept', 'leaderVoted']);
      return context.votes.some((vote) => vote.slot === slot && vote.ballot === ballot);
    },
    slotIsOpen: ({ context, event }) => {
      const { slot } = eventOf(event, 'accept');
      return slot > context.decided && slot <= context.decided + LOOKAHEAD_SLOTS;
    },
  },
  actions: {
    adoptTrust: enqueueActions(({ context, event, enqueue }) => {
      const { trust, votes, isStored } = eventOf(event, 'welcomed');
      const lastWrite = context.lastWrite + (isStored ? 0 : 1);
      enqueue.assign({
        promised: trust.ballot,
        mustLearnThrough: trust.through,
        votes: [...context.votes, ...votes].filter(({ slot }) => slot > context.decided),
        lastWrite,
      });
      if (!isStored) enqueue.emit(store(lastWrite, { type: 'trusted', ...trust }));
    }),
    // Either welcome would do, and a higher `through` might take in a change, and so make the trust lapse.
    renewTrust: enqueueActions(({ context, event, enqueue }) => {
      const { ballot, through: named } = eventOf(event, 'welcomed').trust;
      const isSameEpoch = epochOf(ballot) === epochOf(context.promised);
      const through = isSameEpoch ? Math.min(named, context.mustLearnThrough) : named;
      const lastWrite = context.lastWrite + 1;
      enqueue.assign({ promised: ballot, mustLearnThrough: through, lastWrite });
      enqueue.emit(store(lastWrite, { type: 'trusted', ballot, through }));
    }),
    dropHeldGrant: assign({ held: ({ context }) => context.held.filter(({ answer }) => !isGrant(answer)) }),
    extendReservation: assign(({ context }) => {
      const reservedTicks = Math.min(
        context.reservedTicks + 1,
        RESERVED_TICKS_PER_PROMISE * context.promisesSinceVote,
      );
      const isForRival = (answer: Effect): boolean =>
        isGrant(answer) && answer.to !== ownerOf(context.promised);
      const held = context.held.filter(({ answer }) => reservedTicks < PROMPT_TICKS || !isForRival(answer));
      return { reservedTicks, held };
    }),
    shortenReservation: assign({ reservedTicks: ({ context }) => context.reservedTicks - 1 }),
    promise: enqueueActions(({ context, event, enqueue }) => {
      const { ballot, campaign } = eventOf(event, 'prepare');
      if (ballot === context.promised) return;
      const lastWrite = context.lastWrite + 1;
      const promisesSinceVote = Math.min(context.promisesSinceVote + 1, MAX_COUNTED_PROMISES);
      enqueue.assign({
        promised: ballot,
        promisedTo: campaign,
        reservedTicks: 0,
        promisesSinceVote,
        lastWrite,
      });
      enqueue.emit(store(lastWrite, { type: 'promised', ballot }));
    }),
    vote: enqueueActions(({ context, event, enqueue }) => {
      const { slot, ballot, value } = eventOf(event, 'accept');
      const lastWrite = context.lastWrite + 1;
      const votes = [...context.votes.filter((vote) => vote.slot !== slot), { slot, ballot, value }];
      enqueue.assign({ promised: ballot, reservedTicks: 0, promisesSinceVote: 0, votes, lastWrite });
      enqueue.emit(store(lastWrite, { type: 'voted', slot, ballot, value }));
    }),
    answerOnceStored: enqueueActions(({ context, event, enqueue }) => {
      const answer = answerTo(eventOf(event, ['trialVote', 'prepare', 'accept', 'leaderVoted']), context);
      const write = context.lastWrite;
      if (context.lastStored === write) enqueue.emit(answer);
      // The cap only drops answers to resends that pile up behind a stalled disk.
      else enqueue.assign({ held: [...context.held.slice(-2 * LOOKAHEAD_SLOTS), { write, answer }] });
    }),
    releaseAnswers: enqueueActions(({ context, event, enqueue }) => {
      const lastStored = eventOf(event, 'stored').write;
      for (const { write, answer } of context.held) if (write <= lastStored) enqueue.emit(answer);
      enqueue.assign({ lastStored, held: context.held.filter(({ write }) => write > lastStored) });
    }),
    reject: emit(({ event }) => {
      const { from, ballot } = eventOf(event, ['prepare', 'accept']);
      return send(from, { type: 'reject', ballot });
    }),
    forgetDecidedVotes: assign(({ context, event }) => {
      const decided = eventOf(event, ['decided', 'installed']).slot;
      return { decided, votes: context.votes.filter(({ slot }) => slot > decided) };
    }),
    adoptConfiguration: assign(({ event }) => {
      const { epoch, endSlots, isRemoved } = eventOf(event, 'reconfigured');
      return { epoch, endSlots, isRemoved };
    }),
    announceLapse: emit(tell({ type: 'trustLapsed' })),
    announceVoting: emit(tell({ type: 'voting' })),
  },
}).createMachine({
  id: 'acceptor',
  context: ({ input }) => ({
    life: input.life,
    promised: 0,
    promisedTo: null,
    reservedTicks: 0,
    promisesSinceVote: 0,
    votes: [],
    decided: 0,
    mustLearnThrough: 0,
    epoch: 0,
    endSlots: [],
    isRemoved: false,
    lastWrite: 0,
    lastStored: 0,
    held: [],
  }),
  on: {
    stored: { actions: 'releaseAnswers' },
    decided: { actions: 'forgetDecidedVotes' },
    installed: { actions: 'forgetDecidedVotes' },
    reconfigured: { actions: 'adoptConfiguration' },
  },
  initial: 'passive',
  states: {
    passive: {
      on: { welcomed: { target: 'learning', actions: 'adoptTrust' } },
    },
    learning: {
      always: [
        { guard: 'isRemoved', target: 'passive' },
        { guard: 'trustEndedWithItsEpoch', target: 'passive', actions: 'announceLapse' },
        { guard: 'hasLearnedWhatItMayHaveVotedOn', target: 'voting' },
      ],
      on: { welcomed: { guard: 'welcomeIsNewer', actions: 'renewTrust' } },
    },
    voting: {
      entry: 'announceVoting',
      always: [
        { guard: 'isRemoved', target: 'passive' },
        { guard: 'trustEndedWithItsEpoch', target: 'passive', actions: 'announceLapse' },
      ],
      on: {
        // A grant waits too, or a voter with a hung disk would draw campaigns that it can never complete.
        trialVote: {
          guard: and(['candidateIsUpToDate', not('lowerCandidateWaits'), not('isReservedForAnother')]),
          actions: ['dropHeldGrant', 'answerOnceStored'],
        },
        prepare: [
          {
            guard: and(['trialVoteStillHolds', not('ballotIsOfAnotherEpoch')]),
            actions: ['promise', 'answerOnceStored'],
          },
          // One of the two is about to catch up, so the candidate asks again or starts anew.
          { guard: not('ballotIsOfAnotherEpoch'), actions: 'reject' },
        ],
        accept: [
          { guard: 'ballotIsBelowPromised', actions: 'reject' },
          { guard: 'hasCastThisVote', actions: 'answerOnceStored' },
          {
            guard: and(['slotIsOpen', not('ballotIsOfAnotherEpoch')]),
            actions: ['vote', 'answerOnceStored'],
          },
        ],
        leaderVoted: { guard: 'hasCastThisVote', actions: 'answerOnceStored' },
        tick: [
          { guard: 'isStoringPromise', actions: 'extendReservation' },
          { guard: 'isReserved', actions: 'shortenReservation' },
        ],
      },
    },
  },
});
