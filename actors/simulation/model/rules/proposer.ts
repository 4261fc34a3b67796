import { type Effect, type Recipient, send, tell } from '../../../../machines/events.ts';
import type { ProposerInput } from '../../../../machines/proposer-rules.ts';
import { type Rulebook, ruleMakers, type Step } from '../rulebook.ts';
import { isAmong, isMajority, ownerOf } from './common.ts';
import {
  chosenThrough,
  endsReign,
  type Proposal,
  type ProposerFacts,
  recordProposer,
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

const needsCampaign = ({ event, before }: ProposerStep): boolean =>
  before.isVoting
    ? endsReign(before, event) || (event.type === 'linkDown' && waitsInVain(before, event.peer))
    : event.type === 'voting' && before.leader === 0;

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

function remindersOf({ term, voters }: ProposerFacts, isDue: (ageTicks: number) => boolean): Effect[] {
  if (!term) return [];
  const ids = Array.from({ length: voters }, (_, id) => id);
  return term.proposals
    .filter(({ isChosen, ageTicks }) => !isChosen && isDue(ageTicks))
    .flatMap((proposal) =>
      ids.filter((id) => !proposal.voters[id]).map((id) => acceptOf(id, term, proposal)),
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
    'campaigns under a new name when it can vote and is left without a leader',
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
      (!before.candidacy || before.quietTicks + 1 >= before.patienceTicks),
  ),
  insist(
    'never waits long without a leader',
    'tick',
    ({ before }) => before.isVoting && before.leader === 0,
    ({ after }) => after.quietTicks <= after.patienceTicks * (after.usedNames.length + 1) + after.voters,
  ),
  must('opens a campaign with a trial vote', 'any', (step) => beginsCampaign(step) && requestsOf(step.after)),
  must(
    'prepares a ballot above all it has heard of, with the majority that granted',
    'grant',
    ({ before, after }) =>
      before.candidacy?.ballot === 0 && after.candidacy?.ballot !== 0 && requestsOf(after),
  ),
  must('asks again until it is answered', 'tick', (step) => !beginsCampaign(step) && requestsOf(step.after)),
  must(
    'lets its acceptor hear a probe, unless it has a ballot of its own or another leader',
    'probe',
    ({ event: { from, campaign, decided }, before: { isVoting, term, candidacy, leader } }) =>
      isVoting &&
      !term &&
      !candidacy?.ballot &&
      (leader === 0 || ownerOf(leader) === from) && [tell({ type: 'trialVote', from, campaign, decided })],
  ),
];

const following = [
  must(
    'supports its leader while it hears from it',
    'tick',
    ({ after: { isVoting, term, leader } }) =>
      isVoting && !term && leader !== 0 && [send(ownerOf(leader), { type: 'support', ballot: leader })],
  ),
  must(
    'passes a batch on to its leader, one hop at most',
    'forward',
    ({ event: { batch, size, relayed }, before: { term, leader } }) =>
      !term &&
      leader !== 0 &&
      !relayed && [send(ownerOf(leader), { type: 'forward', batch, size, relayed: true })],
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
      isMajority(2, voters) &&
      term?.ballot === ballot &&
      term.proposals.some((proposal) => proposal.slot === slot && !proposal.isChosen) && [
        send('others', { type: 'leaderVoted', ballot, slot }),
      ],
  ),
  must(
    'announces how far its proposals are chosen, by a majority of votes under its ballot',
    'any',
    ({ event, before, after: { term } }) =>
      term &&
      (event.type === 'tick' || event.type === 'probe' || chosenCount(term) !== chosenCount(before.term)) && [
        send('voters', { type: 'commit', ballot: term.ballot, through: chosenThrough(term) }),
      ],
  ),
  must('repeats a proposal to those who have not voted after two ticks', 'tick', ({ after }) =>
    remindersOf(after, (ageTicks) => ageTicks === 2),
  ),
  may('may repeat it later too', 'tick', (effect, { after }) =>
    isAmong(
      effect,
      remindersOf(after, (ageTicks) => ageTicks > 2),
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
    isVoting: false,
    decided: 0,
    leader: 0,
    highestWon: 0,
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
