import { type Effect, type EventOf, type Recipient, send, tell } from '../../../machines/events.ts';
import type { ProposerInput } from '../../../machines/proposer/rules.ts';
import { type Rulebook, ruleMakers, type Step } from '../rulebook.ts';
import { epochOf } from './changes.ts';
import { isAmong, isMajority, isVoter, ownerOf } from './common.ts';
import {
  chosenThrough,
  endsReign,
  endsVoting,
  hasSpareMajority,
  isStuck,
  type Proposal,
  type ProposerFacts,
  recordProposer,
  resigns,
  successorDue,
  type Term,
} from './proposer-facts.ts';

type ProposerStep = Step<ProposerFacts>;

const beginsCampaign = ({ before, after }: ProposerStep): boolean =>
  after.usedNames.length > before.usedNames.length;

/** Whether a lost link ends a wait for a rival, or for a promise. */
function waitsInVain({ leader, candidacy }: ProposerFacts, peer: number): boolean {
  if (!candidacy) return leader === 0;
  const { grants, promises } = candidacy;
  return !promises[peer] && grants.some(({ from }) => from === peer);
}

/** A follower leaves the new epoch's election to a leader that has won it, or that is still a voter. */
const leavesElectionToLeader = (
  { term, leader }: ProposerFacts,
  { epoch, voters }: EventOf<'reconfigured'>,
): boolean => !term && leader !== 0 && (epochOf(leader) >= epoch || voters.includes(ownerOf(leader)));

function needsCampaign({ event, before }: ProposerStep): boolean {
  if (!before.isVoting) return event.type === 'voting' && before.leader === 0;
  if (endsVoting(event) || (event.type === 'tick' && resigns(before))) return false;
  if (event.type === 'reconfigured') return !leavesElectionToLeader(before, event);
  if (event.type === 'commit' && event.successor !== undefined && event.successor !== before.id) return false;
  return endsReign(before, event) || (event.type === 'linkDown' && waitsInVain(before, event.peer));
}

const awaitsOwnPromise = ({ id, candidacy }: ProposerFacts): boolean =>
  !!candidacy?.ballot && candidacy.grants.some(({ from }) => from === id) && !candidacy.promises[id];

/** The phase of its campaign asks these voters, who have yet to answer. */
function requestsOf({ candidacy, decided }: ProposerFacts): Effect[] {
  if (!candidacy) return [];
  const { name: campaign, ballot, grants, promises } = candidacy;
  if (ballot === 0) return [send('voters', { type: 'probe', campaign, decided })];
  return grants
    .filter(({ from }) => !promises[from])
    .map(({ from, promised, life }) =>
      send(from, { type: 'prepare', campaign, ballot, decided, promised, life }),
    );
}

const acceptOf = (to: Recipient, { ballot }: Term, { slot, value }: Proposal): Effect =>
  send(to, { type: 'accept', slot, ballot, value });

function remindersOf({ term, voters }: ProposerFacts, isDue: (proposal: Proposal) => boolean): Effect[] {
  if (!term) return [];
  return term.proposals
    .filter((proposal) => !proposal.isChosen && isDue(proposal))
    .flatMap((proposal) =>
      voters.filter((id) => !proposal.voters[id]).map((id) => acceptOf(id, term, proposal)),
    );
}

const chosenCount = (term: Term | null): number | undefined =>
  term?.proposals.filter(({ isChosen }) => isChosen).length;

const { must, may, insist } = ruleMakers<ProposerFacts>();

