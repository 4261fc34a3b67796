import { expect, test } from 'vitest';
import { createMachine } from 'xstate';
import { replay } from '../../../actors/test-generation/generate.ts';
import { modelOf } from '../../../actors/test-generation/models.ts';
import { findPaths } from '../../../actors/test-generation/paths.ts';
import { RuleBrokenError } from '../../../actors/test-generation/trace.ts';

const stuck = (guard, value) => ({ guards: { [guard]: () => value } });
const without = (action) => ({ actions: { [action]: () => {} } });

test.each([
  ['acceptor', 'promises whatever happened since its grant', stuck('trialVoteStillHolds', true)],
  ['acceptor', 'votes before it has caught up', stuck('hasLearnedWhatItMayHaveVotedOn', true)],
  ['acceptor', 'answers without voting', without('vote')],
  ['acceptor', 'releases grants to two rivals at once', without('dropHeldGrant')],
  ['proposer', 'takes one vote for a majority', stuck('voteCompletesMajority', true)],
  ['proposer', 'counts answers to an earlier campaign', stuck('answersThisCampaign', true)],
  ['learner', 'takes entries that leave a gap', stuck('entriesContinueLog', true)],
  ['acceptor', "takes the leader's vote for its own", stuck('hasCastThisVote', true)],
  ['proposer', "passes a follower's vote off as its own", stuck('ownVoteLacksOnlyOne', true)],
  ['learner', 'takes one chosen slot as proof of those before it', stuck('chosenSlotIsNext', true)],
  ['broadcaster', "stops resending on another origin's verdict", stuck('oldestIsCertified', true)],
  ['certifier', 'takes every slot for a usual one', stuck('everyBatchIsNext', true)],
  ['certifier', 'lets duplicates through', stuck('batchIsDuplicate', false)],
  ['recovery', 'takes an answer to an earlier life', stuck('answersThisLife', true)],
])('the rules object when the %s %s', (name, _fault, implementations) => {
  const model = modelOf(name);
  expect(() => findPaths({ ...model, machine: model.machine.provide(implementations) })).toThrow(
    RuleBrokenError,
  );
});

test('a broken rule is reported with its trace', () => {
  const model = modelOf('acceptor');
  const machine = model.machine.provide({ guards: { ballotIsBelowPromised: () => false } });
  expect(() => findPaths({ ...model, machine })).toThrowErrorMatchingInlineSnapshot(`
    [RuleBrokenError: The acceptor broke its rules at the last step of this trace.
    input {"life":"now"}
    > welcomed trust={ballot=0 through=0} votes=[] isStored=true
        tell: voting
    > prepare from=2 campaign=c202 ballot=202 decided=0 promised=0 life=now
        write 1: promised ballot=202
    > accept from=1 slot=1 ballot=101 value=[b101@0#1]
        write 2: voted slot=1 ballot=101 value=[b101@0#1]
    Missing or out of order: to 1: reject ballot=101
      Rule: rejects a proposal below its promise
    No rule allows: write 2: voted slot=1 ballot=101 value=[b101@0#1]]
  `);
});

test('a state or an eventless transition that no path reaches is reported missing', () => {
  const model = modelOf('certifier');
  const { config, implementations } = model.machine;
  const waiting = { ...config.states.waiting, always: { guard: () => false, target: 'unreachable' } };
  const machine = createMachine(
    { ...config, states: { ...config.states, waiting, unreachable: {} } },
    implementations,
  );
  const grown = { ...model, machine };
  expect(replay(grown, findPaths(grown).paths)).toMatchObject({
    states: { missing: ['certifier.unreachable'] },
    transitions: { missing: ['certifier.waiting on always #1'] },
  });
});
