import { assign, emit, enqueueActions, setup } from 'xstate';
import { commandToRaise } from '../certifier/commands.ts';
import {
  type Effect,
  type EventOf,
  eventOf,
  isResendDue,
  type StoredMemory,
  send,
  type Trust,
  tell,
} from '../events.ts';
import { FIRST_FORMAT, type Format, NEWEST_FORMAT } from '../format-versions.ts';
import { idsOf, type Membership, memberWithId } from '../membership.ts';
import type { Cluster } from '../messages.ts';
import { type FailureModel, isVoter, type Life, type ReplicaId } from '../vocabulary.ts';
import { type Dissenter, votersAmong, withDissenter } from './dissent.ts';
import {
  type Acquaintance,
  acquaintanceOf,
  differenceBetween,
  founderAmong,
  founderTrust,
  newCluster,
} from './founding.ts';
import {
  afterTick,
  hasOlderClients,
  holdoutsOf,
  type Upgrade,
  withGreeting,
  withoutVoter,
} from './upgrade.ts';
import { holdsMajority, isListed, newestVoters, type Place, reconfigurationOf } from './voters.ts';
import { predates } from './witness.ts';

/** A transfer whose next chunk takes this many times the usual patience has stalled. */
export const TRANSFER_PATIENCE_FACTOR = 5;

/** How long a restarted voter that has met one peer waits for the rest, who may be redialling it. */
const WITNESS_TICKS = 2;

export interface RecoveryInput {
  id: ReplicaId;
  life: Life;
  members: string[];
  failureModel: FailureModel;
  bootstrap: boolean;
  patienceTicks: number;
  /** The newest format that it lets the cluster take. By default, the newest that there is. */
  accepts?: Format;
  /** Where it wants to be a voter. With a non-voter's id it joins, and with another address in the log it moves. */
  address?: string;
}

export interface RecoveryContext extends Place {
  address: string | null;
  life: Life;
  patienceTicks: number;
  /** The other voters that have answered in this life. */
  met: Acquaintance[];
  /** By voter id, the first token seen since the founding. CrashStop refuses any other. */
  firstTokens: (string | null)[];
  /** The cluster being stored. Peers hear of it only afterwards. */
  joining: { cluster: Cluster; trust: Trust | null } | null;
  /** What its store holds, until its peers have had their say on it. */
  unchecked: StoredMemory | null;
  upgrade: Upgrade;
  dissenters: Dissenter[];
  waitedTicks: number;
  enrollingTicks: number;
  /** The latest removal asked of it, and the voters that have answered its latest check of who is up. */
  removal: { id: ReplicaId; check: number; confirmed: ReplicaId[]; ticks: number } | null;
  isCheckpointDue: boolean;
  transfers: number;
  transfer: { name: string; from: ReplicaId; index: number; waitedTicks: number } | null;
}

export type RecoveryEvent = EventOf<
  | 'identified'
  | 'loaded'
  | 'votersChanged'
  | 'trustLapsed'
  | 'removalWanted'
  | 'removalAbandoned'
  | 'progress'
  | 'hello'
  | 'introduction'
  | 'joined'
  | 'welcome'
  | 'voting'
  | 'caughtUp'
  | 'checkpointWanted'
  | 'checkpointEnded'
  | 'checkpointNeeded'
  | 'chunk'
  | 'installed'
  | 'transferFailed'
  | 'formatRaised'
  | 'olderPeers'
  | 'leaderChanged'
  | 'differs'
  | 'diverged'
  | 'linkUp'
  | 'linkDown'
  | 'tick'
>;

export const keepsStateInStore = (model: FailureModel): boolean =>
  model === 'FullStableStorage' || model === 'RamHeterogeneous';

/** The voters met so far that could share a cluster with this replica, itself included. */
export const likeMinded = ({ id, own, met }: RecoveryContext): Acquaintance[] => [
  { id, ...own },
  ...met.filter((peer) => differenceBetween(own, peer) === undefined),
];

function leavesNoMajority(context: RecoveryContext, missing: Acquaintance[]): boolean {
  const voters = idsOf(newestVoters(context));
  return !holdsMajority(
    voters,
    voters.filter((id) => !missing.some((peer) => peer.id === id)),
  );
}

