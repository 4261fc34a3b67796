import type { AcceptorInput } from '../../../machines/acceptor.ts';
import {
  type AcceptorEntry,
  type Effect,
  type EventOf,
  type ReplicaEvent,
  send,
  type Trust,
  tell,
} from '../../../machines/events.ts';
import { LOOKAHEAD_SLOTS, type Vote } from '../../../machines/vocabulary.ts';
import { type Rulebook, ruleMakers } from '../rulebook.ts';
import { epochOf } from './changes.ts';
import { ownerOf } from './common.ts';

export interface AcceptorFacts {
  life: string;
  /** The epoch of its welcome, and the slot that it named. `null` while it has none that holds. */
  welcome: { epoch: number; through: number } | null;
  learned: number;
  /** The slot that ended each epoch before the one that its log has reached. */
  endSlots: number[];
  isRemoved: boolean;
  isVoting: boolean;
  /** The ballot and votes that it has written down, leaving out decided slots. */
  promised: number;
  votes: Vote[];
  /** The campaign that it last made a promise to. */
  campaign: string | null;
  /** Promises since its last vote, and the ticks for which the latest still keeps rivals out. */
  promises: number;
  reservedTicks: number;
  writes: number;
  stored: number;
  /** Answers that wait for a write. At most one is a grant, and names its candidate. */
  owed: { write: number; answer: Effect; candidate?: number }[];
}

const takesWelcome = (facts: AcceptorFacts, { trust }: EventOf<'welcomed'>): boolean =>
  !facts.isVoting && (!facts.welcome || trust.ballot > facts.promised);

const takesPartIn = ({ isVoting, endSlots }: AcceptorFacts, ballot: number): boolean =>
  isVoting && epochOf(ballot) === endSlots.length;

/** Of several welcomes in one epoch, the one that asks least counts. */
function trustFrom({ welcome }: AcceptorFacts, { trust }: EventOf<'welcomed'>): Trust {
  const asksLess = welcome?.epoch === epochOf(trust.ballot) && welcome.through < trust.through;
  return asksLess ? { ...trust, through: welcome.through } : trust;
}

/** The welcome that it has once the event is taken into account, whether or not that holds. */
function welcomeAfter(facts: AcceptorFacts, event: ReplicaEvent): AcceptorFacts['welcome'] {
  if (event.type !== 'welcomed' || !takesWelcome(facts, event)) return facts.welcome;
  return { epoch: epochOf(event.trust.ballot), through: trustFrom(facts, event).through };
}

/** A welcome holds beyond its epoch only if that epoch ends after the slot that it names. */
const hasLapsed = (welcome: AcceptorFacts['welcome'], { endSlots }: AcceptorFacts): boolean =>
  welcome !== null && (endSlots[welcome.epoch] ?? Infinity) <= welcome.through;

function deservesPromise(facts: AcceptorFacts, prepare: EventOf<'prepare'>): boolean {
  if (!takesPartIn(facts, prepare.ballot)) return false;
  if (prepare.life !== facts.life || prepare.decided < facts.learned) return false;
  const isRepeat = prepare.ballot === facts.promised && prepare.campaign === facts.campaign;
  return prepare.ballot > prepare.promised && (isRepeat || prepare.promised === facts.promised);
}

const deservesVote = (facts: AcceptorFacts, { ballot, slot }: EventOf<'accept'>): boolean =>
  takesPartIn(facts, ballot) &&
  ballot >= facts.promised &&
  slot > facts.learned &&
  slot - facts.learned <= LOOKAHEAD_SLOTS;

const hasVoted = ({ votes }: AcceptorFacts, { slot, ballot }: Omit<Vote, 'value'>): boolean =>
  votes.some((vote) => vote.slot === slot && vote.ballot === ballot);

/** Saying again what it did in an epoch that has ended since is no new vote. */
const standsByVote = (facts: AcceptorFacts, accept: EventOf<'accept'>): boolean =>
  facts.isVoting && accept.ballot >= facts.promised && hasVoted(facts, accept);

const keepsOut = ({ reservedTicks, promised }: AcceptorFacts, candidate: number): boolean =>
  reservedTicks > 1 && candidate !== ownerOf(promised);

function recordTick(facts: AcceptorFacts): void {
  if (!facts.owed.some(({ answer }) => answer.type === 'send' && answer.message.type === 'promise')) {
    if (facts.reservedTicks > 0) facts.reservedTicks--;
    return;
  }
  if (facts.reservedTicks < 10 * Math.min(facts.promises, 8)) facts.reservedTicks++;
  facts.owed = facts.owed.filter(({ candidate }) => candidate === undefined || !keepsOut(facts, candidate));
}

function answerDue(facts: AcceptorFacts, request: ReplicaEvent): Effect | false {
  if (request.type === 'trialVote') {
    const { isVoting, learned, promised, life } = facts;
    const { from, campaign, decided } = request;
    const isFirst = facts.owed.every(({ candidate = from }) => candidate >= from) && !keepsOut(facts, from);
    return (
      isVoting && decided >= learned && isFirst && send(from, { type: 'grant', campaign, promised, life })
    );
  }
  if (request.type === 'leaderVoted') {
    const { slot, ballot } = request;
    return facts.isVoting && hasVoted(facts, request) && tell({ type: 'chosen', ballot, slot });
  }
  if (request.type !== 'prepare' && request.type !== 'accept') return false;
  const { from, ballot } = request;
  return request.type === 'accept'
    ? (deservesVote(facts, request) || standsByVote(facts, request)) &&
        send(from, { type: 'accepted', ballot, slot: request.slot })
    : deservesPromise(facts, request) &&
        send(from, { type: 'promise', campaign: request.campaign, votes: facts.votes });
}

