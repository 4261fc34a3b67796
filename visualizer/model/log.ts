import { majorityOf, type Slot } from '../../machines/vocabulary.ts';
import type { ReplicaView } from './scene.ts';

export type CellState = 'empty' | 'storing' | 'accepted' | 'decided' | 'applied' | 'checkpointed';

export interface Cell {
  state: CellState;
  ballot?: number;
}

/** The latest `count` slots, with room on the right for the next. */
export function slotsShown(replicas: readonly ReplicaView[], count: number): Slot[] {
  const ends = replicas.flatMap(({ report }) =>
    report ? [report.status.applied, ...report.votes.map(({ slot }) => slot)] : [],
  );
  const first = Math.max(1, Math.max(0, ...ends) + 2 - count);
  return Array.from({ length: count }, (_, index) => first + index);
}

/** A slot is decided once a majority has stored one vote, which is before any replica can know it. */
function isDecided(replicas: readonly ReplicaView[], voters: number, slot: Slot, ballot: number): boolean {
  const backers = replicas.filter(({ report }) =>
    report?.votes.some((vote) => vote.slot === slot && vote.ballot === ballot && vote.isStored),
  );
  const isAppliedUnderBallot = replicas.some(
    ({ report }) => report && report.status.applied >= slot && report.status.ballot === ballot,
  );
  return isAppliedUnderBallot || backers.length >= majorityOf(voters);
}

export function cellOf(replicas: readonly ReplicaView[], { report }: ReplicaView, slot: Slot): Cell {
  if (!report) return { state: 'empty' };
  if (slot <= report.status.checkpointed) return { state: 'checkpointed' };
  if (slot <= report.status.applied) return { state: 'applied' };
  const vote = report.votes.find((candidate) => candidate.slot === slot);
  if (!vote) return { state: 'empty' };
  const { ballot, isStored } = vote;
  if (!isStored) return { state: 'storing', ballot };
  return {
    state: isDecided(replicas, report.status.members.length, slot, ballot) ? 'decided' : 'accepted',
    ballot,
  };
}
