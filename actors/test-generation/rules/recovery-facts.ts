import type { Effect, EventOf, ReplicaEvent, StoredMemory, Trust } from '../../../machines/events.ts';
import type { Membership } from '../../../machines/membership.ts';
import type { Cluster, Seed } from '../../../machines/messages.ts';
import type { RecoveryInput } from '../../../machines/recovery/rules.ts';
import { isSame } from '../notation.ts';
import { isMajority, isVoter, sent } from './common.ts';
import { type AgreementFacts, recordAgreement } from './recovery-agreement.ts';
import {
  admissionOf,
  type EnrolmentFacts,
  isShutOut,
  recordEnrolment,
  trustOfJoiner,
} from './recovery-enrolment.ts';
import { type FormatFacts, recordFormat } from './recovery-format.ts';
import { type RemovalFacts, recordRemoval } from './recovery-removal.ts';
import { entryOf, hasMajority, leavesOut, newest } from './recovery-voters.ts';

type Introduction = EventOf<'introduction'>;

export interface RecoveryFacts
  extends RecoveryInput,
    FormatFacts,
    AgreementFacts,
    EnrolmentFacts,
    RemovalFacts {
  accepts: number;
  /** From the loading of its store until it is refused or leaves. */
  isOnline: boolean;
  token: string;
  seed: Seed | null;
  cluster: Cluster | null;
  lostMemory: boolean;
  /** The cluster that it has asked to have stored. */
  joining: Cluster | null;
  /** What its store holds, and the ticks since a peer first answered, until it may trust that store. */
  unchecked: { store: StoredMemory; ticks: number } | null;
  isVoting: boolean;
  isCatchingUp: boolean;
  isReady: boolean;
  /** Ticks since it came online, counted up to one past its patience. */
  ticks: number;
  /** By voter, the latest introduction that answered this life. */
  peers: Record<number, Introduction>;
  /** By voter, the token it had at the founding, or else the first one heard since. */
  firstTokens: (string | null)[];
  isCheckpointOwed: boolean;
  isWritingCheckpoint: boolean;
  transfer: { name: string; peer: number; index: number; silentTicks: number } | null;
  usedNames: string[];
}

export const hasStore = ({ failureModel }: RecoveryFacts): boolean =>
  failureModel === 'FullStableStorage' || failureModel === 'RamHeterogeneous';

export const awaitsVote = ({ isOnline, id, cluster, isVoting, unchecked }: RecoveryFacts): boolean =>
  isOnline && isVoter(id) && cluster !== null && !isVoting && !unchecked;

/** Only a store that holds every promise and vote can be trusted after a restart. */
export const memoryInStore = (
  facts: RecoveryFacts,
  { cluster, trust, votes, applied }: EventOf<'loaded'>,
): StoredMemory | null =>
  isVoter(facts.id) && facts.failureModel === 'FullStableStorage' && cluster && trust
    ? { trust, votes, applied }
    : null;

/** A store that took part in the founding, and is whole, has cast no vote that it could have forgotten. */
export const trustAtFounding = (facts: RecoveryFacts, cluster: Cluster): Trust | null =>
  !facts.lostMemory &&
  facts.since === 0 &&
  cluster.founders[facts.id] === facts.token &&
  Object.values(facts.peers).every(({ witnessed }) => !witnessed)
    ? { ballot: 0, through: cluster.seed?.slot ?? 0 }
    : null;

function isStranger(facts: RecoveryFacts, peer: Introduction): boolean {
  // Once the voters have changed, a list of addresses may rightly be any of theirs.
  const isConfiguredAlike =
    (!!peer.directory || isSame(peer.members, facts.members)) && peer.failureModel === facts.failureModel;
  if (isVoter(facts.id) && !isConfiguredAlike) return true;
  if (!peer.cluster) return false;
  if (facts.cluster) return facts.cluster.id !== peer.cluster.id;
  return facts.seed !== null && facts.seed.digest !== peer.cluster.seed?.digest;
}

/** The voters it has met that could share its cluster, itself first. */
function fellowsOf(facts: RecoveryFacts) {
  const peers = Object.values(facts.peers).filter((peer) => !isStranger(facts, peer));
  return [{ ...facts, from: facts.id }, ...peers];
}

const hasMajorityWithout = (facts: RecoveryFacts, absent: { from: number }[]): boolean =>
  hasMajority(newest(facts).voters, (id) => absent.every(({ from }) => from !== id));

export function isStranded(facts: RecoveryFacts): boolean {
  const forgetful = fellowsOf(facts).filter(({ lostMemory }) => lostMemory);
  return facts.lostMemory && !hasMajorityWithout(facts, forgetful);
}

