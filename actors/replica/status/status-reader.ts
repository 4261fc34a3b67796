import { FIRST_FORMAT } from '../../../machines/format-versions.ts';
import { idsOf } from '../../../machines/membership.ts';
import { votersAmong } from '../../../machines/recovery/dissent.ts';
import { differenceBetween } from '../../../machines/recovery/founding.ts';
import { hasLostItsMajority, likeMinded } from '../../../machines/recovery/rules.ts';
import { hasDropped, newestVoters } from '../../../machines/recovery/voters.ts';
import { isVoter, majorityOf, ownerOf, type ReplicaId } from '../../../machines/vocabulary.ts';
import type { Engine } from '../engine/engine.ts';
import type { MachineSystem } from '../engine/machine-system.ts';
import type { ResolvedSettings } from '../resolved-settings.ts';
import { listOf, type Trouble } from './diagnosis.ts';
import { explainDivergence, explainHoldouts } from './explanations.ts';
import type { StallMonitor } from './stall-monitor.ts';
import type { Cause, Phase, Status } from './status.ts';

/** What the machines cannot know: that the replica has yet to start, or has ended. */
export interface Lifecycle {
  phase: Extract<Phase, 'created' | 'stopped' | 'removed' | 'failed'> | undefined;
  reason: string | null;
  /** It has ended, and its store does not close. */
  isStoreHung?: boolean;
}

/** The phases in which a replica sends batches. In the others it waits for something else. */
const COMMITTING_PHASES: readonly Phase[] = ['joining', 'catchingUp', 'running', 'suspended'];

const LOOK_ELSEWHERE =
  'No voter that it knows of has answered. If they were replaced meanwhile, start it with its `address`, and a current voter in `join`.';

function phaseOf(system: MachineSystem): Phase {
  const recovery = system.snapshotOf('recovery');
  const { membership } = recovery.value;
  const { context } = recovery;
  if (hasDropped(context.directory, context)) return 'removed';
  if (typeof membership === 'string') return membership === 'loading' ? 'loading' : 'failed';
  if (recovery.value.agreement === 'diverged') return 'diverged';
  const { online } = membership;
  if (typeof online === 'object') return online.rejoining === 'stranded' ? 'stranded' : 'rejoining';
  if (online === 'enrolling' || (context.address !== null && !isVoter(context.id))) return 'joining';
  if (online === 'founding' || online === 'joining') return 'founding';
  if (online !== 'running') return 'catchingUp';
  if (!system.snapshotOf('broadcaster').matches('suspended')) return 'running';
  return hasLostItsMajority(recovery.context) ? 'stranded' : 'suspended';
}

function roleOf(system: MachineSystem): Status['role'] {
  const state = system.snapshotOf('proposer').value;
  if (state === 'passive') return 'passive';
  if (state === 'leading') return 'leader';
  return state === 'following' ? 'follower' : 'candidate';
}

function causeOf(obstacle: Trouble | undefined, disk: Trouble | undefined, engine: Engine): Cause | null {
  // A disk that holds no votes is not what keeps a slot from being decided.
  const root = engine.storage.storesVotes ? (disk ?? obstacle) : (obstacle ?? disk);
  return root?.cause ?? null;
}

