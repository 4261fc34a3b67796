import type { Effect, EventOf, ReplicaEvent } from '../../../../machines/events.ts';
import type { ProposerInput } from '../../../../machines/proposer-rules.ts';
import type { Value, Vote } from '../../../../machines/vocabulary.ts';
import { isSame } from '../notation.ts';
import { isMajority, ownerOf, sent } from './common.ts';

const MAX_WAITING_BYTES = 64 * 2 ** 20;

interface Candidacy {
  name: string;
  /** The lives that had asked to rejoin before the first probe left. */
  covers: Record<number, string>;
  grants: { from: number; promised: number; life: string }[];
  /** 0 until a majority has granted. */
  ballot: number;
  promises: Record<number, Vote[]>;
}

export interface Proposal {
  slot: number;
  value: Value;
  voters: Record<number, true>;
  isChosen: boolean;
  ageTicks: number;
}

export interface Term {
  ballot: number;
  covers: Record<number, string>;
  /** The slots that were decided, and those that had votes, when the term began. */
  decided: number;
  inherited: number;
  proposals: Proposal[];
  waiting: { batch: string; size: number }[];
  supporters: Record<number, true>;
}

export interface ProposerFacts extends ProposerInput {
  isVoting: boolean;
  decided: number;
  /** The ballot of the leader, which may be itself, or 0. */
  leader: number;
  highestWon: number;
  /** Ticks since it heard its leader, counted its support or began a campaign. */
  quietTicks: number;
  rejoiners: Record<number, string>;
  /** The rivals it has given way to since it last had a leader. */
  rivals: number[];
  usedNames: string[];
  candidacy: Candidacy | null;
  term: Term | null;
}

const lastSlotOf = (term: Term): number => term.decided + term.proposals.length;

export const chosenThrough = (term: Term): number =>
  (term.proposals.find(({ isChosen }) => !isChosen)?.slot ?? lastSlotOf(term) + 1) - 1;

const isNewLeader = (facts: ProposerFacts, { from, ballot }: EventOf<'commit'>): boolean =>
  from !== facts.id && ballot >= facts.highestWon && ballot !== facts.leader;

const patienceEnds = (facts: ProposerFacts): boolean => facts.quietTicks + 1 >= facts.patienceTicks;

const owesNewBallot = ({ rejoiners }: ProposerFacts, { covers }: Term): boolean =>
  Object.entries(rejoiners).some(([id, life]) => covers[Number(id)] !== life);

/** Whether the event ends the reign of the leader, be that this proposer or another. */
export function endsReign(facts: ProposerFacts, event: ReplicaEvent): boolean {
  const { term, leader } = facts;
  if (leader === 0) return false;
  if (!term) {
    if (event.type === 'linkDown') return facts.isVoting && event.peer === ownerOf(leader);
    return event.type === 'tick' && patienceEnds(facts);
  }
  switch (event.type) {
    case 'reject':
      return event.ballot === term.ballot;
    case 'rejoin':
      return term.covers[event.from] !== event.life && facts.decided >= lastSlotOf(term);
    case 'flush':
      return owesNewBallot(facts, term) && facts.decided >= lastSlotOf(term);
    case 'decided':
      return !isSame(term.proposals.find(({ slot }) => slot === event.slot)?.value, event.value);
    case 'tick':
      return patienceEnds(facts) && !isMajority(Object.keys(term.supporters).length, facts.voters);
    default:
      return event.type === 'installed';
  }
}

function givesWay(
  { id, decided, rivals }: ProposerFacts,
  { ballot }: Candidacy,
  event: ReplicaEvent,
): boolean {
  if (ballot !== 0) return event.type === 'reject' && event.ballot === ballot;
  if (event.type === 'prepare') return event.from !== id;
  if (event.type !== 'probe' || rivals.includes(event.from)) return false;
  return event.decided === decided ? event.from < id : event.decided > decided;
}

function addProposal(term: Term, value: Value): void {
  term.proposals.push({ slot: lastSlotOf(term) + 1, value, voters: {}, isChosen: false, ageTicks: 0 });
}

/** Phase 2a of Paxos: each slot gets the value of the highest vote reported for it, a hole the empty one. */
function termAfter({ id, decided }: ProposerFacts, { ballot, covers, promises }: Candidacy): Term {
  const votes = Object.values(promises)
    .flat()
    .sort((a, b) => b.ballot - a.ballot);
  const inherited = votes.reduce((last, { slot }) => Math.max(last, slot), decided);
  const supporters = { [id]: true } as const;
  const term: Term = { ballot, covers, decided, inherited, proposals: [], waiting: [], supporters };
  while (lastSlotOf(term) < inherited) {
    addProposal(term, votes.find(({ slot }) => slot === lastSlotOf(term) + 1)?.value ?? []);
  }
  return term;
}

