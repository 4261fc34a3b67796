import type { Effect, EventOf, ReplicaEvent } from '../../../machines/events.ts';
import type { ProposerInput } from '../../../machines/proposer/rules.ts';
import type { Value, Vote } from '../../../machines/vocabulary.ts';
import { isSame } from '../notation.ts';
import { ballotIn, epochOf } from './changes.ts';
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
  /** Voters that granted or probed after the trial vote was over. */
  spares: Record<number, true>;
  /** Ticks since the prepares first left. */
  ageTicks: number;
  /** Its age when the spares came to make a majority with those who had promised. */
  spareAtTicks?: number;
}

export interface Proposal {
  slot: number;
  value: Value;
  bytes: number;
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
  supporters: Record<number, 'steady' | 'pausing' | 'itself'>;
  /** How long the last slot, or else the promises, took. */
  lastTicks: number;
  /** The voter that it has been asked to hand over to. */
  successor?: number;
}

export interface ProposerFacts extends Omit<ProposerInput, 'voters'> {
  /** As far as its own log has come. */
  epoch: number;
  voters: number[];
  isVoting: boolean;
  decided: number;
  /** The ballot of the leader, which may be itself, or 0. */
  leader: number;
  /** The ballot of the last leader that it had. */
  lastWon: number;
  highestResigned: number;
  /** Its leader has said that it is stuck, or has begun to campaign. */
  isFreed: boolean;
  /** It has resigned, and since then has neither had another leader nor forgotten its pauses. */
  hasResigned: boolean;
  unheardBy: Record<number, true>;
  detourPeer: number | null;
  /** Ticks lost to recent pauses, of which a quarter of one is forgotten with each punctual tick. */
  lostTicks: number;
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

const isNewLeader = (facts: ProposerFacts, { from, ballot, resigned }: EventOf<'commit'>): boolean =>
  from !== facts.id &&
  epochOf(ballot) >= facts.epoch &&
  !facts.unheardBy[from] &&
  !resigned &&
  ballot > facts.highestResigned &&
  ballot >= facts.lastWon &&
  ballot !== facts.leader;

export function resigns({ term, lostTicks, patienceTicks, hasResigned, voters }: ProposerFacts): boolean {
  const steady = Object.values(term?.supporters ?? {}).filter((supporter) => supporter === 'steady');
  return lostTicks > patienceTicks && !hasResigned && isMajority(steady.length, voters.length);
}

export function isStuck({ patienceTicks }: ProposerFacts, { proposals, lastTicks }: Term): boolean {
  const oldest = proposals.find(({ isChosen }) => !isChosen);
  if (!oldest || oldest.ageTicks < 3 * lastTicks) return false;
  return oldest.ageTicks / patienceTicks >= Math.ceil((oldest.bytes + 1) / 2 ** 20);
}

/** Whether a majority has promised or could, though some of those that it asked have not. */
export const hasSpareMajority = ({ candidacy, voters }: ProposerFacts): boolean => {
  const promisers = Object.keys(candidacy?.promises ?? {}).length;
  return promisers > 0 && isMajority(promisers + Object.keys(candidacy?.spares ?? {}).length, voters.length);
};

const patienceEnds = (facts: ProposerFacts): boolean => facts.quietTicks + 1 >= facts.patienceTicks;

const owesNewBallot = ({ rejoiners }: ProposerFacts, { covers }: Term): boolean =>
  Object.entries(rejoiners).some(([id, life]) => covers[Number(id)] !== life);

/** Whether it is an answer or a request that only a voter of this epoch can give, and comes from someone else. */
const comesFromOutsider = ({ voters }: ProposerFacts, event: ReplicaEvent): boolean =>
  ['grant', 'promise', 'accepted', 'support', 'rejoin'].includes(event.type) &&
  'from' in event &&
  !voters.some((id) => id === event.from);

export const endsVoting = (event: ReplicaEvent): boolean =>
  event.type === 'trustLapsed' || (event.type === 'reconfigured' && event.isRemoved);

function successorAfter({ id, voters }: ProposerFacts, term: Term, event: ReplicaEvent): number | undefined {
  const isRequest =
    event.type === 'handOverWanted' || (event.type === 'handOver' && event.ballot === term.ballot);
  return isRequest && event.successor !== id && voters.includes(event.successor)
    ? event.successor
    : term.successor;
}

/** To whom a leader has to hand over now: it has been asked to, and all of its slots are decided. */
export function successorDue(facts: ProposerFacts, event: ReplicaEvent): number | undefined {
  const { term } = facts;
  if (!term || endsReign(facts, event)) return undefined;
  const decided = event.type === 'decided' ? event.slot : facts.decided;
  return decided >= lastSlotOf(term) ? successorAfter(facts, term, event) : undefined;
}

/** Whether the event ends the reign of the leader, be that this proposer or another, short of its handing over. */
export function endsReign(facts: ProposerFacts, event: ReplicaEvent): boolean {
  const { term, leader } = facts;
  if (leader === 0 || comesFromOutsider(facts, event)) return false;
  if (facts.isVoting && endsVoting(event)) return true;
  if (event.type === 'reconfigured') return epochOf(leader) < event.epoch;
  if (event.type === 'trustLapsed') return true;
  if (!term) {
    if (event.type === 'linkDown') return facts.isVoting && event.peer === ownerOf(leader);
    if (event.type === 'progress')
      return event.from === ownerOf(leader) && !!event.deafTo?.includes(facts.id);
    if (event.type === 'commit') return facts.isVoting && event.ballot === leader && !!event.resigned;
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
      return (
        resigns(facts) ||
        (patienceEnds(facts) && !isMajority(Object.keys(term.supporters).length, facts.voters.length))
      );
    default:
      return event.type === 'installed';
  }
}

function givesWay(
  { id, epoch, decided, rivals, unheardBy }: ProposerFacts,
  { ballot }: Candidacy,
  event: ReplicaEvent,
): boolean {
  if (ballot !== 0) return event.type === 'reject' && event.ballot === ballot;
  if (event.type === 'prepare') return event.from !== id && epochOf(event.ballot) >= epoch;
  if (event.type !== 'probe' || rivals.includes(event.from) || unheardBy[event.from]) return false;
  return event.decided === decided ? event.from < id : event.decided > decided;
}

function addProposal(term: Term, value: Value, bytes = 0): void {
  term.proposals.push({ slot: lastSlotOf(term) + 1, value, bytes, voters: {}, isChosen: false, ageTicks: 0 });
}

/** Phase 2a of Paxos: each slot gets the value of the highest vote reported for it, a hole the empty one. */
function termAfter({ id, decided }: ProposerFacts, { ballot, covers, promises, ageTicks }: Candidacy): Term {
  const votes = Object.values(promises)
    .flat()
    .sort((a, b) => b.ballot - a.ballot);
  const inherited = votes.reduce((last, { slot }) => Math.max(last, slot), decided);
  const supporters = { [id]: 'itself' } as const;
  const term: Term = {
    ballot,
    covers,
    decided,
    inherited,
    proposals: [],
    waiting: [],
    supporters,
    lastTicks: ageTicks,
  };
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
  if (candidacy.ballot !== 0) {
    if (event.type === 'tick') candidacy.ageTicks++;
    const isOffer = event.type === 'probe' || (event.type === 'grant' && event.campaign === candidacy.name);
    if (
      isOffer &&
      facts.voters.includes(event.from) &&
      candidacy.grants.every(({ from }) => from !== event.from)
    )
      candidacy.spares[event.from] = true;
  }
  if ((event.type !== 'grant' && event.type !== 'promise') || event.campaign !== candidacy.name) return;
  if (event.type === 'grant' && candidacy.ballot === 0) {
    const { from, promised, life } = event;
    candidacy.grants = [...candidacy.grants.filter((grant) => grant.from !== from), { from, promised, life }];
    if (!isMajority(candidacy.grants.length, facts.voters.length)) return;
    const known = [facts.lastWon, ...candidacy.grants.map((grant) => grant.promised)];
    const highest = Math.max(
      ballotIn(facts.epoch, 0),
      ...known.filter((ballot) => epochOf(ballot) <= facts.epoch),
    );
    candidacy.ballot = (Math.floor(highest / 100) + 1) * 100 + facts.id;
    facts.quietTicks = 0;
  } else if (event.type === 'promise' && candidacy.ballot !== 0) {
    candidacy.promises[event.from] = [...(candidacy.promises[event.from] ?? []), ...event.votes];
    if (!isMajority(Object.keys(candidacy.promises).length, facts.voters.length)) return;
    crown(facts, candidacy.ballot);
    facts.term = termAfter(facts, candidacy);
  }
}

function recordTerm(facts: ProposerFacts, term: Term, event: ReplicaEvent): void {
  const open = term.proposals.filter(({ isChosen }) => !isChosen);
  const proposal = open.find(({ slot }) => 'slot' in event && slot === event.slot);
  term.successor = successorAfter(facts, term, event);
  if (event.type === 'accepted' && proposal && event.ballot === term.ballot) {
    proposal.voters[event.from] = true;
    proposal.isChosen = isMajority(Object.keys(proposal.voters).length, facts.voters.length);
  } else if (event.type === 'decided' && proposal) {
    proposal.isChosen = true;
  } else if (event.type === 'support' && event.ballot === term.ballot) {
    term.supporters[event.from] = event.pauses ? 'pausing' : 'steady';
  } else if (event.type === 'forward') {
    const inHand = [...open.flatMap(({ value }) => value), ...term.waiting.map(({ batch }) => batch)];
    const hasRoom = term.waiting.reduce((bytes, { size }) => bytes + size, 0) < MAX_WAITING_BYTES;
    if (hasRoom && !inHand.includes(event.batch)) term.waiting.push({ batch: event.batch, size: event.size });
  } else if (event.type === 'flush' && !owesNewBallot(facts, term) && term.successor === undefined) {
    fillWindow(facts, term);
  } else if (event.type === 'tick') {
    for (const unchosen of open) unchosen.ageTicks++;
    if (facts.quietTicks < facts.patienceTicks) return;
    facts.quietTicks = 0;
    term.supporters = { [facts.id]: 'itself' };
  }
  if (proposal?.isChosen) term.lastTicks = proposal.ageTicks;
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
      taken.reduce((sum, { size }) => sum + size, 0),
    );
  }
}

