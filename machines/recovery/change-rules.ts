import { type Effect, eventOf, send, tell } from '../events.ts';
import { FIRST_FORMAT } from '../format-versions.ts';
import {
  commandToJoin,
  commandToMove,
  commandToRemove,
  idsOf,
  MAX_VOTERS,
  type Member,
  memberAt,
  memberWithId,
  obstacleToChanging,
} from '../membership.ts';
import { including } from '../proposer/campaign.ts';
import { type BatchId, epochOf, floorOf, isVoter, type ReplicaId } from '../vocabulary.ts';
import { clusterOnOffer, helloOf, type RecoveryContext, recoveryRules, withDirectory } from './rules.ts';
import { appliedVoters, hasDropped, holdsMajority, newestVoters, reconfigurationOf } from './voters.ts';

// How a replica joins, moves, removes a voter, and leaves. See "Changing the voters" in docs/protocol.md.

/** A change waits this many times the usual patience for the cluster to raise its format. */
const UPGRADE_PATIENCE_FACTOR = 5;

/** Every voter passes it on to its leader. */
const proposal = (batch: BatchId): Effect =>
  send('voters', { type: 'forward', batch, size: 0, relayed: false });

const isJoiner = ({ id, address }: RecoveryContext): boolean => address !== null && !isVoter(id);

const ownEntry = ({ membership, own }: RecoveryContext): Member | undefined =>
  membership?.voters.find(({ token }) => token === own.token);

/** Why this replica cannot become, or stay, a voter at its address, if it cannot. */
function obstacleToEnrolling(context: RecoveryContext): string | undefined {
  const { id, address, met } = context;
  const membership = appliedVoters(context);
  const obstacle = obstacleToChanging(membership);
  if (obstacle) return obstacle;
  const occupant = memberAt(membership, address);
  if (!occupant) {
    const isFull = !isVoter(id) && membership.voters.length >= MAX_VOTERS;
    return isFull ? `The cluster has ${MAX_VOTERS} voters, which is the most. Remove one first.` : undefined;
  }
  if (isVoter(id)) return `The address ${address} is that of voter ${occupant.id}. Remove that voter first.`;
  return met.some((peer) => peer.id === occupant.id)
    ? `The address ${address} is that of voter ${occupant.id}, which is running. Give this replica its own.`
    : undefined;
}

/** Why a replica with an empty store cannot enter the cluster that it has met, if it cannot. */
function obstacleToEntering(context: RecoveryContext): string | undefined {
  const { id, own, directory } = context;
  const cluster = clusterOnOffer(context);
  if (!cluster) return undefined;
  if (isJoiner(context) && cluster.failureModel !== own.failureModel)
    return `The cluster has the failure model ${cluster.failureModel}, but this replica has ${own.failureModel}.`;
  if (!directory || !isVoter(id) || memberWithId(directory, id)?.address === own.members[id])
    return undefined;
  return `The voters have changed, and none has the id ${id} and the address ${own.members[id]}. To become one, start with \`address\` and \`join\` in place of \`id\` and \`peers\`.`;
}

/** The voters that have not shown, since a removal was asked for, that they are up and have their memory. */
export function unconfirmedVoters(context: RecoveryContext): ReplicaId[] {
  return idsOf(appliedVoters(context)).filter((id) => !context.removal?.confirmed.includes(id));
}

