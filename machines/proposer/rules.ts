import { assign, emit, enqueueActions, setup } from 'xstate';
import { type Effect, type EventOf, eventOf, send, tell } from '../events.ts';
import {
  type Ballot,
  type Epoch,
  epochOf,
  isSameValue,
  isVoter,
  type Life,
  majorityOf,
  ownerOf,
  type ReplicaId,
  type Slot,
} from '../vocabulary.ts';
import {
  type Campaign,
  excluding,
  hasGranted,
  including,
  newCampaign,
  type Rejoiner,
  withBallot,
  withGrant,
  withLatecomer,
  withPromise,
} from './campaign.ts';
import { isDeafTo } from './hearing.ts';
import { keepsPausing, pauseScoreAfter } from './pauses.ts';
import * as slots from './slot-window.ts';

/** Failed campaigns stretch the next one's deadline up to this factor, so that slow disks still elect. */
const MAX_STRETCH = 8;
/** What a promise may take beyond twice the time of the others, when another voter could give it instead. */
const GRACE_TICKS = 3;

export interface ProposerInput {
  id: ReplicaId;
  voters: number;
  life: Life;
  windowSize: number;
  batchBytes: number;
  /** How many silent ticks mean that a leader, or a leader's majority, is gone. */
  patienceTicks: number;
}

export interface ProposerContext extends Omit<ProposerInput, 'voters'> {
  epoch: Epoch;
  voters: ReplicaId[];
  decided: Slot;
  /** The highest ballot known to have been won. */
  ballot: Ballot;
  hasLeader: boolean;
  /** Its leader has shown that it cannot commit, and so gets no loyalty. */
  isLeaderStuck: boolean;
  /** The last ballot whose leader is known to have resigned. */
  resignedBallot: Ballot;
  /** It has resigned over pauses that it still remembers, and followed nobody since. */
  hasResigned: boolean;
  /** The voters that say they do not hear this one. */
  deafPeers: ReplicaId[];
  detourPeer: ReplicaId | null;
  pauseScore: number;
  /** Counts down to the current state's timeout. */
  ticksLeft: number;
  rejoiners: Rejoiner[];
  /** The rivals it has given way to since it last had a leader. Once each, for one may be deaf. */
  yieldedTo: ReplicaId[];
  campaigns: number;
  timeouts: number;
  campaign: Campaign;
  window: slots.SlotWindow;
  /** Who has backed this leader since `ticksLeft` was last wound up. */
  supporters: ReplicaId[];
  /** Those of them that do not pause. */
  steadySupporters: ReplicaId[];
  /** The voter in whose favour this leader resigns once its open slots are decided. */
  successor: ReplicaId | null;
}

export type ProposerEvent = EventOf<
  | 'probe'
  | 'grant'
  | 'prepare'
  | 'promise'
  | 'reject'
  | 'forward'
  | 'flush'
  | 'accepted'
  | 'commit'
  | 'support'
  | 'progress'
  | 'rejoin'
  | 'handOver'
  | 'handOverWanted'
  | 'voting'
  | 'trustLapsed'
  | 'reconfigured'
  | 'detourChanged'
  | 'decided'
  | 'installed'
  | 'linkDown'
  | 'tick'
>;

const isMajority = (context: ProposerContext, count: number): boolean =>
  count >= majorityOf(context.voters.length);

const isLeader = ({ hasLeader, ballot }: ProposerContext, id: ReplicaId): boolean =>
  hasLeader && ownerOf(ballot) === id;

const isCovered = ({ campaign }: ProposerContext, { id, life }: Rejoiner): boolean =>
  campaign.covers.some((covered) => covered.id === id && covered.life === life);

