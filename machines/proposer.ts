import { and, not, or } from 'xstate';
import { newCampaign } from './campaign.ts';
import { proposerRules } from './proposer-rules.ts';
import { takeOver } from './slot-window.ts';

/** Follows a leader or becomes one, and as leader puts batches into slots. */
export const proposer = proposerRules.createMachine({
  id: 'proposer',
  context: ({ input }) => ({
    ...input,
    decided: 0,
    ballot: 0,
    hasLeader: false,
    ticksLeft: 0,
    rejoiners: [],
    yieldedTo: [],
    campaigns: 0,
    timeouts: 0,
    campaign: newCampaign('', []),
    window: takeOver(0, []),
    supporters: [],
  }),
  on: {
    commit: { guard: 'comesFromNewLeader', target: '.following', actions: 'followSender' },
    decided: { actions: 'noteDecided' },
    installed: { actions: 'noteDecided' },
    rejoin: { actions: 'noteRejoiner' },
  },
  initial: 'passive',
  states: {
    // Its acceptor does not vote, so it only keeps track of the leader.
    passive: {
      on: {
        voting: [{ guard: 'hasLeader', target: 'following' }, { target: 'probing' }],
        commit: [
          { guard: 'comesFromCurrentLeader', actions: 'windUp' },
          { guard: 'comesFromNewLeader', actions: 'followSender' },
        ],
        forward: { guard: 'canRelay', actions: 'relay' },
        tick: [{ guard: 'timeIsUp', actions: 'forgetLeader' }, { actions: 'countDown' }],
      },
    },

    following: {
      on: {
        commit: { guard: and(['hasCountedDown', 'comesFromCurrentLeader']), actions: 'windUp' },
        forward: { guard: 'canRelay', actions: 'relay' },
        probe: { guard: 'candidateIsNoRival', actions: 'passProbeToAcceptor' },
        // Without a leader, the peer may be the rival that it is waiting for.
        linkDown: { guard: or(['leaderIsDown', not('hasLeader')]), target: 'probing' },
        tick: [
          { guard: 'timeIsUp', target: 'probing' },
          { guard: 'hasLeader', actions: ['countDown', 'supportLeader'] },
          { actions: 'countDown' },
        ],
      },
    },

    // The trial vote stores nothing and binds nobody, so a voter that cannot win disturbs no one.
    probing: {
      entry: ['forgetLeader', 'beginCampaign', 'sendProbes'],
      always: { guard: 'majorityGranted', target: 'preparing' },
      on: {
        grant: { guard: 'answersThisCampaign', actions: 'noteGrant' },
        probe: [
          {
            guard: 'rivalIsBetterPlaced',
            target: 'following',
            actions: ['passProbeToAcceptor', 'noteRival', 'backOff'],
          },
          { actions: 'passProbeToAcceptor' },
        ],
        linkDown: { guard: 'promiseWillNeverCome', target: 'probing', reenter: true },
        prepare: { guard: 'rivalIsPreparing', target: 'following', actions: 'windUp' },
        tick: [
          { guard: 'timeIsUp', target: 'probing', reenter: true },
          { actions: ['countDown', 'sendProbes'] },
        ],
      },
    },

    preparing: {
      entry: ['chooseBallot', 'sendPrepares'],
      always: { guard: 'majorityPromised', target: 'leading' },
      on: {
        promise: { guard: 'answersThisCampaign', actions: 'notePromise' },
        reject: { guard: 'rejectsOwnBallot', target: 'following', actions: 'backOff' },
        linkDown: { guard: 'promiseWillNeverCome', target: 'probing' },
        tick: [
          { guard: 'timeIsUp', target: 'probing', actions: 'noteTimeout' },
          { actions: ['countDown', 'sendPrepares'] },
        ],
      },
    },

    leading: {
      entry: ['takeOffice', 'recountSupport', 'announceChosen'],
      exit: 'leaveOffice',
      on: {
        forward: { guard: 'batchIsNewAndFits', actions: 'queueBatch' },
        // Not sooner, so that the callers whom the last slot answered are in time for this one.
        flush: [
          { guard: and(['canOpenSlot', not('rejoinerWaits')]), actions: 'propose' },
          { guard: and(['rejoinerWaits', 'everyProposalIsDecided']), target: 'probing' },
        ],
        accepted: [
          { guard: 'voteCompletesMajority', actions: ['closeSlot', 'announceChosen'] },
          {
            guard: and(['backsOwnBallot', 'slotIsStillOpen', 'ownVoteLacksOnlyOne']),
            actions: ['countVote', 'announceOwnVote'],
          },
          { guard: and(['backsOwnBallot', 'slotIsStillOpen']), actions: 'countVote' },
        ],
        decided: [
          { guard: 'slotWentToAnotherLeader', target: 'probing', actions: 'noteDecided' },
          { guard: 'slotIsStillOpen', actions: ['noteDecided', 'closeSlot', 'announceChosen'] },
        ],
        installed: { target: 'probing', actions: 'noteDecided' },
        reject: { guard: 'rejectsOwnBallot', target: 'probing' },
        probe: { actions: 'announceChosen' },
        support: { guard: 'backsOwnBallot', actions: 'noteSupporter' },
        rejoin: [
          { guard: 'ballotCoversRejoiner', actions: 'welcome' },
          // Any sooner, a follower might decide an open slot and refuse this leader for lacking it.
          { guard: 'everyProposalIsDecided', target: 'probing', actions: 'noteRejoiner' },
        ],
        tick: [
          {
            guard: and(['timeIsUp', 'majoritySupports']),
            actions: ['recountSupport', 'resendOverdue', 'announceChosen'],
          },
          { guard: 'timeIsUp', target: 'probing' },
          { actions: ['countDown', 'resendOverdue', 'announceChosen'] },
        ],
      },
    },
  },
});
