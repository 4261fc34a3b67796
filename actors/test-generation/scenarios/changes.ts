import type { ReplicaEvent } from '../../../machines/events.ts';
import type { Member, Membership } from '../../../machines/membership.ts';

/** Voters 0, 1 and 2 are the founders `a`, `b` and `c`. Any other joined in epoch 1. */
export const member = (id: number): Member => ({
  id,
  address: String.fromCharCode(97 + id),
  ...(id < 3 ? { since: 0 } : { since: 1, token: `t${id}` }),
});

/** Each epoch before it lasted one slot. */
export const membershipOf = (epoch: number, voters: (number | Member)[]): Membership => ({
  epoch,
  voters: voters.map((voter) => (typeof voter === 'number' ? member(voter) : voter)),
  nextId: 4,
  endSlots: Array.from({ length: epoch }, (_, past) => past + 1),
});

export const commandEnding = (epoch: number, ids: number[]): string =>
  `voters!${epoch}!${JSON.stringify({ voters: ids.map(member), nextId: 4 })}`;

export const reconfigured = (id: number, voters: number[], endSlots = [1]): ReplicaEvent => ({
  type: 'reconfigured',
  id,
  epoch: endSlots.length,
  voters,
  endSlots,
  isRemoved: id < 100 && !voters.includes(id),
});
