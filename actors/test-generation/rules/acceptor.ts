import type { AcceptorInput } from '../../../machines/acceptor.ts';
import {
  type AcceptorEntry,
  type Effect,
  type EventOf,
  type ReplicaEvent,
  send,
  tell,
} from '../../../machines/events.ts';
import { LOOKAHEAD_SLOTS, type Vote } from '../../../machines/vocabulary.ts';
import { type Rulebook, ruleMakers } from '../rulebook.ts';
import { ownerOf } from './common.ts';

export interface AcceptorFacts {
  life: string;
  /** The slot that its welcome named; `null` while it has had none. */
  mustLearn: number | null;
  learned: number;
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
  !facts.isVoting && (facts.mustLearn === null || trust.ballot > facts.promised);

function deservesPromise(facts: AcceptorFacts, prepare: EventOf<'prepare'>): boolean {
  if (!facts.isVoting || prepare.life !== facts.life || prepare.decided < facts.learned) return false;
  const isRepeat = prepare.ballot === facts.promised && prepare.campaign === facts.campaign;
  return prepare.ballot > prepare.promised && (isRepeat || prepare.promised === facts.promised);
}

const deservesVote = (facts: AcceptorFacts, { ballot, slot }: EventOf<'accept'>): boolean =>
  facts.isVoting &&
  ballot >= facts.promised &&
  slot > facts.learned &&
  slot - facts.learned <= LOOKAHEAD_SLOTS;

const hasVoted = ({ votes }: AcceptorFacts, { slot, ballot }: Omit<Vote, 'value'>): boolean =>
  votes.some((vote) => vote.slot === slot && vote.ballot === ballot);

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
    ? deservesVote(facts, request) && send(from, { type: 'accepted', ballot, slot: request.slot })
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
    mustLearn: null,
    learned: 0,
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
    if (event.type === 'welcomed' && takesWelcome(facts, event)) {
      facts.promised = event.trust.ballot;
      facts.mustLearn = event.trust.through;
      facts.votes.push(...event.votes);
    }
    if (event.type === 'decided' || event.type === 'installed') facts.learned = event.slot;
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
    facts.isVoting ||= facts.mustLearn !== null && facts.learned >= facts.mustLearn;
  },

  rules: [
    must(
      'writes down its first welcome, and newer ones until it votes, unless they come from its store',
      'welcomed',
      ({ event, before }) =>
        takesWelcome(before, event) && !event.isStored && write(before, { type: 'trusted', ...event.trust }),
    ),
    must(
      'starts to vote once it has learned every slot that its welcome names',
      'any',
      ({ before, after }) => after.isVoting && !before.isVoting && [tell({ type: 'voting' })],
    ),
    must(
      'promises a higher ballot if its life and promise are as they were at its grant',
      'prepare',
      ({ event, before }) =>
        deservesPromise(before, event) &&
        event.ballot > before.promised &&
        write(before, { type: 'promised', ballot: event.ballot }),
    ),
    must(
      'rejects any other prepare',
      'prepare',
      ({ event, before }) =>
        before.isVoting &&
        !deservesPromise(before, event) && [send(event.from, { type: 'reject', ballot: event.ballot })],
    ),
    must(
      'votes once for a proposal in an open slot, at or above its promise',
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
