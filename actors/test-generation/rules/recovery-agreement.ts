import { type ReplicaEvent, send } from '../../../machines/events.ts';
import type { Dissenter } from '../../../machines/recovery/dissent.ts';
import { ruleMakers } from '../rulebook.ts';
import { isVoter } from './common.ts';
import { entryOf, newest, type VoterFacts } from './recovery-voters.ts';

export interface AgreementFacts extends VoterFacts {
  life: string;
  inForce: number;
  /** By id, the peers whose state is known to differ. A non-voter is forgotten once it has been told. */
  dissenters: Record<number, Dissenter>;
}

const dissentingVoters = ({ dissenters }: AgreementFacts): Dissenter[] =>
  Object.values(dissenters).filter(({ id }) => isVoter(id));

export function recordAgreement(facts: AgreementFacts, event: ReplicaEvent): void {
  const { dissenters } = facts;
  const note = (id: number, life: string, slot: number): void => {
    if (isVoter(id) && !entryOf(newest(facts), id)) return;
    if (dissenters[id]?.life !== life) dissenters[id] = { id, life, slot };
  };
  if (event.type === 'differs') note(event.id, event.life, event.slot);
  if (event.type === 'diverged' && event.life === facts.life) note(event.from, event.senderLife, event.slot);
  if (event.type === 'hello' && dissenters[event.from]?.life !== event.life) delete dissenters[event.from];
  if (event.type === 'tick')
    facts.dissenters = Object.fromEntries(dissentingVoters(facts).map((voter) => [voter.id, voter]));
}

const hasDiverged = (facts: AgreementFacts): boolean => dissentingVoters(facts).length > 0;

const { must, insist } = ruleMakers<AgreementFacts>();

export const agreementRules = [
  insist(
    "has diverged exactly while a voter's state is known to differ and that voter has neither restarted nor been removed",
    ['differs', 'diverged', 'hello', 'votersChanged'],
    ({ before, after }) => Object.keys({ ...before.dissenters, ...after.dissenters }).length > 0,
    ({ after, snapshot }) => snapshot.matches({ agreement: 'diverged' }) === hasDiverged(after),
  ),
  must(
    'says when that begins and ends',
    'any',
    ({ before, after }) =>
      hasDiverged(before) !== hasDiverged(after) && [
        { type: 'reportDivergence', dissenters: dissentingVoters(after) },
      ],
  ),
  must(
    'tells each peer whose state differs, unless release 1 may be listening',
    'tick',
    ({ before }) =>
      before.inForce > 1 &&
      Object.values(before.dissenters).map(({ id, life, slot }) =>
        send(id, { type: 'diverged', life, senderLife: before.life, slot }),
      ),
  ),
];
