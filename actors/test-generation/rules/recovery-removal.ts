import type { ReplicaEvent } from '../../../machines/events.ts';
import { ruleMakers } from '../rulebook.ts';
import { epochOf } from './changes.ts';
import { isVoter, sent } from './common.ts';
import {
  entryOf,
  hasMajority,
  inLog,
  leavesOut,
  mustPropose,
  newest,
  type VoterFacts,
} from './recovery-voters.ts';

export interface RemovalFacts extends VoterFacts {
  life: string;
  patienceTicks: number;
  lostMemory: boolean;
  isOnline: boolean;
  /** How many checks of who is up it has begun. */
  checks: number;
  /** The voter that it has been asked to remove, and who has shown since then that it is up with its memory. */
  removal: { id: number; up: Record<number, true>; ticks: number; isCleared: boolean } | null;
}

/** A leader of an epoch without it shows that a majority of the new voters has stored the change. */
const mayLeave = (facts: RemovalFacts, event: ReplicaEvent): boolean =>
  facts.isOnline &&
  event.type === 'progress' &&
  isVoter(event.from) &&
  leavesOut(newest(facts), facts) &&
  epochOf(event.ballot) >= newest(facts).epoch;

/** Whom the event makes it check for. After another change, the answers so far are about other voters. */
function checkBegunBy({ removal }: RemovalFacts, event: ReplicaEvent): number | undefined {
  if (event.type === 'removalWanted' && !removal) return event.id;
  return event.type === 'votersChanged' && removal?.isCleared ? removal.id : undefined;
}

export function recordRemoval(facts: RemovalFacts, event: ReplicaEvent): void {
  if (mayLeave(facts, event)) facts.isOnline = false;
  const id = checkBegunBy(facts, event);
  if (id !== undefined) {
    facts.checks++;
    facts.removal = { id, up: facts.lostMemory ? {} : { [facts.id]: true }, ticks: 0, isCleared: false };
  }
  if (event.type === 'removalAbandoned') facts.removal = null;
  const { removal } = facts;
  if (!removal || removal.isCleared) return;

  if (event.type === 'tick') removal.ticks++;
  if (event.type === 'introduction' && event.life === facts.life && !event.lostMemory) {
    if (event.cluster?.id === facts.cluster?.id && event.check === facts.checks)
      removal.up[event.from] = true;
  }
  const { voters } = inLog(facts);
  const remaining = voters.filter((voter) => voter.id !== removal.id);
  removal.isCleared = [voters, remaining].every((some) => hasMajority(some, (voter) => !!removal.up[voter]));
  const hasFailed = !removal.isCleared && removal.ticks >= facts.patienceTicks;
  if (hasFailed || !entryOf(inLog(facts), removal.id) || leavesOut(inLog(facts), facts)) facts.removal = null;
}

const { must, insist } = ruleMakers<RemovalFacts>();

export const removalRules = [
  insist(
    'before a removal, greets the others until enough of them have answered',
    'any',
    ({ event, before }) =>
      checkBegunBy(before, event) !== undefined ||
      (event.type === 'tick' && before.removal?.isCleared === false),
    ({ effects, after }) => sent(effects, 'hello').some(({ check }) => check === after.checks),
  ),
  mustPropose<RemovalFacts>(
    'proposes a removal, at once and at every tick, while majorities of the present and the remaining voters have answered',
    ({ event, before, after }) => {
      const { removal } = after;
      if (!removal?.isCleared) return false;
      if (before.removal?.isCleared && event.type !== 'tick' && event.type !== 'votersChanged') return false;
      const { voters, nextId } = inLog(after);
      return { voters: voters.filter(({ id }) => id !== removal.id), nextId };
    },
  ),
  insist(
    'is done with a removal when it is in the log, is abandoned, too few have answered in time, or it is removed itself',
    'any',
    ({ before, after }) => !!(before.removal ?? after.removal),
    ({ after, snapshot }) => snapshot.matches({ removal: 'idle' }) === !after.removal,
  ),
  must(
    'once removed, leaves when it hears that the new voters have a leader, and no sooner',
    'progress',
    ({ event, before }) => mayLeave(before, event) && [{ type: 'leave' }],
  ),
];