function crown(facts: ProposerFacts, leader: number): void {
  facts.leader = leader;
  facts.rivals = [];
  if (leader !== 0) facts.lastWon = leader;
  facts.quietTicks = 0;
  facts.candidacy = null;
  facts.term = null;
}

function recordPause(facts: ProposerFacts, { missed = 0 }: EventOf<'tick'>): void {
  const { lostTicks, patienceTicks } = facts;
  const isPause = missed >= 2 && 4 * missed >= patienceTicks;
  const change = isPause ? Math.min(missed, patienceTicks) : -0.25;
  facts.lostTicks = Math.max(0, Math.min(lostTicks + change, 1.25 * patienceTicks));
  if (facts.lostTicks === 0) facts.hasResigned = false;
}

function recordLeader(facts: ProposerFacts, event: ReplicaEvent): void {
  if (event.type === 'probe' && facts.isVoting && event.from === ownerOf(facts.leader)) facts.isFreed = true;
  if (event.type !== 'commit') return;
  const isNew = isNewLeader(facts, event);
  if (isNew) crown(facts, event.ballot);
  if (facts.term || event.ballot !== facts.leader) return;
  // One heartbeat a tick is enough to go by.
  if (isNew || facts.quietTicks > 0 || !facts.isVoting) facts.isFreed = !!event.stuck;
  facts.hasResigned = false;
  facts.quietTicks = 0;
}