/** The guards and actions that the statechart in proposer.ts names. */
export const proposerRules = setup({
  types: {} as { input: ProposerInput; context: ProposerContext; events: ProposerEvent; emitted: Effect },
  guards: {
    timeIsUp: ({ context }) => context.ticksLeft <= 1,
    hasCountedDown: ({ context }) => context.ticksLeft !== context.patienceTicks,
    hasLeader: ({ context }) => context.hasLeader,
    comesFromCurrentLeader: ({ context, event }) =>
      context.hasLeader && eventOf(event, 'commit').ballot === context.ballot,
    comesFromNewLeader: ({ context, event }) => {
      const { from, ballot } = eventOf(event, 'commit');
      if (epochOf(ballot) < context.epoch) return false;
      if (from === context.id || context.deafPeers.includes(from) || ballot <= context.resignedBallot)
        return false;
      return context.hasLeader ? ballot > context.ballot : ballot >= context.ballot;
    },
    senderResigns: ({ event }) => eventOf(event, 'commit').resigned === true,
    namesAnotherSuccessor: ({ context, event }) =>
      (eventOf(event, 'commit').successor ?? context.id) !== context.id,
    senderIsVoter: ({ context, event }) => context.voters.includes(eventOf(event, ['probe', 'rejoin']).from),
    isRemoved: ({ event }) => eventOf(event, 'reconfigured').isRemoved,
    leaderIsOfThisEpoch: ({ context, event }) =>
      context.hasLeader && epochOf(context.ballot) >= eventOf(event, 'reconfigured').epoch,
    leaderIsStillVoter: ({ context, event }) =>
      context.hasLeader && eventOf(event, 'reconfigured').voters.includes(ownerOf(context.ballot)),
    senderIsLeader: ({ context, event }) => isLeader(context, eventOf(event, ['probe', 'progress']).from),
    senderIsDeaf: ({ context, event }) => isDeafTo(eventOf(event, 'progress'), context.id),
    senderWasDeaf: ({ context, event }) => context.deafPeers.includes(eventOf(event, 'progress').from),
    leaderIsDown: ({ context, event }) => isLeader(context, eventOf(event, 'linkDown').peer),
    // Loyalty keeps a voter that merely cannot hear the leader from deposing it.
    owesLoyalty: ({ context }) => context.hasLeader && !context.isLeaderStuck,
    rivalIsBetterPlaced: ({ context, event }) => {
      const { from, decided } = eventOf(event, 'probe');
      if (context.yieldedTo.includes(from) || context.deafPeers.includes(from)) return false;
      return decided > context.decided || (decided === context.decided && from < context.id);
    },
    rivalIsPreparing: ({ context, event }) => {
      const { from, ballot } = eventOf(event, 'prepare');
      return from !== context.id && epochOf(ballot) >= context.epoch;
    },
    canRelay: ({ context, event }) => context.hasLeader && !eventOf(event, 'forward').relayed,
    canPassAlongDetour: ({ context, event }) =>
      !context.hasLeader && context.detourPeer !== null && !isVoter(eventOf(event, 'forward').from),

    answersThisCampaign: ({ context, event }) => {
      const { from, campaign } = eventOf(event, ['grant', 'promise']);
      return campaign === context.campaign.name && context.voters.includes(from);
    },
    majorityGranted: ({ context }) => isMajority(context, context.campaign.grants.length),
    majorityPromised: ({ context }) => isMajority(context, context.campaign.promisers.length),
    promiseWillNeverCome: ({ context: { campaign }, event }) => {
      const { peer } = eventOf(event, 'linkDown');
      return hasGranted(campaign, peer) && !campaign.promisers.includes(peer);
    },
    // The other disks may be as slow as its own, so its patience with them begins only after that.
    ownPromiseIsBeingStored: ({ context: { campaign, id, patienceTicks } }) =>
      hasGranted(campaign, id) &&
      !campaign.promisers.includes(id) &&
      campaign.ageTicks < MAX_STRETCH * patienceTicks,
    rejectsOwnBallot: ({ context, event }) => eventOf(event, 'reject').ballot === context.campaign.ballot,

    batchIsNewAndFits: ({ context: { window }, event }) =>
      !slots.holds(window, eventOf(event, 'forward').batch) && slots.hasRoomInQueue(window),
    canOpenSlot: ({ context }) => slots.canOpenSlot(context.window, context.windowSize),
    backsOwnBallot: ({ context, event }) => {
      const { from, ballot } = eventOf(event, ['accepted', 'support']);
      return ballot === context.ballot && context.voters.includes(from);
    },
    voteCompletesMajority: ({ context, event }) => {
      const { from, ballot, slot } = eventOf(event, 'accepted');
      const open = slots.openAt(context.window, slot);
      if (!context.voters.includes(from)) return false;
      return ballot === context.ballot && !!open && isMajority(context, including(open.voters, from).length);
    },
    ownVoteLacksOnlyOne: ({ context, event }) =>
      eventOf(event, 'accepted').from === context.id && isMajority(context, 2),
    // Announcing such a slot as chosen would make followers deliver this leader's losing proposal.
    slotWentToAnotherLeader: ({ context: { window }, event }) => {
      const { slot, value } = eventOf(event, 'decided');
      const open = slots.openAt(window, slot);
      return open ? !isSameValue(open.value, value) : slot >= window.nextSlot;
    },
    slotIsStillOpen: ({ context, event }) =>
      !!slots.openAt(context.window, eventOf(event, ['accepted', 'decided']).slot),
    majoritySupports: ({ context }) => isMajority(context, including(context.supporters, context.id).length),
    keepsPausing: ({ context }) => keepsPausing(context.pauseScore, context.patienceTicks),
    steadyMajorityCouldTakeOver: ({ context }) => isMajority(context, context.steadySupporters.length),
    // The others had their chance and elected nobody, so resigning again would only stop the commits again.
    succeededItself: ({ context }) => context.hasResigned,
    ballotCoversRejoiner: ({ context, event }) => {
      const { from, life } = eventOf(event, 'rejoin');
      return isCovered(context, { id: from, life });
    },
    rejoinerWaits: ({ context }) => context.rejoiners.some((rejoiner) => !isCovered(context, rejoiner)),
    namesAnotherVoter: ({ context, event }) => {
      const request = eventOf(event, ['handOver', 'handOverWanted']);
      if (request.type === 'handOver' && request.ballot !== context.ballot) return false;
      return request.successor !== context.id && context.voters.includes(request.successor);
    },
    successorWaits: ({ context }) => context.successor !== null,
    everyProposalIsDecided: ({ context }) => context.decided >= context.window.nextSlot - 1,
  },
  actions: {
    countDown: assign({ ticksLeft: ({ context }) => context.ticksLeft - 1 }),
    // Nobody is blamed for this wait, so the time that it spent blocked may count.
    countDownMissed: assign({
      ticksLeft: ({ context, event }) =>
        Math.max(1, context.ticksLeft - 1 - (eventOf(event, 'tick').missed ?? 0)),
    }),
    scorePauses: assign(({ context, event }) => {
      const missed = eventOf(event, 'tick').missed ?? 0;
      const pauseScore = pauseScoreAfter(context.pauseScore, missed, context.patienceTicks);
      return { pauseScore, hasResigned: context.hasResigned && pauseScore > 0 };
    }),
    noteDeaf: assign({
      deafPeers: ({ context, event }) => including(context.deafPeers, eventOf(event, 'progress').from),
    }),
    noteHearing: assign({
      deafPeers: ({ context, event }) => excluding(context.deafPeers, eventOf(event, 'progress').from),
    }),
    windUp: assign({ ticksLeft: ({ context }) => context.patienceTicks }),
    // Voters wait for different times, so that a duel does not repeat.
    backOff: assign({ ticksLeft: ({ context }) => 2 + context.voters.indexOf(context.id) }),
    adoptConfiguration: assign(({ context, event }) => {
      const { id, epoch, voters } = eventOf(event, 'reconfigured');
      const rejoiners = context.rejoiners.filter((rejoiner) => voters.includes(rejoiner.id));
      return { id, epoch, voters, rejoiners, deafPeers: [], yieldedTo: [] };
    }),
    noteRival: assign({
      yieldedTo: ({ context, event }) => including(context.yieldedTo, eventOf(event, 'probe').from),
    }),
    noteTimeout: assign({ timeouts: ({ context }) => Math.min(context.timeouts + 1, MAX_STRETCH - 1) }),
    noteDecided: assign({ decided: ({ event }) => eventOf(event, ['decided', 'installed']).slot }),
    noteRejoiner: assign(({ context, event }) => {
      const { from, life } = eventOf(event, 'rejoin');
      return { rejoiners: [...context.rejoiners.filter(({ id }) => id !== from), { id: from, life }] };
    }),

    followSender: enqueueActions(({ context, event, enqueue }) => {
      const { ballot, stuck: isLeaderStuck = false } = eventOf(event, 'commit');
      const ticksLeft = context.patienceTicks;
      enqueue.assign({ ballot, hasLeader: true, isLeaderStuck, hasResigned: false, ticksLeft, timeouts: 0 });
      enqueue.emit(tell({ type: 'leaderChanged', ballot }));
    }),
    noteHeartbeat: assign(({ context, event }) => ({
      ticksLeft: context.patienceTicks,
      isLeaderStuck: eventOf(event, 'commit').stuck ?? false,
    })),
    endLoyalty: assign({ isLeaderStuck: true }),
    noteResignation: assign({ resignedBallot: ({ context }) => context.ballot }),
    forgetLeader: enqueueActions(({ context, enqueue }) => {
      if (!context.hasLeader) return;
      enqueue.assign({ hasLeader: false, yieldedTo: [] });
      enqueue.emit(tell({ type: 'leaderChanged', ballot: 0 }));
    }),
    supportLeader: emit(({ context: { ballot, pauseScore } }) =>
      send(ownerOf(ballot), { type: 'support', ballot, ...(pauseScore > 0 && { pauses: true }) }),
    ),
    relay: emit(({ context, event }) => {
      const { batch, size } = eventOf(event, 'forward');
      return send(ownerOf(context.ballot), { type: 'forward', batch, size, relayed: true });
    }),
    noteDetour: assign({ detourPeer: ({ event }) => eventOf(event, 'detourChanged').detour?.peer ?? null }),
    passAlongDetour: enqueueActions(({ context: { detourPeer }, event, enqueue }) => {
      const { batch, size } = eventOf(event, 'forward');
      if (detourPeer !== null)
        enqueue.emit(send(detourPeer, { type: 'forward', batch, size, relayed: false }));
    }),
    passProbeToAcceptor: emit(({ event }) => {
      const { from, campaign, decided } = eventOf(event, 'probe');
      return tell({ type: 'trialVote', from, campaign, decided });
    }),

    beginCampaign: assign(({ context: { life, campaigns, rejoiners, patienceTicks } }) => ({
      campaigns: campaigns + 1,
      campaign: newCampaign(`${life}.${campaigns + 1}`, rejoiners),
      ticksLeft: patienceTicks,
    })),
    sendProbes: emit(({ context: { campaign, decided } }) =>
      send('voters', { type: 'probe', campaign: campaign.name, decided }),
    ),
    noteGrant: assign({
      campaign: ({ context, event }) => withGrant(context.campaign, eventOf(event, 'grant')),
    }),
    chooseBallot: assign(({ context }) => ({
      campaign: withBallot(context.campaign, context.id, context.epoch, context.ballot),
      ticksLeft: context.patienceTicks * (context.timeouts + 1),
    })),
    sendPrepares: enqueueActions(({ context: { campaign, decided }, enqueue }) => {
      const { name, ballot, grants, promisers } = campaign;
      for (const { from, promised, life } of grants) {
        if (promisers.includes(from)) continue;
        enqueue.emit(send(from, { type: 'prepare', campaign: name, ballot, decided, promised, life }));
      }
    }),
    notePromise: assign({
      campaign: ({ context, event }) => withPromise(context.campaign, eventOf(event, 'promise')),
    }),
    noteLatecomer: assign({
      campaign: ({ context, event }) =>
        withLatecomer(context.campaign, eventOf(event, ['grant', 'probe']).from),
    }),
    ageCampaign: assign({
      campaign: ({ context: { campaign } }) => ({ ...campaign, ageTicks: campaign.ageTicks + 1 }),
    }),
    // A voter whose disk hangs can grant once, and is left out of the next campaign since its grant then waits.
    hurryIfOthersWouldDo: assign({
      ticksLeft: ({ context }) => {
        const { promisers, latecomers, ageTicks } = context.campaign;
        if (promisers.length === 0 || !isMajority(context, promisers.length + latecomers.length))
          return context.ticksLeft;
        return Math.min(context.ticksLeft, (GRACE_TICKS + ageTicks) * (context.timeouts + 1));
      },
    }),

    takeOffice: enqueueActions(({ context: { campaign, decided }, enqueue }) => {
      const { ballot } = campaign;
      const window = slots.takeOver(decided, campaign.votes, campaign.ageTicks);
      enqueue.assign({
        ballot,
        hasLeader: true,
        timeouts: 0,
        window,
        campaign: { ...campaign, votes: [] },
        successor: null,
      });
      for (const { slot, value } of window.open)
        enqueue.emit(send('voters', { type: 'accept', slot, ballot, value }));
      enqueue.emit(tell({ type: 'leaderChanged', ballot }));
    }),
    // Origins resend what is dropped here.
    leaveOffice: assign({ window: slots.takeOver(0, []) }),
    // It has left office by now, so it announces no slot as chosen.
    resign: enqueueActions(({ context: { ballot }, enqueue }) => {
      enqueue.assign({ hasResigned: true });
      enqueue.emit(send('others', { type: 'commit', ballot, through: 0, resigned: true }));
    }),
    askLeaderToHandOver: emit(({ context: { ballot }, event }) =>
      send(ownerOf(ballot), {
        type: 'handOver',
        ballot,
        successor: eventOf(event, 'handOverWanted').successor,
      }),
    ),
    noteSuccessor: assign({
      successor: ({ event }) => eventOf(event, ['handOver', 'handOverWanted']).successor,
    }),
    handOver: enqueueActions(({ context: { ballot, successor }, enqueue }) => {
      if (successor === null) return;
      enqueue.emit(send('others', { type: 'commit', ballot, through: 0, resigned: true, successor }));
    }),
    queueBatch: assign(({ context: { window }, event }) => {
      const { batch, size } = eventOf(event, 'forward');
      return { window: { ...window, queue: [...window.queue, { batch, size }] } };
    }),
    propose: enqueueActions(({ context: { window: before, windowSize, batchBytes, ballot }, enqueue }) => {
      let window = before;
      while (slots.canOpenSlot(window, windowSize)) window = slots.openSlot(window, batchBytes);
      enqueue.assign({ window });
      for (const { slot, value } of window.open.slice(before.open.length))
        enqueue.emit(send('voters', { type: 'accept', slot, ballot, value }));
    }),
    countVote: assign(({ context, event }) => {
      const { slot, from } = eventOf(event, 'accepted');
      return { window: slots.withVote(context.window, slot, from) };
    }),
    // Each follower can then tell by itself when the slot is chosen, two messages before a commit would.
    announceOwnVote: emit(({ event }) => {
      const { ballot, slot } = eventOf(event, 'accepted');
      return send('others', { type: 'leaderVoted', ballot, slot });
    }),
    closeSlot: assign({
      window: ({ context, event }) =>
        slots.closed(context.window, eventOf(event, ['accepted', 'decided']).slot),
    }),
    announceChosen: emit(({ context: { ballot, window, patienceTicks } }) => {
      const commit = { type: 'commit', ballot, through: slots.chosenThrough(window) } as const;
      return send('voters', slots.isStuck(window, patienceTicks) ? { ...commit, stuck: true } : commit);
    }),
    resendOverdue: enqueueActions(({ context, enqueue }) => {
      const window = slots.aged(context.window);
      enqueue.assign({ window });
      for (const { slot, value, voters } of window.open.filter((open) => slots.needsResend(open, window))) {
        for (const id of context.voters) {
          if (!voters.includes(id))
            enqueue.emit(send(id, { type: 'accept', slot, ballot: context.ballot, value }));
        }
      }
    }),
    noteSupporter: assign(({ context: { supporters, steadySupporters }, event }) => {
      const { from, pauses } = eventOf(event, 'support');
      return {
        supporters: including(supporters, from),
        steadySupporters: pauses ? excluding(steadySupporters, from) : including(steadySupporters, from),
      };
    }),
    recountSupport: assign(({ context }) => ({
      supporters: [],
      steadySupporters: [],
      ticksLeft: context.patienceTicks,
    })),
    welcome: emit(({ context: { ballot, window }, event }) => {
      const { from, life } = eventOf(event, 'rejoin');
      return send(from, { type: 'welcome', life, ballot, through: window.inheritedThrough });
    }),
  },
});