export function mustBeRefused(facts: RecoveryFacts, peer: Introduction): boolean {
  if (!facts.isOnline || peer.life !== facts.life) return false;
  if (facts.failureModel === 'CrashStop' && peer.metEarlierLife) return true;
  if (!peer.cluster || !isStranger(facts, peer)) return false;
  const everyone = Object.values({ ...facts.peers, [peer.from]: peer });
  const strangers = everyone.filter((other) => other.cluster && isStranger(facts, other));
  return !facts.cluster || !isVoter(facts.id) || !hasMajorityWithout(facts, strangers);
}

/** The cluster that a replica without one has to store now: a fellow's, or the one it has to found. */
export function clusterToJoin(facts: RecoveryFacts): Cluster | null {
  const { id, life, members, failureModel, seed } = facts;
  const fellows = fellowsOf(facts);
  const existing = fellows.find(({ cluster }) => cluster)?.cluster;
  if (existing) return existing;
  if (!isVoter(id) || fellows.some(({ lostMemory }) => lostMemory)) return null;

  const isEveryoneHere = fellows.length === members.length;
  const mayBootstrap = isMajority(fellows.length, members.length) && facts.ticks >= facts.patienceTicks;
  const isSeeded = fellows.some((fellow) => fellow.seed);
  const entitled = fellows.filter(
    (fellow) => (fellow.seed || !isSeeded) && (isEveryoneHere || (mayBootstrap && fellow.bootstrap)),
  );
  if (Math.min(...entitled.map(({ from }) => from)) !== id) return null;
  const founders = members.map((_, voter) => fellows.find(({ from }) => from === voter)?.token ?? null);
  const isNewest = !seed && fellows.every(({ accepts }) => accepts === 2);
  return { id: life, members, failureModel, founders, seed, ...(isNewest && { format: 2 }) };
}

/** Whether a peer has seen a vote that the store has neither kept, nor applied, nor outdone by a promise. */
function lacksWitnessedVote(facts: RecoveryFacts, { trust, votes, applied }: StoredMemory): boolean {
  const slots = [applied, trust.through, ...votes.map(({ slot }) => slot)];
  return Object.values(facts.peers).some((peer) => {
    const [ballot, slot] = (!isStranger(facts, peer) && peer.witnessed) || [0, 0];
    const promised = trust.ballot;
    return ballot > promised || (ballot === promised && slots.every((known) => known < slot));
  });
}

function recordCheck(facts: RecoveryFacts, event: ReplicaEvent): void {
  const { unchecked, peers, patienceTicks } = facts;
  if (!unchecked || !facts.isOnline || facts.joining) return;
  if (event.type === 'tick' && Object.keys(peers).length > 0) unchecked.ticks++;
  facts.lostMemory = lacksWitnessedVote(facts, unchecked.store);
  const hasWaited = unchecked.ticks >= Math.min(2, patienceTicks);
  const haveAllAnswered = newest(facts).voters.every(({ id }) => id === facts.id || id in peers);
  if (facts.lostMemory || haveAllAnswered || hasWaited) facts.unchecked = null;
}

/** What it knew of a voter that has left says nothing of the next one with that id. */
function recordDirectory(facts: RecoveryFacts, news: Membership | undefined): void {
  if (!news || news.epoch <= newest(facts).epoch) return;
  for (const { id } of newest(facts).voters.filter((voter) => leavesOut(news, voter))) {
    delete facts.peers[id];
    delete facts.dissenters[id];
  }
  for (const { id, token } of news.voters) facts.firstTokens[id] = token ?? facts.firstTokens[id] ?? null;
  facts.directory = news;
}

/** A replica with an empty store is turned away, or learns since when it has been a voter. */
function recordEntry(facts: RecoveryFacts): void {
  const cluster = facts.isOnline && !facts.cluster && !facts.joining && clusterToJoin(facts);
  if (!cluster) return;
  if (isShutOut(facts, cluster)) Object.assign(facts, { isOnline: false, obstacle: 'place' });
  else facts.since = entryOf(newest(facts), facts.id)?.since ?? 0;
}

/** An old copy of a joiner's store has the same token, so a new voter is checked like one that restarts. */
function recordAdmission(facts: RecoveryFacts): void {
  const [entry, { cluster }] = [admissionOf(facts), facts];
  if (!entry || !cluster) return;
  const { id, since } = entry;
  Object.assign(facts, { id, since, members: cluster.members, joining: cluster });
  Object.assign(facts, { lostMemory: false, isCatchingUp: false });
  facts.unchecked = { store: { trust: trustOfJoiner(since), votes: [], applied: 0 }, ticks: 0 };
}

