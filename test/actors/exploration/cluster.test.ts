import { expect, test } from 'vitest';
import { describeBounds } from '../../../actors/exploration/bounds.ts';
import { explore } from '../../../actors/exploration/explore.ts';
import { isChange } from '../../../machines/membership.ts';
import { epochOf, ownerOf } from '../../../machines/vocabulary.ts';
import { QUICK } from './bounds.ts';

const votesIn = ({ actions }) => [...actions].flatMap(({ vote }) => vote ?? []);
const decisionsIn = ({ actions }) => [...actions].filter(({ type }) => type === 'decision');

/** A batch is named after the voter that was given it. */
const isInherited = ({ ballot, value }) => value.some((batch) => !batch.startsWith(`v${ownerOf(ballot)}`));
const inheritsValue = (found) => votesIn(found).some(isInherited);
const canGoEitherWay = (found) => decisionsIn(found).filter(({ slot }) => slot === 1).length > 1;
const fillsHole = (found) => decisionsIn(found).some(({ value }) => value.length === 0);
const reachesThirdRound = (found) => votesIn(found).some(({ ballot }) => ballot >= 300);
const votesAfterRestart = ({ voterStates }) =>
  voterStates
    .flatMap((states) => [...states].map(({ acceptor }) => acceptor.context))
    .some(({ life, votes, lastWrite }) => life.endsWith('again') && lastWrite > 0 && votes.length > 0);

const certifiersIn = ({ voterStates }) =>
  voterStates.flatMap((states) => [...states].map(({ certifier }) => certifier.context));
const laterVotesIn = (found) => votesIn(found).filter(({ ballot }) => epochOf(ballot) > 0);
const decidesAfterChange = (found) =>
  certifiersIn(found).some(({ slot, membership }) => slot > membership?.endSlots[0]);
const changesTwice = (found) => certifiersIn(found).some(({ membership }) => membership?.epoch === 2);
const inheritsAcrossChange = (found) => laterVotesIn(found).some(isInherited);
const eitherChangeWins = (found) =>
  decisionsIn(found).filter(({ slot, value }) => slot === 1 && value.some(isChange)).length > 1;
const losingChangeLandsToo = (found) =>
  laterVotesIn(found).some(({ value }) => value.some((batch) => batch.startsWith('voters!0!')));

/** What has to happen somewhere within the bounds, or the search has proved nothing. */
const MARKS = {
  duel: [canGoEitherWay, inheritsValue],
  twoSlots: [fillsHole, inheritsValue],
  threeBallots: [reachesThirdRound, inheritsValue],
  restart: [votesAfterRestart, inheritsValue],
  leaderRestart: [votesAfterRestart, canGoEitherWay],
  wipe: [votesAfterRestart, canGoEitherWay],
  growAndShrink: [decidesAfterChange, changesTwice],
  add: [decidesAfterChange, inheritsAcrossChange],
  remove: [decidesAfterChange, inheritsAcrossChange],
  replaceAll: [decidesAfterChange],
  rivalChanges: [eitherChangeWins, losingChangeLandsToo, decidesAfterChange],
  restartDuringChange: [votesAfterRestart, decidesAfterChange],
};

for (const [name, bounds] of Object.entries(QUICK)) {
  test(`agreement and validity hold in every state: ${describeBounds(bounds)}`, () => {
    const found = explore(bounds);
    if (found.counterexample) expect.fail(found.counterexample);
    expect(MARKS[name].filter((mark) => !mark(found)).map((mark) => mark.name)).toEqual([]);
  });
}
