import type { AnyMachineSnapshot, AnyStateMachine } from 'xstate';
import type { AcceptorContext } from '../../machines/acceptor.ts';
import type { CertifierContext } from '../../machines/certifier/certifier.ts';
import type { LearnerContext } from '../../machines/learner.ts';
import type { ProposerContext } from '../../machines/proposer/rules.ts';
import type { ReplicaId } from '../../machines/vocabulary.ts';
import type { Bounds, LifeBounds } from './bounds.ts';
import { MachineGraph } from './machine-graph.ts';

export type ConsensusMachines = Record<'proposer' | 'acceptor' | 'learner' | 'certifier', AnyStateMachine>;

/** What all states of one voter have in common: its place in the bounds, and the graphs of its machines. */
export interface Host {
  id: ReplicaId;
  peers: ReplicaId[];
  slots: number;
  losesLateMessages: boolean;
  proposer: MachineGraph<ProposerContext>;
  acceptor: MachineGraph<AcceptorContext>;
  learner: MachineGraph<LearnerContext>;
  certifier: MachineGraph<CertifierContext>;
  /** What it may do in the life of this proposer. */
  boundsOf(proposer: ProposerContext): LifeBounds;
  /** Whether the bounds let the probe of its latest campaign reach `voter`, which may be itself. */
  probeReaches(proposer: ProposerContext, voter: ReplicaId): boolean;
}

// The campaign that a voter begins by itself is lost, so that the first one heard can come at any moment.
const campaignsLeft = ({ campaigns }: ProposerContext, bounds: LifeBounds): number =>
  bounds.campaigns + 1 - Math.max(1, campaigns);

const isUnheard = (context: ProposerContext, bounds: LifeBounds): boolean =>
  context.campaigns <= 1 ||
  campaignsLeft(context, bounds) < 0 ||
  context.epoch !== (bounds.epoch ?? context.epoch);

/** Counters of time and finished campaigns do not tell states apart. */
function essenceOfProposer(context: ProposerContext, snapshot: AnyMachineSnapshot, bounds: LifeBounds) {
  const left = campaignsLeft(context, bounds);
  const isDone =
    left <= 0 && (isUnheard(context, bounds) || snapshot.matches('following') || snapshot.matches('passive'));
  return {
    ...context,
    ticksLeft: 0,
    timeouts: 0,
    isLeaderStuck: context.hasLeader && context.isLeaderStuck,
    campaigns: Math.max(0, left),
    campaign:
      isDone || isUnheard(context, bounds) ? null : { ...context.campaign, latecomers: [], ageTicks: 0 },
    yieldedTo: isDone ? null : context.yieldedTo,
    window: {
      ...context.window,
      usualTicks: 0,
      open: context.window.open.map((open) => ({ ...open, ageTicks: 0 })),
    },
  };
}

/** Writes are counted from the last that was stored. */
const essenceOfAcceptor = ({ lastWrite, lastStored, held, ...rest }: AcceptorContext) => ({
  ...rest,
  promisesSinceVote: 0,
  unstored: lastWrite - lastStored,
  held: held.map((answer) => ({ ...answer, write: answer.write - lastStored })),
});

/** Any learner may be handed any delivered slot, so whom it would fetch from, and when, plays no part. */
const essenceOfLearner = (context: LearnerContext) => ({
  ...context,
  source: null,
  fallback: null,
  waitedTicks: 0,
  leaderBallot: 0,
  proposals: context.proposals.toSorted((a, b) => a.slot - b.slot),
});

/** It is here to say who votes. Sessions play no part in that. */
const essenceOfCertifier = ({ slot, membership }: CertifierContext) => ({ slot, membership });

export function hostOf(id: ReplicaId, firstLife: string, bounds: Bounds, machines: ConsensusMachines): Host {
  const own = bounds.voters[id] ?? { campaigns: 0 };
  const boundsOf = ({ life }: ProposerContext): LifeBounds => (life !== firstLife && own.restart) || own;
  return {
    id,
    peers: [...bounds.voters.keys()].filter((peer) => peer !== id),
    slots: bounds.slots,
    losesLateMessages: !bounds.deliversLateMessages,
    boundsOf,
    probeReaches: (context, voter) =>
      !isUnheard(context, boundsOf(context)) && (voter === id || voter === (boundsOf(context).asks ?? voter)),
    proposer: new MachineGraph(machines.proposer, (context, snapshot) =>
      essenceOfProposer(context, snapshot, boundsOf(context)),
    ),
    acceptor: new MachineGraph(machines.acceptor, essenceOfAcceptor),
    learner: new MachineGraph(machines.learner, essenceOfLearner),
    certifier: new MachineGraph(machines.certifier, essenceOfCertifier),
  };
}
