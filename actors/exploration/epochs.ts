import { isSameValue, type ReplicaId, type Slot, type Vote } from '../../machines/vocabulary.ts';
import { epochOf } from '../test-generation/rules/changes.ts';
import type { RecordedAction } from './recorded-actions.ts';

/** What the stored votes have settled, whether or not any voter knows of it. */
export interface Settled {
  /** A majority of the voters of the ballot's epoch has stored each of these, for a slot of that epoch. */
  chosen: Vote[];
  /** The slot that ends each epoch but the last. */
  endSlots: Slot[];
}

const isSameVote = (a: Vote, b: Vote): boolean =>
  a.ballot === b.ballot && a.slot === b.slot && isSameValue(a.value, b.value);

function chosenBy(voters: ReplicaId[], actions: readonly RecordedAction[]): Vote[] {
  const votes: Vote[] = [];
  for (const action of actions)
    if (action.type === 'vote' && voters.includes(action.by)) votes.push(action.vote);
  return votes.filter((vote) => 2 * votes.filter((other) => isSameVote(other, vote)).length > voters.length);
}

/** The change that ends `epoch`: the first that names it, once it and every slot before it is chosen. */
function endOf(epoch: number, firstSlot: Slot, chosen: Vote[], actions: readonly RecordedAction[]) {
  for (let slot = firstSlot; ; slot++) {
    const value = chosen.find((vote) => vote.slot === slot)?.value;
    if (!value) return undefined;
    for (const action of actions) {
      if (action.type === 'submission' && action.change?.epoch === epoch && value.includes(action.batch))
        return { slot, voters: action.change.voters };
    }
  }
}

/** Follows the log from the founders on, as the protocol defines it and without the machines' help. */
export function settledBy(actions: readonly RecordedAction[], founders: number): Settled {
  const settled: Settled = { chosen: [], endSlots: [] };
  let start = { slot: 0, voters: [...Array(founders).keys()] };
  for (let epoch = 0; ; epoch++) {
    const chosen = chosenBy(start.voters, actions).filter(
      ({ ballot, slot }) => epochOf(ballot) === epoch && slot > start.slot,
    );
    const end = endOf(epoch, start.slot + 1, chosen, actions);
    settled.chosen.push(...chosen.filter(({ slot }) => !end || slot <= end.slot));
    if (!end) return settled;
    settled.endSlots.push(end.slot);
    start = end;
  }
}

/** A leader may have slots open beyond the end of its epoch. What it says of them counts for nothing. */
export const isVoid = ({ ballot, slot }: Vote, { endSlots }: Settled): boolean =>
  slot > (endSlots[epochOf(ballot)] ?? slot);
