import { type Effect, tell } from '../../../machines/events.ts';
import type { Member, Membership } from '../../../machines/membership.ts';
import type { Cluster } from '../../../machines/messages.ts';
import { isSame } from '../notation.ts';
import { type Rule, ruleMakers, type Step } from '../rulebook.ts';
import { type Change, changeIn } from './changes.ts';
import { isMajority, isVoter } from './common.ts';

/** What a replica has been told of the voters, and of its own place among them. */
export interface VoterFacts {
  id: number;
  since: number;
  members: string[];
  cluster: Cluster | null;
  /** What its own log says, and the newest that it has heard of. `null` stands for the founders. */
  applied: Membership | null;
  directory: Membership | null;
}

function foundersIn({ cluster, members }: VoterFacts): Membership {
  const voters = (cluster?.members ?? members).map((address, id) => ({ id, address, since: 0 }));
  return { epoch: 0, voters, nextId: voters.length, endSlots: [] };
}

export const inLog = (facts: VoterFacts): Membership => facts.applied ?? foundersIn(facts);
export const newest = (facts: VoterFacts): Membership => facts.directory ?? foundersIn(facts);

export const entryOf = ({ voters }: Membership, id: number): Member | undefined =>
  voters.find((voter) => voter.id === id);

export const hasMajority = (voters: Member[], counts: (id: number) => boolean): boolean =>
  isMajority(voters.filter(({ id }) => counts(id)).length, voters.length);

/** A voter is named by its id together with the epoch in which it joined. */
export const leavesOut = ({ epoch, voters }: Membership, own: Pick<Member, 'id' | 'since'>): boolean =>
  isVoter(own.id) &&
  own.since <= epoch &&
  !voters.some(({ id, since }) => id === own.id && since === own.since);

export function tellConfiguration(facts: VoterFacts): Effect {
  const { epoch, voters, endSlots } = inLog(facts);
  const isRemoved = facts.applied !== null && leavesOut(facts.applied, facts);
  const ids = voters.map(({ id }) => id);
  return tell({ type: 'reconfigured', id: facts.id, epoch, voters: ids, endSlots, isRemoved });
}

/** A rule that requires, and alone allows, a command that ends the epoch which the replica's log has reached. */
export function mustPropose<Facts extends VoterFacts>(
  text: string,
  changeDue: (step: Step<Facts>) => Change | false,
): Rule<Facts> {
  const { may, insist } = ruleMakers<Facts>();
  const isProposal = (effect: Effect, step: Step<Facts>): boolean =>
    effect.type === 'send' &&
    effect.to === 'voters' &&
    effect.message.type === 'forward' &&
    !effect.message.relayed &&
    isSame(changeIn(inLog(step.after).epoch, [effect.message.batch]), changeDue(step));
  return {
    ...may(text, 'any', isProposal),
    ...insist(
      text,
      'any',
      (step) => changeDue(step) !== false,
      (step) => step.effects.some((effect) => isProposal(effect, step)),
    ),
  };
}
