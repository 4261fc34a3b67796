import type { Signal } from '../events.ts';
import { foundingMembership, idsOf, type Membership, memberWithId } from '../membership.ts';
import { type Epoch, isVoter, majorityOf, type ReplicaId } from '../vocabulary.ts';
import type { Profile } from './founding.ts';

/** What a replica knows of its own place among the voters. */
export interface Place {
  id: ReplicaId;
  since: Epoch;
  own: Profile;
  /** As of its last applied slot. Only this decides who votes. `null` while that is the founders. */
  membership: Membership | null;
  /** The newest that it has applied or heard of. It says whom to talk to. */
  directory: Membership | null;
}

const foundersOf = ({ own }: Place): Membership => foundingMembership(own.cluster?.members ?? own.members);

export const appliedVoters = (place: Place): Membership => place.membership ?? foundersOf(place);
export const newestVoters = (place: Place): Membership => place.directory ?? foundersOf(place);

export const isListed = (place: Place, id: ReplicaId): boolean => !!memberWithId(newestVoters(place), id);

/** Epochs from before it joined say nothing of it, even if they list another voter with its id. */
export const hasDropped = (membership: Membership | null, { id, since }: Place): boolean =>
  membership !== null &&
  isVoter(id) &&
  membership.epoch >= since &&
  memberWithId(membership, id)?.since !== since;

export const holdsMajority = (voters: ReplicaId[], present: ReplicaId[]): boolean =>
  voters.filter((id) => present.includes(id)).length >= majorityOf(voters.length);

/** What the other machines need to know of all this. */
export function reconfigurationOf(place: Place): Signal {
  const membership = appliedVoters(place);
  const { epoch, endSlots } = membership;
  const isRemoved = hasDropped(place.membership, place);
  return { type: 'reconfigured', id: place.id, epoch, voters: idsOf(membership), endSlots, isRemoved };
}