const election = [
  must(
    'tells its replica of each change of leader',
    'any',
    ({ before, after }) =>
      after.leader !== before.leader && [tell({ type: 'leaderChanged', ballot: after.leader })],
  ),
  insist(
    'campaigns under a new name when it can vote and is left without a leader, unless another is to go first',
    'any',
    needsCampaign,
    beginsCampaign,
  ),
  insist(
    'begins a campaign at no other time, unless it has been without a leader for a while',
    'any',
    (step) => beginsCampaign(step) && !needsCampaign(step),
    ({ event, before }) =>
      event.type === 'tick' &&
      before.isVoting &&
      before.leader === 0 &&
      (!before.candidacy ||
        before.quietTicks + 1 >=
          (hasSpareMajority(before) ? Math.min(3, before.patienceTicks) : before.patienceTicks)),
  ),
  insist(
    'keeps its campaign while its own promise is being stored',
    'tick',
    ({ before }) => awaitsOwnPromise(before) && before.quietTicks < 8 * before.patienceTicks,
    (step) => !beginsCampaign(step),
  ),
  insist(
    'does not wait out its patience for a promise, if the others came at once and a spare voter could give it',
    'tick',
    ({ before }) =>
      hasSpareMajority(before) &&
      before.candidacy?.spareAtTicks === 0 &&
      !awaitsOwnPromise(before) &&
      before.usedNames.length === 1,
    ({ after }) => after.quietTicks < 3,
  ),
  insist(
    'never waits long without a leader',
    'tick',
    ({ before }) => before.isVoting && before.leader === 0,
    ({ after }) =>
      after.quietTicks <=
      after.patienceTicks * (after.usedNames.length + (after.candidacy?.ballot ? 9 : 1)) +
        after.voters.length,
  ),
  must('opens a campaign with a trial vote', 'any', (step) => beginsCampaign(step) && requestsOf(step.after)),
  must(
    'prepares a ballot of its epoch above all it has heard of, with the majority of its voters that granted',
    'grant',
    ({ before, after }) =>
      before.candidacy?.ballot === 0 && after.candidacy?.ballot !== 0 && requestsOf(after),
  ),
  must('asks again until it is answered', 'tick', (step) => !beginsCampaign(step) && requestsOf(step.after)),
  must(
    'lets its acceptor hear a probe, unless it has a ballot of its own or another leader that is not stuck',
    'probe',
    ({ event: { from, campaign, decided }, before: { isVoting, term, candidacy, leader, isFreed } }) =>
      isVoting &&
      !term &&
      !candidacy?.ballot &&
      (leader === 0 || isFreed || ownerOf(leader) === from) && [
        tell({ type: 'trialVote', from, campaign, decided }),
      ],
  ),
];

const following = [
  must(
    'passes a wish for another leader on to the present one',
    'handOverWanted',
    ({ event: { successor }, before: { isVoting, term, leader } }) =>
      isVoting &&
      !term &&
      leader !== 0 && [send(ownerOf(leader), { type: 'handOver', ballot: leader, successor })],
  ),
  must(
    'supports its leader while it hears from it, and says if it pauses itself',
    'tick',
    ({ after: { isVoting, term, leader, lostTicks } }) =>
      isVoting &&
      !term &&
      leader !== 0 && [
        send(ownerOf(leader), { type: 'support', ballot: leader, ...(lostTicks > 0 && { pauses: true }) }),
      ],
  ),
  must(
    'passes a batch on to its leader, one hop at most',
    'forward',
    ({ event: { batch, size, relayed }, before: { term, leader } }) =>
      !term &&
      leader !== 0 &&
      !relayed && [send(ownerOf(leader), { type: 'forward', batch, size, relayed: true })],
  ),
  must(
    "without a leader, sends a non-voter's batch along its replica's detour",
    'forward',
    ({ event: { from, batch, size }, before: { leader, detourPeer } }) =>
      leader === 0 &&
      detourPeer !== null &&
      !isVoter(from) && [send(detourPeer, { type: 'forward', batch, size, relayed: false })],
  ),
];

