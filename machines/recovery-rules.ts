import { assign, emit, enqueueActions, setup } from 'xstate';
import { type Effect, type EventOf, eventOf, isResendDue, send, type Trust, tell } from './events.ts';
import {
  type Acquaintance,
  acquaintanceOf,
  differenceBetween,
  founderAmong,
  founderTrust,
  newCluster,
  type Profile,
} from './founding.ts';
import type { Cluster } from './messages.ts';
import { type FailureModel, isVoter, type Life, majorityOf, type ReplicaId } from './vocabulary.ts';

/** A transfer whose next chunk takes this many times the usual patience has stalled. */
export const TRANSFER_PATIENCE_FACTOR = 5;

export interface RecoveryInput {
  id: ReplicaId;
  life: Life;
  members: string[];
  failureModel: FailureModel;
  bootstrap: boolean;
  patienceTicks: number;
}

export interface RecoveryContext {
  id: ReplicaId;
  life: Life;
  patienceTicks: number;
  own: Profile;
  /** The other voters that have answered in this life. */
  met: Acquaintance[];
  /** By voter id, the first token seen since the founding. CrashStop refuses any other. */
  firstTokens: (string | null)[];
  /** The cluster being stored. Peers hear of it only afterwards. */
  joining: { cluster: Cluster; trust: Trust | null } | null;
  waitedTicks: number;
  isCheckpointDue: boolean;
  transfers: number;
  transfer: { name: string; from: ReplicaId; index: number; waitedTicks: number } | null;
}

export type RecoveryEvent = EventOf<
  | 'loaded'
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
  | 'linkUp'
  | 'tick'
>;

export const keepsStateInStore = (model: FailureModel): boolean =>
  model === 'FullStableStorage' || model === 'RamHeterogeneous';

/** The voters met so far that could share a cluster with this replica, itself included. */
export const likeMinded = ({ id, own, met }: RecoveryContext): Acquaintance[] => [
  { id, ...own },
  ...met.filter((peer) => differenceBetween(own, peer) === undefined),
];

const leavesNoMajority = ({ own: { members } }: RecoveryContext, missing: number): boolean =>
  members.length - missing < majorityOf(members.length);

export const hasLostItsMajority = (context: RecoveryContext): boolean =>
  isVoter(context.id) &&
  leavesNoMajority(context, likeMinded(context).filter(({ lostMemory }) => lostMemory).length);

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
  const isOutnumbered = !own.cluster || !isVoter(id) || leavesNoMajority(context, strangers.length + 1);
  return isOutnumbered ? differenceBetween(own, peer) : undefined;
}

const refusal = (reason: string): Effect => ({ type: 'refuse', reason });

const helloOf = ({ life, own }: RecoveryContext) =>
  ({ type: 'hello', life, token: own.token, isMember: own.cluster !== null }) as const;

const pullsOf = ({ transfer }: RecoveryContext): Effect[] =>
  transfer ? [send(transfer.from, { type: 'pull', transfer: transfer.name, index: transfer.index })] : [];

const clusterOnOffer = (context: RecoveryContext): Cluster | null | undefined =>
  likeMinded(context).find(({ cluster }) => cluster !== null)?.cluster;

/** The guards and actions that the statechart in recovery.ts names. */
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
      eventOf(event, ['introduction', 'welcome']).life === context.life,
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

    keepsCheckpoints: ({ context }) => keepsStateInStore(context.own.failureModel),
    checkpointIsDue: ({ context }) => context.isCheckpointDue && context.own.cluster !== null,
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
    trustStore: enqueueActions(({ event, enqueue }) => {
      const { trust, votes } = eventOf(event, 'loaded');
      if (trust) enqueue.emit(tell({ type: 'welcomed', trust, votes, isStored: true }));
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
    introduceSelf: enqueueActions(({ context: { own, firstTokens }, event, enqueue }) => {
      const { from, life, token } = eventOf(event, 'hello');
      const metEarlierLife = (firstTokens[from] ?? token) !== token;
      enqueue.assign({
        firstTokens: firstTokens.map((first, id) => (id === from ? (first ?? token) : first)),
      });
      enqueue.emit(send(from, { type: 'introduction', ...own, life, metEarlierLife }));
    }),
    notePeer: assign(({ context, event }) => {
      const peer = acquaintanceOf(eventOf(event, 'introduction'));
      return { met: [...context.met.filter(({ id }) => id !== peer.id), peer].sort((a, b) => a.id - b.id) };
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
      const joining = { cluster, trust: founderTrust(cluster, context.id, context.own) };
      enqueue.assign({ joining });
      enqueue.emit({ type: 'join', ...joining });
    }),
    enterCluster: assign(({ context: { own, joining } }) => ({
      own: { ...own, cluster: joining?.cluster ?? null },
      firstTokens: joining?.cluster.founders ?? [],
    })),
    askToRejoin: emit(({ context: { life } }) => send('others', { type: 'rejoin', life })),
    wait: assign({ waitedTicks: ({ context }) => Math.min(context.waitedTicks + 1, context.patienceTicks) }),
    restartWait: assign({ waitedTicks: 0 }),
    catchUp: emit({ type: 'catchUp' }),
    announceReady: emit({ type: 'ready' }),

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