function waitOf(
  phase: Phase,
  system: MachineSystem,
  obstacle: Trouble | undefined,
): Pick<Status, 'reason' | 'waitingFor'> {
  const { context } = system.snapshotOf('recovery');
  const { own, met } = context;
  const voters = idsOf(newestVoters(context));
  const present = likeMinded(context).filter(({ id }) => voters.includes(id));
  const forgetful = present.filter(({ lostMemory }) => lostMemory).map(({ id }) => id);
  const absent = voters.filter((id) => !present.some((peer) => peer.id === id));
  const wait = (reason: string, waitingFor: ReplicaId[] = []) => ({
    reason: [reason, ...met.flatMap((peer) => differenceBetween(own, peer) ?? [])].join(' '),
    waitingFor,
  });
  const restore =
    'Start the cluster again with `paxos-stm restore`, from a backup or the best surviving data folder.';

  if (phase === 'diverged') return wait(explainDivergence(votersAmong(context.dissenters)));
  if (phase === 'removed')
    return wait('This voter was removed. It stops once the others have a leader without it.');
  if (phase === 'joining' && !own.cluster)
    return wait('Waiting to reach a voter at the addresses in `join`.');
  if (phase === 'joining' && !obstacle) {
    const holdouts = explainHoldouts(context);
    return wait(
      holdouts
        ? `Waiting for format 2: ${holdouts}.`
        : 'Catching up, to be recorded as a voter at this address.',
    );
  }
  if (phase === 'founding') {
    if (own.members.length === 0) return wait('Waiting to reach a voter.');
    if (absent.length > 0) return wait(`Waiting for ${listOf(absent)} to found or join the cluster.`, absent);
    if (forgetful.length === 0) return wait('Founding a new cluster.');
    return wait(`No voter knows the cluster, and the store of ${listOf(forgetful)} is damaged. ${restore}`);
  }
  if (phase === 'stranded') {
    return wait(`No majority of voters has its memory: ${listOf(forgetful)} lost theirs. ${restore}`);
  }
  if (phase === 'rejoining') {
    const needed = majorityOf(voters.length);
    return wait(
      `This voter lost its memory, and needs ${needed} others that kept theirs before it votes.`,
      absent,
    );
  }
  return obstacle ? wait(obstacle.reason, [...obstacle.waitingFor]) : { reason: null, waitingFor: [] };
}

export function readStatus(
  { claim, canChangeVoters }: ResolvedSettings,
  engine: Engine,
  lifecycle: Lifecycle,
  monitor: StallMonitor,
): Status {
  const { system, replicated, storage } = engine;
  const machinesPhase = lifecycle.phase ?? phaseOf(system);
  const obstacle = COMMITTING_PHASES.includes(machinesPhase) ? monitor.obstacle : undefined;
  const phase = machinesPhase === 'running' && obstacle ? 'suspended' : machinesPhase;
  const wait = lifecycle.phase ? { reason: null, waitingFor: [] } : waitOf(phase, system, obstacle);
  const disk = lifecycle.phase ? undefined : monitor.diskTrouble;
  const { context } = system.snapshotOf('recovery');
  const { cluster } = context.own;
  const id = isVoter(context.id) ? context.id : null;
  const { voters } = newestVoters(context);
  const hasMetNobody = phase === 'catchingUp' && id !== null && context.met.length === 0 && voters.length > 1;
  const isLost = hasMetNobody && canChangeVoters && replicated.format > FIRST_FORMAT;
  const route = lifecycle.phase ? null : system.snapshotOf('broadcaster').context.route;
  const voterRole = lifecycle.phase ? 'passive' : roleOf(system);
  const size = engine.stateSize();
  return {
    id,
    phase,
    reason:
      [disk?.reason, wait.reason, isLost && LOOK_ELSEWHERE, lifecycle.reason].filter(Boolean).join(' ') ||
      null,
    cause: lifecycle.isStoreHung ? 'diskHangs' : causeOf(obstacle, disk, engine),
    waitingFor: wait.waitingFor,
    role: id === null ? 'non-voter' : voterRole,
    leader: route && ownerOf(route.ballot),
    ballot: route?.ballot ?? system.snapshotOf('proposer').context.ballot,
    applied: replicated.applied,
    checkpointed: storage.checkpointed,
    commits: replicated.commits,
    aborts: replicated.aborts,
    stateBytes: size.bytes,
    maxStateBytes: size.limitBytes || null,
    clusterId: cluster?.id ?? null,
    members: voters.map(({ address }) => address),
    voters: voters.map((voter) => ({
      id: voter.id,
      address: voter.address,
      lag: voter.id === id ? engine.peers.ownLag : engine.peers.lagOf(voter.id),
    })),
    failureModel: (cluster ?? claim).failureModel,
    format: replicated.format,
    upgradeWaitsFor: cluster && explainHoldouts(context),
  };
}