const leading = [
  must(
    'takes over with the highest vote that a majority reported for each slot, and fills the holes',
    'promise',
    ({ before, after: { term } }) =>
      !before.term && term?.proposals.map((proposal) => acceptOf('voters', term, proposal)),
  ),
  must(
    'proposes waiting batches in order, in unused slots, while its window has room',
    'flush',
    ({ before, after: { term } }) =>
      before.term &&
      term?.proposals
        .slice(before.term.proposals.length)
        .map((proposal) => acceptOf('voters', term, proposal)),
  ),
  must(
    'announces its own vote where any one more would choose the slot',
    'accepted',
    ({ event: { from, ballot, slot }, after: { id, voters, term } }) =>
      from === id &&
      isMajority(2, voters.length) &&
      term?.ballot === ballot &&
      term.proposals.some((proposal) => proposal.slot === slot && !proposal.isChosen) && [
        send('others', { type: 'leaderVoted', ballot, slot }),
      ],
  ),
  must(
    'announces how far its proposals are chosen, by a majority of votes under its ballot, and whether it is stuck',
    'any',
    ({ event, before, after: { term } }) =>
      term &&
      (event.type === 'tick' || event.type === 'probe' || chosenCount(term) !== chosenCount(before.term)) && [
        send('voters', {
          type: 'commit',
          ballot: term.ballot,
          through: chosenThrough(term),
          ...(isStuck(before, term) && { stuck: true }),
        }),
      ],
  ),
  must(
    'resigns when it keeps pausing and a majority does not, unless that has just been in vain',
    'tick',
    ({ before }) =>
      resigns(before) && [
        send('others', { type: 'commit', ballot: before.leader, through: 0, resigned: true }),
      ],
  ),
  must(
    'hands over to the voter that it was asked to, once all of its slots are decided and announced',
    'any',
    ({ event, before, after }) => {
      const successor = successorDue(before, event);
      if (successor === undefined || !before.term) return [];
      const commit = { type: 'commit', ballot: before.leader } as const;
      const isUnannounced = chosenThrough(before.term) < after.decided;
      return [
        ...(isUnannounced ? [send('voters', { ...commit, through: after.decided })] : []),
        send('others', { ...commit, through: 0, resigned: true, successor }),
      ];
    },
  ),
  must(
    'repeats a proposal of under a mebibyte to those who have not voted after two ticks',
    'tick',
    ({ after }) => remindersOf(after, ({ ageTicks, bytes }) => ageTicks === 2 && bytes < 2 ** 20),
  ),
  insist(
    'repeats a small proposal of its own on every tick once it is overdue',
    'tick',
    ({ after }) =>
      !!after.term?.proposals.every(({ bytes, ageTicks }) => bytes > 0 && bytes < 100 && ageTicks > 4) &&
      after.term.proposals.length > 0,
    ({ after, effects }) => remindersOf(after, () => true).every((reminder) => isAmong(reminder, effects)),
  ),
  may('may repeat it later too', 'tick', (effect, { after }) =>
    isAmong(
      effect,
      remindersOf(after, ({ ageTicks }) => ageTicks > 2),
    ),
  ),
  must(
    'welcomes a life that it had heard from before its campaign, naming every inherited slot',
    'rejoin',
    ({ event: { from, life }, before: { term } }) =>
      term &&
      term.covers[from] === life && [
        send(from, { type: 'welcome', life, ballot: term.ballot, through: term.inherited }),
      ],
  ),
];

export const proposerRules: Rulebook<ProposerInput, ProposerFacts> = {
  begin: (input) => ({
    ...input,
    epoch: 0,
    voters: [...Array(input.voters).keys()],
    isVoting: false,
    decided: 0,
    leader: 0,
    lastWon: 0,
    highestResigned: 0,
    isFreed: false,
    hasResigned: false,
    unheardBy: {},
    detourPeer: null,
    lostTicks: 0,
    quietTicks: 0,
    rejoiners: {},
    rivals: [],
    usedNames: [],
    candidacy: null,
    term: null,
  }),
  record: recordProposer,
  rules: [...election, ...following, ...leading],
};
