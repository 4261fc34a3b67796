import type { Format } from '../../../machines/format-versions.ts';
import type { Ballot, FailureModel, ReplicaId, Slot } from '../../../machines/vocabulary.ts';

export type Phase =
  | 'created'
  | 'loading'
  /** Waiting to meet the voters in `waitingFor`, or any voter of an existing cluster. */
  | 'founding'
  /** Catching up in order to become a voter, or waiting for the log to record its address. */
  | 'joining'
  /** This voter lost its memory, and does not vote until its peers have made up for it. */
  | 'rejoining'
  /** Too many voters lost their memory. Only a restore starts the cluster again. */
  | 'stranded'
  | 'catchingUp'
  | 'running'
  /** Reads work; commits wait, and `cause` says why. */
  | 'suspended'
  /** Its state differs from a voter's. It commits nothing until one of the two is given up. */
  | 'diverged'
  /** It is no longer a voter. It stops by itself once the others have gone on without it. */
  | 'removed'
  | 'stopped'
  | 'failed';

/** What is wrong, for programs. More may be added. */
export type Cause =
  /** Also in the phase `running`, while this replica commits through the disks of others. */
  | 'diskHangs'
  | 'overloaded'
  /** Too few voters are heard from. */
  | 'noMajority'
  /** A non-voter hears from no voter. */
  | 'noVoter'
  | 'electing'
  /** The election has gone on for too long. */
  | 'noLeader'
  /** The leader's proposal is not stored by a majority. */
  | 'notStored'
  /** This replica's batches are not decided. */
  | 'unanswered'
  /** This replica has yet to fetch slots that the others have decided. */
  | 'behind';

export interface VoterStatus {
  id: ReplicaId;
  address: string;
  /** How many slots it is behind the voter that is furthest along, or `null` if this replica does not hear it. */
  lag: number | null;
}

export interface Status {
  /** `null` on a non-voting replica, and until a replica started with `address` knows its own. */
  id: ReplicaId | null;
  phase: Phase;
  /** What the replica is waiting for, or why it failed, as a sentence. */
  reason: string | null;
  /** `null` when nothing is wrong, or the phase says all. */
  cause: Cause | null;
  waitingFor: ReplicaId[];
  role: 'leader' | 'candidate' | 'follower' | 'passive' | 'non-voter';
  leader: ReplicaId | null;
  ballot: Ballot;
  /** The last slot applied here. */
  applied: Slot;
  /** The slot of the newest stored checkpoint. */
  checkpointed: Slot;
  /** Verdicts on the transactions of all replicas, counted since this one started. */
  commits: number;
  aborts: number;
  /** An estimate of the memory that the shared objects take, with the garbage that is not yet freed. */
  stateBytes: number;
  /** The size at which transactions that add to them are refused, or `null` while there is none. */
  maxStateBytes: number | null;
  clusterId: string | null;
  /** The addresses of today's voters. After a change, a place in this list is no longer an id. */
  members: string[];
  voters: VoterStatus[];
  failureModel: FailureModel;
  /** The format in force. It rises by itself once every replica knows a newer one. */
  format: Format;
  /** Who keeps it from rising, in words. */
  upgradeWaitsFor: string | null;
}
