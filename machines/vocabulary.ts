// The protocol's words as types. "Words" in docs/protocol.md explains them.

/** Voters are numbered from 0. Non-voting replicas have ids from `FIRST_NON_VOTER` up. */
export type ReplicaId = number;
export const FIRST_NON_VOTER = 100;
export const isVoter = (id: ReplicaId): boolean => id < FIRST_NON_VOTER;
export const majorityOf = (voters: number): number => Math.floor(voters / 2) + 1;

/** Ballot 301 is round 3 of voter 1, so no two voters share a ballot. 0 is "none yet". */
export type Ballot = number;
export const ownerOf = (ballot: Ballot): ReplicaId => ballot % FIRST_NON_VOTER;
export const ballotAbove = (ballot: Ballot, owner: ReplicaId): Ballot =>
  ballot - ownerOf(ballot) + FIRST_NON_VOTER + owner;

/** Counts the changes of the voters. The founders vote in epoch 0. */
export type Epoch = number;

/** Each epoch has ballots of its own, all above those of earlier epochs. */
const BALLOTS_PER_EPOCH = 1e10;
/** The ballots of much later epochs would not be exact numbers. */
export const LAST_EPOCH: Epoch = 900_000;
export const epochOf = (ballot: Ballot): Epoch => Math.floor(ballot / BALLOTS_PER_EPOCH);
/** Below every ballot of `epoch` that a voter can own. */
export const floorOf = (epoch: Epoch): Ballot => epoch * BALLOTS_PER_EPOCH;

/** A position in the log. The first slot is 1; 0 is "before anything". */
export type Slot = number;

/** How far past its last decided slot a replica votes and remembers proposals. */
export const LOOKAHEAD_SLOTS = 256;

/** A random name for one run of a replica, from start to crash or stop. */
export type Life = string;

/** One origin's numbered stream of batches: `life@slot`, with the slot at which it began. */
export type Session = string;
export const sessionOf = (life: Life, bornAt: Slot): Session => `${life}@${bornAt}`;
export const birthOf = (session: Session): Slot => Number(session.slice(session.indexOf('@') + 1));

/** Marks the sessions of read-only replicas, which therefore cannot send under a writer's name. */
export const READER_MARK = '_';

/** Names a batch of transactions: `session#sequence`. Its bytes travel beside the machines. */
export type BatchId = string;
export const batchIdOf = (session: Session, sequence: number): BatchId => `${session}#${sequence}`;
export function parseBatchId(batch: BatchId): { session: Session; sequence: number } {
  const mark = batch.indexOf('#');
  return { session: batch.slice(0, mark), sequence: Number(batch.slice(mark + 1)) };
}

/** The verdicts on a batch: of its first `judged` transactions, all committed but those listed. */
export interface Verdicts {
  batch: BatchId;
  judged: number;
  aborted: number[];
}

/** What a slot holds. The empty value fills a hole. */
export type Value = BatchId[];
export const isSameValue = (a: Value, b: Value): boolean =>
  a.length === b.length && a.every((batch, index) => batch === b[index]);

export interface Vote {
  slot: Slot;
  ballot: Ballot;
  value: Value;
}

export const FAILURE_MODELS = [
  'FullStableStorage',
  'CrashStop',
  'RamHomogeneous',
  'RamHeterogeneous',
] as const;
export type FailureModel = (typeof FAILURE_MODELS)[number];
