import type { Received } from '../messages.ts';
import {
  type Ballot,
  ballotAbove,
  type Epoch,
  epochOf,
  floorOf,
  type Life,
  type ReplicaId,
  type Slot,
  type Vote,
} from '../vocabulary.ts';

/** A voter that lost its memory and waits for a newer ballot. */
export interface Rejoiner {
  id: ReplicaId;
  life: Life;
}

/** One attempt to become leader: a trial vote, then phase 1 of Paxos with those who granted it. */
export interface Campaign {
  name: string;
  /** The rejoiners known before the first probe left. A ballot won here is newer than any they promised. */
  covers: Rejoiner[];
  grants: { from: ReplicaId; promised: Ballot; life: Life }[];
  /** 0 until the trial vote has succeeded. */
  ballot: Ballot;
  promisers: ReplicaId[];
  /** Voters that were free to grant only after the trial vote was over. They get no prepare. */
  latecomers: ReplicaId[];
  /** How long it has been waiting for promises. */
  ageTicks: number;
  /** For each slot, the vote with the highest ballot among the promises. */
  votes: Vote[];
}

export const newCampaign = (name: string, covers: Rejoiner[]): Campaign => ({
  name,
  covers,
  grants: [],
  ballot: 0,
  promisers: [],
  latecomers: [],
  ageTicks: 0,
  votes: [],
});

export const withGrant = (campaign: Campaign, { from, promised, life }: Received<'grant'>): Campaign => ({
  ...campaign,
  grants: [...campaign.grants.filter((grant) => grant.from !== from), { from, promised, life }],
});

export function withBallot(campaign: Campaign, owner: ReplicaId, epoch: Epoch, lastKnown: Ballot): Campaign {
  const rivals = [lastKnown, ...campaign.grants.map(({ promised }) => promised)];
  const highest = Math.max(floorOf(epoch), ...rivals.filter((ballot) => epochOf(ballot) === epoch));
  const ballot = ballotAbove(highest, owner);
  if (epochOf(ballot) !== epoch) throw new Error(`Epoch ${epoch} has no ballots left.`);
  return { ...campaign, ballot };
}

export function withPromise(campaign: Campaign, { from, votes }: Received<'promise'>): Campaign {
  const highest = new Map<Slot, Vote>();
  for (const vote of [...campaign.votes, ...votes]) {
    if (vote.ballot > (highest.get(vote.slot)?.ballot ?? 0)) highest.set(vote.slot, vote);
  }
  return { ...campaign, promisers: including(campaign.promisers, from), votes: [...highest.values()] };
}

export const hasGranted = ({ grants }: Campaign, id: ReplicaId): boolean =>
  grants.some(({ from }) => from === id);

export const withLatecomer = (campaign: Campaign, id: ReplicaId): Campaign =>
  hasGranted(campaign, id) ? campaign : { ...campaign, latecomers: including(campaign.latecomers, id) };

export const including = (ids: ReplicaId[], id: ReplicaId): ReplicaId[] =>
  ids.includes(id) ? ids : [...ids, id].sort((a, b) => a - b);

export const excluding = (ids: ReplicaId[], id: ReplicaId): ReplicaId[] =>
  ids.filter((other) => other !== id);