function recordConfiguration(facts: ProposerFacts, { id, epoch, voters }: EventOf<'reconfigured'>): void {
  const rejoiners = Object.entries(facts.rejoiners).filter(([rejoiner]) => voters.includes(Number(rejoiner)));
  Object.assign(facts, {
    id,
    epoch,
    voters,
    rejoiners: Object.fromEntries(rejoiners),
    unheardBy: {},
    rivals: [],
  });
}

export function recordProposer(facts: ProposerFacts, event: ReplicaEvent, effects: readonly Effect[]): void {
  if (comesFromOutsider(facts, event)) return;
  const isResignation = event.type === 'tick' && resigns(facts);
  if (endsReign(facts, event) || successorDue(facts, event) !== undefined) {
    if (event.type === 'commit') facts.highestResigned = event.ballot;
    crown(facts, 0);
  }
  facts.hasResigned ||= isResignation;
  if (event.type === 'tick' && facts.isVoting) recordPause(facts, event);
  if (event.type === 'progress' && event.deafTo?.includes(facts.id)) facts.unheardBy[event.from] = true;
  else if (event.type === 'progress') delete facts.unheardBy[event.from];
  if (event.type === 'voting') facts.isVoting = true;
  if (endsVoting(event)) Object.assign(facts, { isVoting: false, candidacy: null });
  if (event.type === 'reconfigured') recordConfiguration(facts, event);
  if (event.type === 'detourChanged') facts.detourPeer = event.detour?.peer ?? null;
  if (event.type === 'decided' || event.type === 'installed') facts.decided = event.slot;
  if (event.type === 'rejoin' && facts.term?.covers[event.from] !== event.life)
    facts.rejoiners[event.from] = event.life;
  if (event.type === 'tick' && (facts.isVoting || facts.leader !== 0)) facts.quietTicks++;
  recordLeader(facts, event);
  if (facts.term) recordTerm(facts, facts.term, event);
  else if (facts.candidacy) recordCandidacy(facts, facts.candidacy, event);
  if (facts.candidacy && hasSpareMajority(facts)) facts.candidacy.spareAtTicks ??= facts.candidacy.ageTicks;

  for (const { campaign: name } of sent(effects, 'probe')) {
    if (facts.usedNames.includes(name)) continue;
    facts.usedNames.push(name);
    facts.candidacy = {
      name,
      covers: { ...facts.rejoiners },
      grants: [],
      ballot: 0,
      promises: {},
      spares: {},
      ageTicks: 0,
    };
    facts.quietTicks = 0;
  }
}
