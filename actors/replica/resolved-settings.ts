import { MAX_OUTSTANDING } from '../../machines/certifier/sessions.ts';
import { type Format, NEWEST_FORMAT } from '../../machines/format-versions.ts';
import { FIRST_NON_VOTER, type Life, type ReplicaId } from '../../machines/vocabulary.ts';
import type { Clock, Ports } from '../ports.ts';
import type { MachineInputs } from './engine/machine-system.ts';
import { type OwnLimit, ownLimitOf } from './engine/state-limit.ts';
import { type ReplicaSettings, TABLE_SIZES, type TableSizes, type Tuning, tuningOf } from './settings.ts';
import type { Claim, Enrolment } from './storage/identity.ts';
import { MemoryStore } from './storage/memory-store.ts';

/** The settings of one life of a replica, with defaults and derived values filled in. */
export interface ResolvedSettings {
  /** As its options have it. A non-voter calls itself `FIRST_NON_VOTER`, whatever number its peers give it. */
  id: ReplicaId;
  life: Life;
  claim: Claim;
  enrolment: Enrolment | undefined;
  canChangeVoters: boolean;
  bootstrap: boolean;
  /** The newest format that it lets the cluster take. */
  accepts: Format;
  tuning: Tuning;
  tableSizes: TableSizes;
  stateLimit: OwnLimit;
  patienceTicks: number;
}

export function drawLife(clock: Clock): Life {
  const word = (): string =>
    Math.floor(clock.random() * 36 ** 6)
      .toString(36)
      .padStart(6, '0');
  return word() + word();
}

export function resolveSettings(
  settings: ReplicaSettings,
  { clock, store, transport, heapBytes }: Ports,
): ResolvedSettings {
  const { id, members, address, joins, bootstrap = false } = settings;
  // Without a disk, a log and checkpoints would only be a second copy in memory.
  const hasNowhereToKeepState = id === null && address === undefined && store instanceof MemoryStore;
  const failureModel = hasNowhereToKeepState
    ? 'RamHomogeneous'
    : (settings.failureModel ?? 'FullStableStorage');
  const tuning = tuningOf(settings);
  return {
    id: id ?? FIRST_NON_VOTER,
    life: drawLife(clock),
    claim: { id, members: [...members], failureModel },
    enrolment:
      address === undefined ? undefined : { address, start: joins ? 'join' : bootstrap ? 'found' : 'refuse' },
    canChangeVoters: transport.setRoster !== undefined,
    bootstrap,
    accepts: settings.format ?? NEWEST_FORMAT,
    tuning,
    tableSizes: settings.tableSizes ?? TABLE_SIZES,
    stateLimit: ownLimitOf(settings.maxStateBytes, heapBytes),
    patienceTicks: Math.ceil(tuning.suspectMs / tuning.heartbeatMs),
  };
}

export function machineInputsOf(settings: ResolvedSettings): MachineInputs {
  const { id, life, claim, bootstrap, tuning, tableSizes, patienceTicks } = settings;
  const { members, failureModel } = claim;
  const { windowSize, batchBytes } = tuning;
  return {
    proposer: { id, voters: members.length, life, windowSize, batchBytes, patienceTicks },
    acceptor: { life },
    learner: { id, voters: members.length, subscribes: claim.id === null, patienceTicks },
    broadcaster: { id, life, pipeline: Math.min(Math.ceil(windowSize / 2), MAX_OUTSTANDING), patienceTicks },
    certifier: { maxSessions: tableSizes.sessions },
    recovery: {
      id,
      life,
      members,
      failureModel,
      bootstrap,
      patienceTicks,
      accepts: settings.accepts,
      address: settings.enrolment?.address,
    },
  };
}