export const hasLostItsMajority = (context: RecoveryContext): boolean =>
  isVoter(context.id) &&
  leavesNoMajority(
    context,
    likeMinded(context).filter(({ lostMemory }) => lostMemory),
  );

/** The difference that rules this replica out, if any. A lone stranger cannot stop a healthy majority. */
function fatalDifference(
  context: RecoveryContext,
  introduction: EventOf<'introduction'>,
): string | undefined {
  const { id, own, met } = context;
  const peer = acquaintanceOf(introduction);
  if (!peer.cluster) return undefined;
  const strangers = met.filter(
    (other) => other.id !== peer.id && other.cluster && differenceBetween(own, other),
  );
  const isOutnumbered = !own.cluster || !isVoter(id) || leavesNoMajority(context, [...strangers, peer]);
  return isOutnumbered ? differenceBetween(own, peer) : undefined;
}

const refusal = (reason: string): Effect => ({ type: 'refuse', reason });

export const helloOf = ({ life, since, own: { token, cluster, accepts }, upgrade }: RecoveryContext) =>
  ({
    type: 'hello',
    life,
    token,
    isMember: cluster !== null,
    accepts,
    hasOlderClients: hasOlderClients(upgrade),
    ...(since > 0 && { since }),
  }) as const;

function dissenterIn(event: RecoveryEvent): Dissenter {
  const news = eventOf(event, ['differs', 'diverged']);
  return news.type === 'differs'
    ? { id: news.id, life: news.life, slot: news.slot }
    : { id: news.from, life: news.senderLife, slot: news.slot };
}

const pullsOf = ({ transfer }: RecoveryContext): Effect[] =>
  transfer ? [send(transfer.from, { type: 'pull', transfer: transfer.name, index: transfer.index })] : [];

export const clusterOnOffer = (context: RecoveryContext): Cluster | null | undefined =>
  likeMinded(context).find(({ cluster }) => cluster !== null)?.cluster;

/** Whether `peer` is in the cluster that this replica is in, or enters. One that is in none may have met any. */
function sharesCluster({ own, joining }: RecoveryContext, peer: Acquaintance): boolean {
  const cluster = own.cluster ?? joining?.cluster ?? null;
  return peer.cluster !== null && differenceBetween({ ...own, cluster }, peer) === undefined;
}

/** Takes `news` for the directory if it is newer, and forgets what it knew of the voters that have left. */
export function withDirectory(
  context: RecoveryContext,
  news: Membership | undefined,
): Partial<RecoveryContext> {
  const before = newestVoters(context);
  if (!news || news.epoch <= before.epoch) return {};
  const hasLeft = (id: ReplicaId): boolean => {
    const known = memberWithId(before, id);
    return known !== undefined && known.since !== memberWithId(news, id)?.since;
  };
  const firstTokens = Array.from(
    { length: Math.max(...idsOf(news)) + 1 },
    (_, id) => memberWithId(news, id)?.token ?? context.firstTokens[id] ?? null,
  );
  return {
    directory: news,
    firstTokens,
    met: context.met.filter(({ id }) => !hasLeft(id)),
    dissenters: context.dissenters.filter(({ id }) => !hasLeft(id)),
  };
}

