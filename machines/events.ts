import { assertEvent, type EventObject } from 'xstate';
import type { CommandEffect } from './certifier/commands.ts';
import type { SessionTable } from './certifier/sessions.ts';
import type { Format } from './format-versions.ts';
import type { Member, Membership } from './membership.ts';
import type { Cluster, Message, Received, Seed, VoteMark } from './messages.ts';
import type { Dissenter } from './recovery/dissent.ts';
import type {
  Ballot,
  BatchId,
  Epoch,
  ReplicaId,
  Session,
  Slot,
  Value,
  Verdicts,
  Vote,
} from './vocabulary.ts';

// Everything that goes into the machines, and everything that comes out.

/** An acceptor may vote under `ballot` or above once it has learned every slot up to `through`. */
export interface Trust {
  ballot: Ballot;
  through: Slot;
}

/** What a voter's store says that it has promised, voted and applied. */
export interface StoredMemory {
  trust: Trust;
  votes: Vote[];
  applied: Slot;
}

/** The voter through which a voter without a leader reaches one, and that leader's ballot. */
export interface Detour {
  peer: ReplicaId;
  ballot: Ballot;
}

/** Who votes on a replica's next slot, and whether it is one of them. */
export interface Configuration {
  id: ReplicaId;
  epoch: Epoch;
  voters: ReplicaId[];
  endSlots: Slot[];
  isRemoved: boolean;
}

/** What an acceptor stores. */
export type AcceptorEntry =
  ({ type: 'trusted' } & Trust) | { type: 'promised'; ballot: Ballot } | ({ type: 'voted' } & Vote);

/** What one machine tells the others of its replica. */
export type Signal =
  /** `ballot` is 0 when there is no leader. */
  | { type: 'leaderChanged'; ballot: Ballot }
  | { type: 'detourChanged'; detour: Detour | null }
  | { type: 'trialVote'; from: ReplicaId; campaign: string; decided: Slot }
  /** The leader's vote and this replica's are both stored, and they are a majority. */
  | { type: 'chosen'; ballot: Ballot; slot: Slot }
  | { type: 'decided'; slot: Slot; value: Value }
  | { type: 'expired'; session: Session; slot: Slot }
  | { type: 'checkpointNeeded'; from: ReplicaId }
  /** `isStored` when the trust comes from the store, or went into it at the founding. */
  | { type: 'welcomed'; trust: Trust; votes: Vote[]; isStored: boolean }
  | { type: 'voting' }
  /** The acceptor's trust is from an epoch that may have ended before it lost its memory. */
  | { type: 'trustLapsed' }
  | { type: 'votersChanged'; membership: Membership }
  /** The voters have changed, or this replica has learned its id. */
  | ({ type: 'reconfigured' } & Configuration);

/** What the replica tells its machines of time, links and finished work. */
export type Notice =
  /** `missed` counts the ticks that should have come since the last, had the process not been blocked. */
  | { type: 'tick'; missed?: number }
  | { type: 'linkUp'; peer: ReplicaId }
  | { type: 'linkDown'; peer: ReplicaId }
  | { type: 'stored'; write: number }
  | { type: 'submit'; size: number }
  /** All that had arrived has been handed in, and packets are about to leave. */
  | { type: 'flush' }
  /** The cluster lets this replica read only. */
  | { type: 'restricted'; slot: Slot }
  | { type: 'certified'; verdicts: Verdicts[] }
  /** A checkpoint has replaced the state: a peer's, or with `from: null` the replica's own. */
  | { type: 'installed'; slot: Slot; sessions: SessionTable; from: ReplicaId | null; membership?: Membership }
  /** Its store has told it who it is. Comes before the stored slots. `members` are the founders. */
  | { type: 'identified'; id: ReplicaId; since: Epoch; members: string[] }
  | ({ type: 'loaded' } & Loaded)
  | { type: 'joined' }
  | { type: 'caughtUp' }
  | { type: 'checkpointWanted' }
  | { type: 'checkpointEnded' }
  | { type: 'transferFailed' }
  | { type: 'removalWanted'; id: ReplicaId }
  | { type: 'removalAbandoned' }
  | { type: 'handOverWanted'; successor: ReplicaId }
  | { type: 'formatRaised'; format: Format }
  /** Whether the transport has peers that have not said that they know the newest format. */
  | { type: 'olderPeers'; arePresent: boolean }
  | ({ type: 'differs' } & Dissenter);