function recordCandidacy(facts: ProposerFacts, candidacy: Candidacy, event: ReplicaEvent): void {
  if (givesWay(facts, candidacy, event)) {
    facts.candidacy = null;
    if (event.type === 'probe') facts.rivals.push(event.from);
  }
  if ((event.type !== 'grant' && event.type !== 'promise') || event.campaign !== candidacy.name) return;
  if (event.type === 'grant' && candidacy.ballot === 0) {
    const { from, promised, life } = event;
    candidacy.grants = [...candidacy.grants.filter((grant) => grant.from !== from), { from, promised, life }];
    if (!isMajority(candidacy.grants.length, facts.voters)) return;
    const highest = Math.max(facts.highestWon, ...candidacy.grants.map((grant) => grant.promised));
    candidacy.ballot = (Math.floor(highest / 100) + 1) * 100 + facts.id;
    facts.quietTicks = 0;
  } else if (event.type === 'promise' && candidacy.ballot !== 0) {
    candidacy.promises[event.from] = [...(candidacy.promises[event.from] ?? []), ...event.votes];
    if (!isMajority(Object.keys(candidacy.promises).length, facts.voters)) return;
    crown(facts, candidacy.ballot);
    facts.term = termAfter(facts, candidacy);
  }
}

function recordTerm(facts: ProposerFacts, term: Term, event: ReplicaEvent): void {
  const open = term.proposals.filter(({ isChosen }) => !isChosen);
  const proposal = open.find(({ slot }) => 'slot' in event && slot === event.slot);
  if (event.type === 'accepted' && proposal && event.ballot === term.ballot) {
    proposal.voters[event.from] = true;
    proposal.isChosen = isMajority(Object.keys(proposal.voters).length, facts.voters);
  } else if (event.type === 'decided' && proposal) {
    proposal.isChosen = true;
  } else if (event.type === 'support' && event.ballot === term.ballot) {
    term.supporters[event.from] = true;
  } else if (event.type === 'forward') {
    const inHand = [...open.flatMap(({ value }) => value), ...term.waiting.map(({ batch }) => batch)];
    const hasRoom = term.waiting.reduce((bytes, { size }) => bytes + size, 0) < MAX_WAITING_BYTES;
    if (hasRoom && !inHand.includes(event.batch)) term.waiting.push({ batch: event.batch, size: event.size });
  } else if (event.type === 'flush' && !owesNewBallot(facts, term)) {
    fillWindow(facts, term);
  } else if (event.type === 'tick') {
    for (const unchosen of open) unchosen.ageTicks++;
    if (facts.quietTicks < facts.patienceTicks) return;
    facts.quietTicks = 0;
    term.supporters = { [facts.id]: true };
  }
}

function fillWindow({ windowSize, batchBytes }: ProposerFacts, term: Term): void {
  while (term.waiting.length > 0 && lastSlotOf(term) - chosenThrough(term) < windowSize) {
    let bytes = 0;
    const filler = term.waiting.findIndex(({ size }) => {
      bytes += size;
      return bytes >= batchBytes;
    });
    const taken = term.waiting.splice(0, filler < 0 ? term.waiting.length : filler + 1);
    addProposal(
      term,
      taken.map(({ batch }) => batch),
    );
  }
}

function crown(facts: ProposerFacts, leader: number): void {
  facts.leader = leader;
  facts.rivals = [];
  facts.highestWon = Math.max(facts.highestWon, leader);
  facts.quietTicks = 0;
  facts.candidacy = null;
  facts.term = null;
}

export function recordProposer(facts: ProposerFacts, event: ReplicaEvent, effects: readonly Effect[]): void {
  if (endsReign(facts, event)) crown(facts, 0);
  if (event.type === 'voting') facts.isVoting = true;
  if (event.type === 'decided' || event.type === 'installed') facts.decided = event.slot;
  if (event.type === 'rejoin' && facts.term?.covers[event.from] !== event.life)
    facts.rejoiners[event.from] = event.life;
  if (event.type === 'tick' && (facts.isVoting || facts.leader !== 0)) facts.quietTicks++;
  if (event.type === 'commit' && isNewLeader(facts, event)) crown(facts, event.ballot);
  if (event.type === 'commit' && !facts.term && event.ballot === facts.leader) facts.quietTicks = 0;
  if (facts.term) recordTerm(facts, facts.term, event);
  else if (facts.candidacy) recordCandidacy(facts, facts.candidacy, event);

  for (const { campaign: name } of sent(effects, 'probe')) {
    if (facts.usedNames.includes(name)) continue;
    facts.usedNames.push(name);
    facts.candidacy = { name, covers: { ...facts.rejoiners }, grants: [], ballot: 0, promises: {} };
    facts.quietTicks = 0;
  }
}
