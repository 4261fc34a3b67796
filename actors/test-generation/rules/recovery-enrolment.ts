import type { EventOf, ReplicaEvent, Trust } from '../../../machines/events.ts';
import { MAX_VOTERS, type Member } from '../../../machines/membership.ts';
import type { Cluster } from '../../../machines/messages.ts';
import type { FailureModel } from '../../../machines/vocabulary.ts';
import { ruleMakers } from '../rulebook.ts';
import { ballotIn, type Change } from './changes.ts';
import { isVoter } from './common.ts';
import {
  entryOf,
  inLog,
  leavesOut,
  mustPropose,
  tellConfiguration,
  type VoterFacts,
} from './recovery-voters.ts';

const FORMAT_PATIENCE_FACTOR = 5;

export interface EnrolmentFacts extends VoterFacts {
  address?: string;
  token: string;
  failureModel: FailureModel;
  patienceTicks: number;
  inForce: number;
  isOnline: boolean;
  isCatchingUp: boolean;
  peers: Record<number, EventOf<'introduction'>>;
  /** The ticks since it caught up, while the log does not have it at its address. */
  enrolment: { ticks: number } | null;
  /** Why it has stopped, if it was turned away as a voter. */
  obstacle: 'place' | 'format' | null;
}

export const wantsToJoin = ({ id, address }: EnrolmentFacts): boolean =>
  !isVoter(id) && address !== undefined;

export const isMisplaced = (facts: EnrolmentFacts): boolean =>
  facts.address !== undefined && entryOf(inLog(facts), facts.id)?.address !== facts.address;

const occupantOf = (facts: EnrolmentFacts): Member | undefined =>
  inLog(facts).voters.find(({ address }) => address === facts.address);

/** The entry that its log has made for a joiner's store. */
export const admissionOf = (facts: EnrolmentFacts): Member | undefined =>
  facts.isOnline && facts.cluster && wantsToJoin(facts)
    ? facts.applied?.voters.find(({ token }) => token === facts.token)
    : undefined;

/** It has never voted, and may not under the ballots of the epochs before its own. */
export const trustOfJoiner = (since: number): Trust => ({ ballot: ballotIn(since, 0), through: 0 });

/** Whether a replica with an empty store has to stay out of the cluster that it has met. */
export function isShutOut(facts: EnrolmentFacts, cluster: Cluster): boolean {
  const { id, directory, members } = facts;
  if (wantsToJoin(facts)) return cluster.failureModel !== facts.failureModel;
  return isVoter(id) && directory !== null && entryOf(directory, id)?.address !== members[id];
}

function hasNoPlace(facts: EnrolmentFacts): boolean {
  const occupant = occupantOf(facts);
  if (isVoter(facts.id)) return !!occupant;
  return occupant ? occupant.id in facts.peers : inLog(facts).voters.length >= MAX_VOTERS;
}

export function recordEnrolment(facts: EnrolmentFacts, event: ReplicaEvent): void {
  if (!facts.isOnline) return;
  if (event.type === 'caughtUp' && facts.isCatchingUp && isMisplaced(facts)) {
    facts.isCatchingUp = false;
    facts.enrolment = { ticks: 0 };
  }
  if (!isMisplaced(facts)) facts.enrolment = null;
  if (!facts.enrolment) return;
  if (event.type === 'tick') facts.enrolment.ticks++;
  const isOverdue = facts.enrolment.ticks >= FORMAT_PATIENCE_FACTOR * facts.patienceTicks;
  if (hasNoPlace(facts)) facts.obstacle = 'place';
  else if (facts.inForce === 1 && isOverdue) facts.obstacle = 'format';
  if (facts.obstacle) facts.isOnline = false;
}

/** A mover keeps all but its address. A joiner replaces the voter at its address, or takes the next free id. */
function enrolling(facts: EnrolmentFacts, address: string): Change {
  const { epoch, voters, nextId } = inLog(facts);
  if (isVoter(facts.id))
    return { voters: voters.map((voter) => (voter.id === facts.id ? { ...voter, address } : voter)), nextId };
  const inTurn = Array.from({ length: 100 }, (_, step) => (nextId + step) % 100);
  const [free = 0] = inTurn.filter((id) => voters.every((voter) => voter.id !== id));
  const replaced = occupantOf(facts);
  const joiner = { id: replaced?.id ?? free, address, since: epoch + 1, token: facts.token };
  return {
    voters: [joiner, ...voters.filter(({ id }) => id !== joiner.id)].sort((a, b) => a.id - b.id),
    nextId: replaced ? nextId : (free + 1) % 100,
  };
}

const { must, may, insist } = ruleMakers<EnrolmentFacts>();

export const enrolmentRules = [
  mustPropose<EnrolmentFacts>(
    'asks at every tick to join or move, once it has caught up and the format allows, unless it was removed',
    ({ event, before }) =>
      event.type === 'tick' &&
      before.isOnline &&
      before.enrolment !== null &&
      before.inForce > 1 &&
      !leavesOut(inLog(before), before) &&
      before.address !== undefined &&
      enrolling(before, before.address),
  ),
  must(
    'stores its id when its log admits its token, and only then goes by that id',
    ['loaded', 'joined', 'votersChanged'],
    ({ before, after }) => {
      const { id, since, cluster } = after;
      return (
        !isVoter(before.id) &&
        isVoter(id) &&
        cluster && [
          { type: 'join', cluster, trust: trustOfJoiner(since), member: { id, since } },
          tellConfiguration(after),
        ]
      );
    },
  ),
  must(
    'catches up again once it has moved',
    'votersChanged',
    ({ before, after }) =>
      isVoter(before.id) && before.enrolment && !after.enrolment && [{ type: 'catchUp' }],
  ),
  insist(
    'stops when the voters have no place for it: another failure model, an id or address that is not its own, or no room',
    'any',
    ({ before, after }) => !before.obstacle && after.obstacle === 'place',
    ({ effects }) => effects.some(({ type }) => type === 'refuse'),
  ),
  may(
    'says which in its own words',
    'any',
    ({ type }, { before, after }) => type === 'refuse' && !before.obstacle && after.obstacle === 'place',
  ),
  must(
    'gives up joining or moving when the format does not rise',
    'tick',
    ({ before, after }) => !before.obstacle && after.obstacle === 'format' && [{ type: 'refuseOldFormat' }],
  ),
];
