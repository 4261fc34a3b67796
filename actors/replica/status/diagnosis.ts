import { majorityOf, ownerOf, type ReplicaId } from '../../../machines/vocabulary.ts';
import type { Engine } from '../engine/engine.ts';
import type { Cause } from './status.ts';

// Finds out why a replica does not commit, for its status.

export interface Trouble {
  cause: Cause;
  /** Holds no figure that moves, so that the status stays the same while the trouble does. */
  reason: string;
  waitingFor: ReplicaId[];
}

/** What a replica knows besides the state of its machines. */
export interface Evidence {
  /** `null` on a non-voter. */
  id: ReplicaId | null;
  /** The other voters that it has heard from lately. */
  heard: ReplicaId[];
  /** Whether the log has stood still for longer than an election takes. */
  hasLasted: boolean;
}

export const listOf = (ids: ReplicaId[]): string =>
  `replica${ids.length > 1 ? 's' : ''} ${ids.toSorted((a, b) => a - b).join(', ')}`;

const trouble = (cause: Cause, reason: string, waitingFor: ReplicaId[] = []): Trouble => ({
  cause,
  reason,
  waitingFor,
});

export const DISK_HANGS = trouble('diskHangs', "This replica's disk hangs: a write to it has not finished.");

const OVERLOADED = trouble('overloaded', 'This replica takes no more work until its disk has caught up.');

const QUEUE_IS_LONG = trouble('overloaded', 'This leader is sent more than the cluster can commit.');

const NO_MAJORITY = 'Waiting for a majority of voters.';

const votersOf = ({ system }: Engine): ReplicaId[] => system.snapshotOf('proposer').context.voters;

/** Whether the leader under `ballot` is known here to have proposed a slot that is not yet decided. */
export function hasOpenSlot({ system }: Engine, ballot: number): boolean {
  // What an earlier leader proposed may lie undecided for as long as nobody writes.
  return system.snapshotOf('learner').context.proposals.some((proposal) => proposal.ballot === ballot);
}

/** Why a replica does not commit, given that it does not. */
export function diagnose(engine: Engine, evidence: Evidence): Trouble {
  if (engine.isOverloaded) return OVERLOADED;
  const { route } = engine.system.snapshotOf('broadcaster').context;
  if (!route) return evidence.id === null ? whyNoVoterHelps(evidence) : whyNoLeader(engine, evidence);

  const leader = ownerOf(route.ballot);
  if (leader === evidence.id && !evidence.hasLasted) return QUEUE_IS_LONG;
  const [open] = engine.system.snapshotOf('proposer').context.window.open;
  if (open) {
    const late = votersOf(engine).filter((id) => !open.voters.includes(id));
    const reason = `Commits wait for a majority to store them: ${listOf(late)} did not confirm the last write.`;
    return trouble('notStored', reason, late);
  }
  const { source, decided } = engine.system.snapshotOf('learner').context;
  if (source && source.decided > decided) {
    const reason = `Commits wait until this replica has fetched what it missed from replica ${source.peer}.`;
    return trouble('behind', reason, [source.peer]);
  }
  if (hasOpenSlot(engine, route.ballot) && evidence.hasLasted) {
    const reason = `Commits wait for a majority to store them. The status of the leader, replica ${leader}, says who is late.`;
    return trouble('notStored', reason, [leader]);
  }
  // It leaves out the voter in between, since a non-voter tries one after another.
  const reason = `The leader, replica ${leader}, does not answer what this replica sends. It may not hear it, or be unable to commit.`;
  return trouble('unanswered', reason, [leader]);
}

function whyNoVoterHelps({ heard, hasLasted }: Evidence): Trouble {
  if (heard.length === 0) return trouble('noVoter', `${NO_MAJORITY} None is within reach.`);
  if (!hasLasted) return trouble('electing', NO_MAJORITY);
  return trouble('noLeader', `${NO_MAJORITY} Those within reach have no leader.`);
}

function whyNoLeader(engine: Engine, { id, heard, hasLasted }: Evidence): Trouble {
  const voters = votersOf(engine);
  const others = voters.filter((voter) => voter !== id);
  if (others.filter((voter) => heard.includes(voter)).length + 1 < majorityOf(voters.length)) {
    const silent = others.filter((voter) => !heard.includes(voter));
    return trouble('noMajority', `${NO_MAJORITY} Nothing is heard from ${listOf(silent)}.`, silent);
  }
  if (!hasLasted || others.length === 0) return trouble('electing', NO_MAJORITY);
  const reason = `${NO_MAJORITY} Enough of them are heard, but they elect no leader: a disk may hang, or a link work one way only.`;
  return trouble('noLeader', reason, others);
}
