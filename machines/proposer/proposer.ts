import { and, not, or } from 'xstate';
import { newCampaign } from './campaign.ts';
import { proposerRules } from './rules.ts';
import { takeOver } from './slot-window.ts';

/** Follows a leader or becomes one, and as leader puts batches into slots. */
export const proposer = proposerRules.createMachine({
  id: 'proposer',
  context: ({ input }) => ({
    ...input,
    epoch: 0,
    voters: Array.from({ length: input.voters }, (_, id) => id),
    decided: 0,
    ballot: 0,
    hasLeader: false,
    isLeaderStuck: false,
    resignedBallot: 0,
    hasResigned: false,
    deafPeers: [],
    detourPeer: null,
    pauseScore: 0,
    ticksLeft: 0,
    rejoiners: [],
    yieldedTo: [],
    campaigns: 0,
    timeouts: 0,
    campaign: newCampaign('', []),
    window: takeOver(0, []),
    supporters: [],
    steadySupporters: [],
    successor: null,
  }),
  on: {
    commit: {
      guard: and(['comesFromNewLeader', not('senderResigns')]),
      target: '.following',
      actions: 'followSender',
    },
    progress: [
      { guard: 'senderIsDeaf', actions: 'noteDeaf' },
      { guard: 'senderWasDeaf', actions: 'noteHearing' },
    ],
    detourChanged: { actions: 'noteDetour' },
    forward: { guard: 'canPassAlongDetour', actions: 'passAlongDetour' },
    decided: { actions: 'noteDecided' },
    installed: { actions: 'noteDecided' },
    rejoin: { guard: 'senderIsVoter', actions: 'noteRejoiner' },
    trustLapsed: { target: '.passive', actions: 'forgetLeader' },
    // Each epoch elects its own leader.
    reconfigured: [
      { guard: 'isRemoved', target: '.passive', actions: ['adoptConfiguration', 'forgetLeader'] },
      { target: '.probing', actions: 'adoptConfiguration' },
    ],
  },
  initial: 'passive',
  states: {
    // Its acceptor does not vote, so it only keeps track of the leader.
    passive: {
      on: {
        reconfigured: [
          { guard: 'leaderIsOfThisEpoch', actions: 'adoptConfiguration' },
          { actions: ['adoptConfiguration', 'forgetLeader'] },
        ],
        voting: [{ guard: 'hasLeader', target: 'following' }, { target: 'probing' }],
        commit: [
          { guard: 'comesFromCurrentLeader', actions: 'noteHeartbeat' },
          { guard: and(['comesFromNewLeader', not('senderResigns')]), actions: 'followSender' },
        ],
        progress: { guard: and(['senderIsDeaf', 'senderIsLeader']), actions: ['noteDeaf', 'forgetLeader'] },
        forward: { guard: 'canRelay', actions: 'relay' },
        tick: [{ guard: 'timeIsUp', actions: 'forgetLeader' }, { actions: 'countDown' }],
      },
    },

    following: {
      on: {
        reconfigured: [
          { guard: and([not('isRemoved'), 'leaderIsOfThisEpoch']), actions: 'adoptConfiguration' },
          // The old leader has learned of the change first, and is campaigning already.
          {
            guard: and([not('isRemoved'), 'leaderIsStillVoter']),
            actions: ['adoptConfiguration', 'forgetLeader', 'backOff'],
          },
        ],
        handOverWanted: { guard: 'hasLeader', actions: 'askLeaderToHandOver' },
        commit: [
          // Any sooner, its own campaign could depose a successor that is merely slow.
          {
            guard: and(['senderResigns', 'comesFromCurrentLeader', 'namesAnotherSuccessor']),
            actions: ['noteResignation', 'forgetLeader', 'windUp'],
          },
          {
            guard: and(['senderResigns', 'comesFromCurrentLeader']),
            target: 'probing',
            actions: 'noteResignation',
          },
          { guard: and(['hasCountedDown', 'comesFromCurrentLeader']), actions: 'noteHeartbeat' },
        ],
        // A leader that does not hear it is of no use to it. Its batches then go through another voter.
        progress: { guard: and(['senderIsDeaf', 'senderIsLeader']), target: 'probing', actions: 'noteDeaf' },
        forward: { guard: 'canRelay', actions: 'relay' },
        probe: [
          // Its leader has stepped down.
          { guard: 'senderIsLeader', actions: ['endLoyalty', 'passProbeToAcceptor'] },
          { guard: not('owesLoyalty'), actions: 'passProbeToAcceptor' },
        ],
        // Without a leader, the peer may be the rival that it is waiting for.
        linkDown: { guard: or(['leaderIsDown', not('hasLeader')]), target: 'probing' },
        tick: [
          { guard: 'timeIsUp', target: 'probing', actions: 'scorePauses' },
          { guard: 'hasLeader', actions: ['scorePauses', 'countDown', 'supportLeader'] },
          { actions: ['scorePauses', 'countDownMissed'] },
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
          { guard: 'timeIsUp', target: 'probing', reenter: true, actions: 'scorePauses' },
          { actions: ['scorePauses', 'countDown', 'sendProbes'] },
        ],
      },
    },

    preparing: {
      entry: ['chooseBallot', 'sendPrepares'],
      always: { guard: 'majorityPromised', target: 'leading' },
      on: {
        promise: { guard: 'answersThisCampaign', actions: ['notePromise', 'hurryIfOthersWouldDo'] },
        grant: { guard: 'answersThisCampaign', actions: ['noteLatecomer', 'hurryIfOthersWouldDo'] },
        probe: { guard: 'senderIsVoter', actions: ['noteLatecomer', 'hurryIfOthersWouldDo'] },
        reject: { guard: 'rejectsOwnBallot', target: 'following', actions: 'backOff' },
        linkDown: { guard: 'promiseWillNeverCome', target: 'probing' },
        tick: [
          { guard: 'ownPromiseIsBeingStored', actions: ['scorePauses', 'ageCampaign', 'sendPrepares'] },
          { guard: 'timeIsUp', target: 'probing', actions: ['scorePauses', 'noteTimeout'] },
          { actions: ['scorePauses', 'ageCampaign', 'countDown', 'sendPrepares'] },
        ],
      },
    },

    leading: {
      entry: ['takeOffice', 'recountSupport', 'announceChosen'],
      exit: 'leaveOffice',
      // With a slot still open, a follower might decide it and then refuse the successor for lacking it.
      always: {
        guard: and(['successorWaits', 'everyProposalIsDecided']),
        target: 'following',
        actions: ['handOver', 'forgetLeader', 'windUp'],
      },
      on: {
        handOver: { guard: 'namesAnotherVoter', actions: 'noteSuccessor' },
        handOverWanted: { guard: 'namesAnotherVoter', actions: 'noteSuccessor' },
        forward: { guard: 'batchIsNewAndFits', actions: 'queueBatch' },
        // Not sooner, so that the callers whom the last slot answered are in time for this one.
        flush: [
          { guard: and(['canOpenSlot', not('rejoinerWaits'), not('successorWaits')]), actions: 'propose' },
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
          {
            guard: and(['senderIsVoter', 'everyProposalIsDecided']),
            target: 'probing',
            actions: 'noteRejoiner',
          },
        ],
        tick: [
          {
            guard: and(['keepsPausing', 'steadyMajorityCouldTakeOver', not('succeededItself')]),
            target: 'following',
            actions: ['scorePauses', 'resign', 'forgetLeader', 'windUp'],
          },
          {
            guard: and(['timeIsUp', 'majoritySupports']),
            actions: ['scorePauses', 'recountSupport', 'resendOverdue', 'announceChosen'],
          },
          { guard: 'timeIsUp', target: 'probing', actions: 'scorePauses' },
          { actions: ['scorePauses', 'countDown', 'resendOverdue', 'announceChosen'] },
        ],
      },
    },
  },
});