/** What a replica found in its store. */
export interface Loaded {
  token: string;
  cluster: Cluster | null;
  seed: Seed | null;
  /** `null` unless every promise and vote it ever made is accounted for. */
  trust: Trust | null;
  votes: Vote[];
  applied: Slot;
  damaged: boolean;
}

/** The replica adds to a voter's greeting the latest vote of that voter that it has heard of. */
export type Greeting = Received<'hello'> & { witnessed?: VoteMark };

export type ReplicaEvent = Exclude<Received, { type: 'hello' }> | Greeting | Signal | Notice;
export type EventOf<Type extends ReplicaEvent['type']> = Extract<ReplicaEvent, { type: Type }>;

/** 'voters' includes the sender, 'others' does not, and 'clients' are the non-voters lately heard from. */
export type Recipient = ReplicaId | 'voters' | 'others' | 'clients';

/** What machines emit. They do nothing else to the world. */
export type Effect =
  | { type: 'send'; to: Recipient; message: Message }
  | { type: 'tell'; signal: Signal }
  /** Answered by `stored`, in order. */
  | { type: 'store'; write: number; entry: AcceptorEntry }
  /** Answered by `certified`, together with those that directly follow it. */
  | { type: 'certify'; slot: Slot; batch: BatchId }
  | { type: 'finishSlot'; slot: Slot }
  /** `outcome` and `judged` are the batch's verdicts, if it has any. */
  | { type: 'settle'; batch: BatchId; outcome: number[]; judged: number }
  | { type: 'settle'; batch: BatchId; outcome: 'dropped' | 'unknown' }
  | CommandEffect
  /** Answered by `joined`, once the cluster and the trust are stored together. `member` unless it is a founder. */
  | { type: 'join'; cluster: Cluster; trust: Trust | null; member?: Pick<Member, 'id' | 'since'> }
  /** It is no longer a voter, and the others can do without it. */
  | { type: 'leave' }
  /** Stores that the store cannot be trusted. */
  | { type: 'distrust' }
  /** The voters whose state differs from this replica's. While there are any, it commits nothing. */
  | { type: 'reportDivergence'; dissenters: Dissenter[] }
  /** Answered by `caughtUp`. */
  | { type: 'catchUp' }
  | { type: 'ready' }
  | { type: 'refuse'; reason: string }
  /** It cannot join or move, because the cluster's format does not rise. */
  | { type: 'refuseOldFormat' }
  /** Answered by `checkpointEnded`. */
  | { type: 'checkpoint' }
  /** The last is answered by `installed`; any may be answered by `transferFailed`. */
  | { type: 'loadChunk'; from: ReplicaId; index: number; last: boolean; bytes: Uint8Array }
  | { type: 'dropTransfer' };

export type EffectOf<Type extends Effect['type']> = Extract<Effect, { type: Type }>;

export const send = (to: Recipient, message: Message): Effect => ({ type: 'send', to, message });
export const tell = (signal: Signal): Effect => ({ type: 'tell', signal });

/** Narrows the event inside a named guard or action, which XState types as any of the machine's events. */
export function eventOf<Event extends EventObject, Type extends Event['type']>(
  event: Event,
  type: Type | Type[],
): Extract<Event, { type: Type }>;
export function eventOf(event: EventObject, type: string | string[]): EventObject {
  assertEvent(event, type);
  return event;
}

/** Resending this much on every tick costs a slow line about as much as the heartbeats do. */
const SMALL_BYTES = 2048;

/** A link that comes and goes may be up for only a tick, so what is small and overdue goes on every one. */
export const isSmallAndOverdue = (ageTicks: number, bytes: number): boolean =>
  ageTicks > 4 && bytes <= SMALL_BYTES;

/** Resends thin out with age and size, so that a large batch does not queue behind its own copies. */
export function isResendDue(ageTicks: number, bytes = 0): boolean {
  const age = ageTicks / (1 + Math.floor(bytes / 2 ** 20));
  return age === 2 || age === 4 || age % 8 === 0;
}