/** Adds the guards and actions by which the statechart in recovery.ts joins, moves and removes voters. */
export const changeRules = recoveryRules.extend({
  guards: {
    isJoiner: ({ context }) => isJoiner(context),
    cannotEnterCluster: ({ context }) => obstacleToEntering(context) !== undefined,
    // A joiner has no address in the log yet, and a voter that has moved has its old one there.
    logLacksOwnAddress: ({ context }) =>
      context.address !== null &&
      memberWithId(appliedVoters(context), context.id)?.address !== context.address,
    logAdmitsOwnToken: ({ context }) =>
      isJoiner(context) && context.own.cluster !== null && !!ownEntry(context),
    cannotEnrol: ({ context }) => obstacleToEnrolling(context) !== undefined,
    formatStaysTooOld: ({ context: { upgrade, enrollingTicks, patienceTicks } }) =>
      upgrade.inForce === FIRST_FORMAT && enrollingTicks >= UPGRADE_PATIENCE_FACTOR * patienceTicks,
    wasDropped: ({ context }) => hasDropped(context.directory, context),
    // Until then the new voters may crash, forget the change, and need this one's log or vote again.
    successorsHaveLeader: ({ context, event }) => {
      const { from, ballot } = eventOf(event, 'progress');
      return isVoter(from) && epochOf(ballot) >= newestVoters(context).epoch;
    },

    removalIsDone: ({ context }) =>
      !!context.removal && !memberWithId(appliedVoters(context), context.removal.id),
    logDropsItself: ({ context }) => hasDropped(context.membership, context),
    // The answer to an earlier greeting may come from a voter that has died since.
    senderIsFitToVote: ({ context, event }) => {
      const { life, check, lostMemory, cluster } = eventOf(event, 'introduction');
      if (check !== context.removal?.check) return false;
      return life === context.life && !lostMemory && cluster?.id === context.own.cluster?.id;
    },
    oldAndNewMajoritiesAreUp: ({ context }) => {
      const { id, confirmed = [] } = context.removal ?? {};
      const before = idsOf(appliedVoters(context));
      const after = before.filter((voter) => voter !== id);
      return holdsMajority(before, confirmed) && holdsMajority(after, confirmed);
    },
    confirmationTimedOut: ({ context: { removal, patienceTicks } }) =>
      !!removal && removal.ticks >= patienceTicks,
  },
  actions: {
    adoptIdentity: recoveryRules.enqueueActions(({ context, event, enqueue }) => {
      const { id, since, members } = eventOf(event, 'identified');
      const identity = { id, since, own: { ...context.own, members } };
      enqueue.assign(identity);
      enqueue.emit(tell(reconfigurationOf({ ...context, ...identity })));
    }),
    adoptVoters: recoveryRules.enqueueActions(({ context, event, enqueue }) => {
      const { membership } = eventOf(event, 'votersChanged');
      enqueue.assign({ membership, ...withDirectory(context, membership) });
      enqueue.emit(tell(reconfigurationOf({ ...context, membership })));
    }),
    refuseEntry: recoveryRules.emit(({ context }) => ({
      type: 'refuse',
      reason: `${obstacleToEntering(context)}`,
    })),
    refuseEnrolment: recoveryRules.emit(({ context }) => ({
      type: 'refuse',
      reason: `${obstacleToEnrolling(context)}`,
    })),
    refuseOldFormat: recoveryRules.emit({ type: 'refuseOldFormat' }),
    askToEnrol: recoveryRules.enqueueActions(({ context, enqueue }) => {
      const { id, address, own, upgrade } = context;
      if (address === null || upgrade.inForce === FIRST_FORMAT || hasDropped(context.membership, context))
        return;
      const voters = appliedVoters(context);
      enqueue.emit(
        proposal(
          isVoter(id) ? commandToMove(voters, id, address) : commandToJoin(voters, address, own.token),
        ),
      );
    }),
    countEnrollingTick: recoveryRules.assign({ enrollingTicks: ({ context }) => context.enrollingTicks + 1 }),
    // No earlier store had its token, so it has never voted, and has nothing to make up for.
    storeAdmission: recoveryRules.enqueueActions(({ context, enqueue }) => {
      const [entry, { cluster }] = [ownEntry(context), context.own];
      if (!entry || !cluster) return;
      const { id, since } = entry;
      const trust = { ballot: floorOf(since), through: 0 };
      const own = { ...context.own, members: cluster.members, lostMemory: false };
      enqueue.assign({ id, since, own, unchecked: { trust, votes: [], applied: 0 } });
      enqueue.emit({ type: 'join', cluster, trust, member: { id, since } });
      enqueue.emit(tell(reconfigurationOf({ ...context, id, since })));
    }),
    // What they told it as a non-voter left out the votes that they have seen it cast.
    forgetPeers: recoveryRules.assign({ met: [], waitedTicks: 0 }),
    leave: recoveryRules.emit({ type: 'leave' }),

    beginRemoval: recoveryRules.assign({
      removal: ({ context, event }) => ({
        id: eventOf(event, 'removalWanted').id,
        check: context.removal?.check ?? 0,
        confirmed: [],
        ticks: 0,
      }),
    }),
    restartConfirmation: recoveryRules.assign({
      removal: ({ context: { id, own, removal } }) =>
        removal && { ...removal, check: removal.check + 1, confirmed: own.lostMemory ? [] : [id], ticks: 0 },
    }),
    askWhoIsUp: recoveryRules.emit(({ context }) =>
      send('others', { ...helloOf(context), check: context.removal?.check }),
    ),
    noteConfirmation: recoveryRules.assign({
      removal: ({ context: { removal }, event }) =>
        removal && {
          ...removal,
          confirmed: including(removal.confirmed, eventOf(event, 'introduction').from),
        },
    }),
    ageRemoval: recoveryRules.assign({
      removal: ({ context: { removal } }) => removal && { ...removal, ticks: removal.ticks + 1 },
    }),
    askToRemove: recoveryRules.enqueueActions(({ context, enqueue }) => {
      if (context.removal)
        enqueue.emit(proposal(commandToRemove(appliedVoters(context), context.removal.id)));
    }),
  },
});