/** The guards and actions that the statechart in recovery.ts names, apart from those in change-rules.ts. */
export const recoveryRules = setup({
  types: {} as { input: RecoveryInput; context: RecoveryContext; events: RecoveryEvent; emitted: Effect },
  guards: {
    storeHasNoCluster: ({ event }) => eventOf(event, 'loaded').cluster === null,
    storeHasEveryVote: ({ event }) => eventOf(event, 'loaded').trust !== null,
    isNonVoter: ({ context }) => !isVoter(context.id),
    isFullStableStorage: ({ context }) => context.own.failureModel === 'FullStableStorage',
    isRamHeterogeneous: ({ context }) => context.own.failureModel === 'RamHeterogeneous',
    isRamHomogeneous: ({ context }) => context.own.failureModel === 'RamHomogeneous',
    isCrashStop: ({ context }) => context.own.failureModel === 'CrashStop',

    answersThisLife: ({ context, event }) =>
      eventOf(event, ['introduction', 'welcome', 'diverged']).life === context.life,
    belongsToAnotherCluster: ({ context, event }) =>
      fatalDifference(context, eventOf(event, 'introduction')) !== undefined,
    peerMetEarlierLife: ({ event }) => eventOf(event, 'introduction').metEarlierLife,
    greeterHasNews: ({ context, event }) => {
      const { from, isMember } = eventOf(event, 'hello');
      const peer = context.met.find(({ id }) => id === from);
      return isVoter(from) && (!peer || (isMember && !peer.cluster));
    },
    peerHasCluster: ({ context }) => !!clusterOnOffer(context),
    isFounder: ({ context }) => {
      // Bootstrapping waits a moment for the rest, who would otherwise have to rejoin.
      const mayBootstrap = context.waitedTicks >= context.patienceTicks;
      const founder = founderAmong(likeMinded(context), context.own.members.length, mayBootstrap);
      return isVoter(context.id) && founder === context.id;
    },
    joinedAsFounder: ({ context }) => !!context.joining?.trust,
    tooManyLostTheirMemory: ({ context }) => hasLostItsMajority(context),
    hasWaitedLongEnough: ({ context }) => context.waitedTicks >= context.patienceTicks,
    hasMetNobody: ({ context }) => context.met.length === 0,
    peerWitnessedLaterVote: ({ context }) => {
      const { unchecked } = context;
      return likeMinded(context).some(
        ({ witnessed }) => witnessed && unchecked && predates(unchecked, witnessed),
      );
    },
    witnessesHaveSpoken: ({ context }) =>
      idsOf(newestVoters(context)).every(
        (id) => id === context.id || context.met.some((peer) => peer.id === id),
      ) || context.waitedTicks >= Math.min(WITNESS_TICKS, context.patienceTicks),

    formatIsNewest: ({ context }) => context.upgrade.inForce >= NEWEST_FORMAT,
    everyoneAcceptsNewestFormat: ({ context }) =>
      isVoter(context.id) && context.own.cluster !== null && holdoutsOf(context).length === 0,

    // A removed voter must not be able to halt the cluster.
    dissenterCounts: ({ context, event }) => {
      const { id } = dissenterIn(event);
      return !isVoter(id) || isListed(context, id);
    },
    voterDissents: ({ context }) => votersAmong(context.dissenters).length > 0,
    hasDissenters: ({ context }) => context.dissenters.length > 0,
    dissenterHasRestarted: ({ context, event }) => {
      const { from, life } = eventOf(event, 'hello');
      return context.dissenters.some((dissenter) => dissenter.id === from && dissenter.life !== life);
    },

    keepsCheckpoints: ({ context }) => keepsStateInStore(context.own.failureModel),
    // A checkpoint restates what the acceptor remembers, which is nothing while the store is unchecked.
    checkpointIsDue: ({ context: { isCheckpointDue, own, unchecked } }) =>
      isCheckpointDue && own.cluster !== null && unchecked === null,
    checkpointCameFromPeer: ({ event }) => eventOf(event, 'installed').from !== null,
    isNextChunk: ({ context: { transfer }, event }) => {
      const chunk = eventOf(event, 'chunk');
      return chunk.transfer === transfer?.name && chunk.index === transfer.index;
    },
    transferHasStalled: ({ context: { transfer, patienceTicks } }) =>
      transfer !== null && transfer.waitedTicks >= TRANSFER_PATIENCE_FACTOR * patienceTicks,
  },
  actions: {
    adoptStore: assign(({ context, event }) => {
      const { token, cluster, seed, damaged } = eventOf(event, 'loaded');
      return { own: { ...context.own, token, cluster, seed, lostMemory: damaged }, isCheckpointDue: damaged };
    }),
    keepUnchecked: assign(({ event }) => {
      const { trust, votes, applied } = eventOf(event, 'loaded');
      return { unchecked: trust && { trust, votes, applied } };
    }),
    trustStore: enqueueActions(({ context: { unchecked }, enqueue }) => {
      enqueue.assign({ unchecked: null });
      if (!unchecked) return;
      enqueue.emit(
        tell({ type: 'welcomed', trust: unchecked.trust, votes: unchecked.votes, isStored: true }),
      );
    }),
    distrustStore: enqueueActions(({ enqueue }) => {
      enqueue.assign({ unchecked: null });
      enqueue.emit({ type: 'distrust' });
    }),
    trustFounding: enqueueActions(({ context: { joining }, enqueue }) => {
      if (joining?.trust)
        enqueue.emit(tell({ type: 'welcomed', trust: joining.trust, votes: [], isStored: true }));
    }),
    trustWelcome: emit(({ event }) => {
      const { ballot, through } = eventOf(event, 'welcome');
      return tell({ type: 'welcomed', trust: { ballot, through }, votes: [], isStored: false });
    }),
    admitLostMemory: assign({ own: ({ context }) => ({ ...context.own, lostMemory: true }) }),
    claimMemory: assign({ own: ({ context }) => ({ ...context.own, lostMemory: false }) }),

    greetAll: emit(({ context }) => send('others', helloOf(context))),
    greetClients: emit(({ context }) => send('clients', helloOf(context))),
    greetPeer: emit(({ context, event }) => send(eventOf(event, 'linkUp').peer, helloOf(context))),
    greetBack: emit(({ context, event }) => send(eventOf(event, 'hello').from, helloOf(context))),
    introduceSelf: enqueueActions(({ context, event, enqueue }) => {
      const { own, firstTokens, directory } = context;
      const { from, life, token, witnessed, check, since = 0 } = eventOf(event, 'hello');
      const newest = newestVoters(context);
      // A joiner's token is known only while it is listed. Before and after, that of its id may be another's.
      const isUnlistedJoiner = since > newest.epoch || (since > 0 && !memberWithId(newest, from));
      const metEarlierLife = !isUnlistedJoiner && (firstTokens[from] ?? token) !== token;
      enqueue.assign({
        firstTokens: firstTokens.map((first, id) => (id === from ? (first ?? token) : first)),
      });
      const aboutGreeter = { life, metEarlierLife, ...(witnessed && { witnessed }), ...(check && { check }) };
      enqueue.emit(
        send(from, {
          type: 'introduction',
          ...own,
          ...aboutGreeter,
          holdouts: holdoutsOf(context),
          ...(directory && { directory }),
        }),
      );
    }),
    notePeer: assign(({ context, event }) => {
      const introduction = eventOf(event, 'introduction');
      const peer = acquaintanceOf(introduction);
      const news = sharesCluster(context, peer) ? withDirectory(context, introduction.directory) : {};
      const others = (news.met ?? context.met).filter(({ id }) => id !== peer.id);
      return { ...news, met: [...others, peer].sort((a, b) => a.id - b.id) };
    }),
    refuseStranger: emit(({ context, event }) =>
      refusal(
        `${fatalDifference(context, eventOf(event, 'introduction'))} Correct the configuration, or give this replica an empty store.`,
      ),
    ),
    refuseReturn: emit(({ context }) =>
      refusal(
        `Replica ${context.id} has run in this cluster before, and under CrashStop a replica never comes back. Use another failure model to restart replicas.`,
      ),
    ),
    storeCluster: enqueueActions(({ context, enqueue }) => {
      const cluster = clusterOnOffer(context) ?? newCluster(context.life, context.own, likeMinded(context));
      // A voter that lost its store has kept only its id and address.
      const { id, directory } = context;
      const since = (directory && memberWithId(directory, id)?.since) ?? 0;
      const joining = {
        cluster,
        trust: since > 0 ? null : founderTrust(cluster, id, context.own, context.met),
      };
      enqueue.assign({ joining, since });
      if (cluster.format) enqueue.emit({ type: 'raiseFormat', format: cluster.format });
      enqueue.emit({ type: 'join', ...joining, ...(since > 0 && { member: { id, since } }) });
      if (since > 0) enqueue.emit(tell(reconfigurationOf({ ...context, since })));
    }),
    enterCluster: assign(({ context: { id, own, joining, directory } }) => {
      const cluster = joining?.cluster ?? null;
      const tokenOf = (voter: ReplicaId): string | null =>
        (directory && memberWithId(directory, voter)?.token) ?? cluster?.founders[voter] ?? null;
      const length = directory ? Math.max(...idsOf(directory)) + 1 : (cluster?.founders.length ?? 0);
      return {
        own: { ...own, cluster, members: cluster && isVoter(id) ? cluster.members : own.members },
        firstTokens: Array.from({ length }, (_, voter) => tokenOf(voter)),
      };
    }),
    askToRejoin: emit(({ context: { life } }) => send('others', { type: 'rejoin', life })),
    wait: assign({ waitedTicks: ({ context }) => Math.min(context.waitedTicks + 1, context.patienceTicks) }),
    restartWait: assign({ waitedTicks: 0 }),
    catchUp: emit({ type: 'catchUp' }),
    announceReady: emit({ type: 'ready' }),

    noteFormat: assign({
      upgrade: ({ context, event }) => ({
        ...context.upgrade,
        inForce: eventOf(event, 'formatRaised').format,
      }),
    }),
    noteConsent: assign({
      upgrade: ({ context, event }) =>
        withGreeting(context.upgrade, eventOf(event, 'hello'), context.patienceTicks),
    }),
    noteHoldouts: assign(({ context, event }) => {
      const { from, holdouts } = eventOf(event, 'introduction');
      return { upgrade: { ...context.upgrade, reported: holdouts ?? [{ id: from, cause: 'older' }] } };
    }),
    noteOlderPeers: assign({
      upgrade: ({ context, event }) => ({
        ...context.upgrade,
        hasOlderPeers: eventOf(event, 'olderPeers').arePresent,
      }),
    }),
    forgetConsent: assign({
      upgrade: ({ context, event }) => withoutVoter(context.upgrade, eventOf(event, 'linkDown').peer),
    }),
    ageConsent: assign({ upgrade: ({ context }) => afterTick(context.upgrade) }),
    // Its own proposer puts the command into a slot, or passes it to the leader.
    askToRaise: emit(({ context }) =>
      send(context.id, { type: 'forward', batch: commandToRaise(NEWEST_FORMAT), size: 0, relayed: false }),
    ),

    noteDissenter: assign({
      dissenters: ({ context, event }) => withDissenter(context.dissenters, dissenterIn(event)),
    }),
    forgetDissenter: assign({
      dissenters: ({ context, event }) =>
        context.dissenters.filter(({ id }) => id !== eventOf(event, 'hello').from),
    }),
    // The one that is behind cannot tell by itself. A non-voter is told once for each packet that differs.
    tellDissenters: enqueueActions(({ context: { dissenters, life: senderLife, upgrade }, enqueue }) => {
      enqueue.assign({ dissenters: votersAmong(dissenters) });
      if (upgrade.inForce === FIRST_FORMAT) return;
      for (const { id, life, slot } of dissenters)
        enqueue.emit(send(id, { type: 'diverged', life, senderLife, slot }));
    }),
    reportDivergence: emit(
      ({ context }): Effect => ({ type: 'reportDivergence', dissenters: votersAmong(context.dissenters) }),
    ),

    markCheckpointDue: assign({ isCheckpointDue: true }),
    writeCheckpoint: enqueueActions(({ enqueue }) => {
      enqueue.assign({ isCheckpointDue: false });
      enqueue.emit({ type: 'checkpoint' });
    }),

    beginTransfer: assign(({ context: { life, transfers }, event }) => ({
      transfers: transfers + 1,
      transfer: {
        name: `${life}.${transfers + 1}`,
        from: eventOf(event, 'checkpointNeeded').from,
        index: 0,
        waitedTicks: 0,
      },
    })),
    pull: enqueueActions(({ context, enqueue }) => {
      for (const pull of pullsOf(context)) enqueue.emit(pull);
    }),
    // Asking for one chunk at a time paces the sender to what this replica can take.
    takeChunk: enqueueActions(({ event, enqueue }) => {
      const { transfer: name, from, index, last, bytes } = eventOf(event, 'chunk');
      enqueue.assign({ transfer: { name, from, index: index + 1, waitedTicks: 0 } });
      if (!last) enqueue.emit(send(from, { type: 'pull', transfer: name, index: index + 1 }));
      enqueue.emit({ type: 'loadChunk', from, index, last, bytes });
    }),
    pullAgainWhenDue: enqueueActions(({ context, enqueue }) => {
      if (!context.transfer) return;
      const waitedTicks = context.transfer.waitedTicks + 1;
      enqueue.assign({ transfer: { ...context.transfer, waitedTicks } });
      if (isResendDue(waitedTicks)) for (const pull of pullsOf(context)) enqueue.emit(pull);
    }),
    endTransfer: enqueueActions(({ enqueue }) => {
      enqueue.assign({ transfer: null });
      enqueue.emit({ type: 'dropTransfer' });
    }),
  },
});
