import type { StoredMemory } from '../events.ts';
import type { VoteMark } from '../messages.ts';

// A voter that starts from an old copy of its store looks intact to itself. So its packets name its latest
// vote, its peers remember that, and they tell it at its next start.

export const laterOf = (known: VoteMark | undefined, mark: VoteMark): VoteMark =>
  known && (known[0] > mark[0] || (known[0] === mark[0] && known[1] >= mark[1])) ? known : mark;

/**
 * Whether `memory` is from before a vote that a peer has seen. A higher ballot settles it, because a voter
 * that has rejoined since that vote has promised one, and need not hold the slot.
 */
export function predates({ trust, votes, applied }: StoredMemory, [ballot, slot]: VoteMark): boolean {
  if (ballot !== trust.ballot) return ballot > trust.ballot;
  return slot > Math.max(applied, trust.through, ...votes.map((vote) => vote.slot));
}
