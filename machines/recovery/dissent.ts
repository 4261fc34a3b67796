import { isVoter, type Life, type ReplicaId, type Slot } from '../vocabulary.ts';

// Keeps track of the peers whose digest of the state differs from this replica's.

/** Enough to tell those that connect, without letting clients fill the memory. */
const MAX_NON_VOTERS = 16;

/** A peer that, in one life, had applied something else than this replica by `slot`. */
export interface Dissenter {
  id: ReplicaId;
  life: Life;
  slot: Slot;
}

export function withDissenter(dissenters: Dissenter[], dissenter: Dissenter): Dissenter[] {
  if (dissenters.some(({ id, life }) => id === dissenter.id && life === dissenter.life)) return dissenters;
  const all = [...dissenters.filter(({ id }) => id !== dissenter.id), dissenter];
  return [...votersAmong(all), ...all.filter(({ id }) => !isVoter(id)).slice(-MAX_NON_VOTERS)];
}

/** Only these stop a replica. If a non-voter's word did, one client could halt the cluster. */
export const votersAmong = (dissenters: Dissenter[]): Dissenter[] =>
  dissenters.filter(({ id }) => isVoter(id));