function recordMembership(facts: RecoveryFacts, event: ReplicaEvent): void {
  if (event.type === 'identified') {
    Object.assign(facts, { id: event.id, since: event.since, members: event.members });
  } else if (event.type === 'votersChanged') {
    recordDirectory(facts, event.membership);
    facts.applied = event.membership;
  } else if (event.type === 'loaded') {
    const store = memoryInStore(facts, event);
    const { token, seed, cluster, damaged } = event;
    Object.assign(facts, { isOnline: true, token, seed, cluster, lostMemory: damaged });
    if (cluster && isVoter(facts.id)) facts.lostMemory = !store;
    if (store) facts.unchecked = { store, ticks: 0 };
  } else if (!facts.isOnline) {
    return;
  } else if (event.type === 'introduction') {
    if (mustBeRefused(facts, event)) facts.isOnline = false;
    else if (event.life === facts.life) {
      const cluster = facts.cluster ?? facts.joining;
      if (event.cluster && !isStranger({ ...facts, cluster }, event)) recordDirectory(facts, event.directory);
      facts.peers[event.from] = event;
    }
  } else if (event.type === 'joined' && facts.cluster) {
    // What its peers told it as a non-voter left out the votes that they had seen.
    Object.assign(facts, { joining: null, peers: {} });
  } else if (event.type === 'trustLapsed') {
    Object.assign(facts, { lostMemory: true, isVoting: false, isCatchingUp: false, isReady: false });
  } else if (event.type === 'joined' && facts.joining) {
    if (isVoter(facts.id)) facts.lostMemory = !trustAtFounding(facts, facts.joining);
    facts.cluster = facts.joining;
    if (isVoter(facts.id)) facts.members = facts.joining.members;
    facts.firstTokens = [...facts.joining.founders];
    for (const { id, token } of facts.directory?.voters ?? []) if (token) facts.firstTokens[id] = token;
    facts.joining = null;
  } else if (event.type === 'hello' && facts.firstTokens[event.from] === null) {
    facts.firstTokens[event.from] = event.token;
  } else if (event.type === 'welcome' && event.life === facts.life && awaitsVote(facts)) {
    facts.lostMemory = false;
  }
  if (event.type === 'voting') facts.isVoting = true;
  if (event.type === 'tick' && facts.ticks <= facts.patienceTicks) facts.ticks++;
}

export const isNextChunk = ({ transfer }: RecoveryFacts, chunk: EventOf<'chunk'>): boolean =>
  transfer?.name === chunk.transfer && transfer.index === chunk.index;

const STALL_FACTOR = 5;

function recordTransfer(facts: RecoveryFacts, event: ReplicaEvent, effects: readonly Effect[]): void {
  const { transfer } = facts;
  if (!transfer) {
    const name = sent(effects, 'pull')[0]?.transfer ?? '';
    if (event.type !== 'checkpointNeeded') return;
    facts.transfer = { name, peer: event.from, index: 0, silentTicks: 0 };
    facts.usedNames.push(name);
  } else if (event.type === 'chunk' && isNextChunk(facts, event)) {
    transfer.index++;
    transfer.silentTicks = 0;
  } else if (event.type === 'installed' || event.type === 'transferFailed') {
    facts.transfer = null;
  } else if (event.type === 'tick' && ++transfer.silentTicks > STALL_FACTOR * facts.patienceTicks) {
    facts.transfer = null;
  }
}

/** Damage is repaired by a checkpoint, and a peer's checkpoint leaves a gap in the stored log. */
export const callsForCheckpoint = (event: ReplicaEvent): boolean =>
  event.type === 'checkpointWanted' ||
  (event.type === 'loaded' && event.damaged) ||
  (event.type === 'installed' && event.from !== null);

export function recordRecovery(facts: RecoveryFacts, event: ReplicaEvent, effects: readonly Effect[]): void {
  recordMembership(facts, event);
  recordEntry(facts);
  recordAdmission(facts);
  recordCheck(facts, event);
  recordFormat(facts, event);
  recordEnrolment(facts, event);
  recordRemoval(facts, event);
  recordAgreement(facts, event);
  recordTransfer(facts, event, effects);
  if (callsForCheckpoint(event)) facts.isCheckpointOwed = true;
  if (event.type === 'checkpointEnded') facts.isWritingCheckpoint = false;
  for (const effect of effects) {
    if (effect.type === 'join') facts.joining = effect.cluster;
    if (effect.type === 'catchUp') facts.isCatchingUp = true;
    if (effect.type === 'ready') Object.assign(facts, { isCatchingUp: false, isReady: true });
    if (effect.type === 'checkpoint')
      Object.assign(facts, { isCheckpointOwed: false, isWritingCheckpoint: true });
  }
}