const write = ({ writes }: AcceptorFacts, entry: AcceptorEntry): Effect[] => [
  { type: 'store', write: writes + 1, entry },
];

function noteWrite(facts: AcceptorFacts, entry: AcceptorEntry): void {
  facts.writes++;
  facts.promised = entry.ballot;
  facts.reservedTicks = 0;
  if (entry.type === 'promised') facts.promises++;
  if (entry.type !== 'voted') return;
  facts.promises = 0;
  const { slot, ballot, value } = entry;
  facts.votes = [...facts.votes.filter((vote) => vote.slot !== slot), { slot, ballot, value }];
}

const { must } = ruleMakers<AcceptorFacts>();

export const acceptorRules: Rulebook<AcceptorInput, AcceptorFacts> = {
  begin: ({ life }) => ({
    life,
    welcome: null,
    learned: 0,
    endSlots: [],
    isRemoved: false,
    isVoting: false,
    promised: 0,
    votes: [],
    campaign: null,
    promises: 0,
    reservedTicks: 0,
    writes: 0,
    stored: 0,
    owed: [],
  }),

  record(facts, event, effects) {
    const answer = answerDue(facts, event);
    const welcome = welcomeAfter(facts, event);
    if (event.type === 'welcomed' && takesWelcome(facts, event)) {
      facts.promised = event.trust.ballot;
      facts.votes.push(...event.votes);
    }
    if (event.type === 'decided' || event.type === 'installed') facts.learned = event.slot;
    if (event.type === 'reconfigured')
      Object.assign(facts, { endSlots: event.endSlots, isRemoved: event.isRemoved });
    if (event.type === 'tick') recordTick(facts);
    if (event.type === 'stored') facts.stored = event.write;
    for (const effect of effects) if (effect.type === 'store') noteWrite(facts, effect.entry);
    if (answer && event.type === 'prepare') facts.campaign = event.campaign;
    if (answer && event.type === 'trialVote') {
      facts.owed = facts.owed.filter(({ candidate }) => candidate === undefined);
      facts.owed.push({ write: facts.writes, answer, candidate: event.from });
    } else if (answer) {
      facts.owed.push({ write: facts.writes, answer });
    }
    facts.owed = facts.owed.filter(({ write }) => write > facts.stored);
    facts.votes = facts.votes.filter(({ slot }) => slot > facts.learned);
    facts.welcome = facts.isRemoved || hasLapsed(welcome, facts) ? null : welcome;
    facts.isVoting =
      facts.welcome !== null &&
      facts.learned >= facts.welcome.through &&
      facts.endSlots.length >= facts.welcome.epoch;
  },

  rules: [
    must(
      'writes down its first welcome, and newer ones until it votes, unless they come from its store',
      'welcomed',
      ({ event, before }) =>
        takesWelcome(before, event) &&
        !event.isStored &&
        write(before, { type: 'trusted', ...trustFrom(before, event) }),
    ),
    must(
      'starts to vote once its log has reached the slot and the epoch of its welcome, unless it is removed',
      'any',
      ({ before, after }) => after.isVoting && !before.isVoting && [tell({ type: 'voting' })],
    ),
    must(
      'gives up a welcome whose epoch ended in a slot that it had to learn',
      ['welcomed', 'reconfigured'],
      ({ event, before, after }) =>
        !after.isRemoved && hasLapsed(welcomeAfter(before, event), after) && [tell({ type: 'trustLapsed' })],
    ),
    must(
      'promises a higher ballot of its epoch if its life and promise are as they were at its grant',
      'prepare',
      ({ event, before }) =>
        deservesPromise(before, event) &&
        event.ballot > before.promised &&
        write(before, { type: 'promised', ballot: event.ballot }),
    ),
    must(
      'rejects any other prepare of its epoch',
      'prepare',
      ({ event, before }) =>
        takesPartIn(before, event.ballot) &&
        !deservesPromise(before, event) && [send(event.from, { type: 'reject', ballot: event.ballot })],
    ),
    must(
      'votes once for a proposal of its epoch in an open slot, at or above its promise',
      'accept',
      ({ event, before }) => {
        const { slot, ballot, value } = event;
        return (
          deservesVote(before, event) &&
          !hasVoted(before, event) &&
          write(before, { type: 'voted', slot, ballot, value })
        );
      },
    ),
    must(
      'rejects a proposal below its promise',
      'accept',
      ({ event: { from, ballot }, before }) =>
        before.isVoting && ballot < before.promised && [send(from, { type: 'reject', ballot })],
    ),
    must(
      'answers at once when every write is stored',
      ['trialVote', 'prepare', 'accept', 'leaderVoted'],
      ({ event, before, after }) => {
        const answer = answerDue(before, event);
        return answer && after.stored === after.writes && [answer];
      },
    ),
    must('answers when the writes made before the answer are stored', 'stored', ({ event, before }) =>
      before.owed.filter(({ write }) => write <= event.write).map(({ answer }) => answer),
    ),
  ],
};
