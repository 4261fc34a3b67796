import type { FailureModel, ReplicaId } from '../../../machines/vocabulary.ts';
import { TABLE_SIZES, type TableSizes } from '../../replica/settings.ts';
import type { SimulationOptions } from '../cluster.ts';
import { Random } from '../random.ts';
import { CHANGE_FAULT_NAMES, DEFAULT_FAULT_NAMES } from './faults.ts';
import { LASTING_FAULT_NAMES, type LastingFaultName } from './lasting-faults.ts';
import type { NemesisOptions } from './nemesis.ts';

const MODELS_BY_WEIGHT: readonly FailureModel[] = [
  'FullStableStorage',
  'FullStableStorage',
  'FullStableStorage',
  'FullStableStorage',
  'RamHeterogeneous',
  'RamHeterogeneous',
  'RamHomogeneous',
  'CrashStop',
];

/** All that a seed settles before its run begins. */
export interface Setup {
  cluster: SimulationOptions & {
    voters: number;
    nonVoters: number;
    failureModel: FailureModel;
    suspectMs: number;
  };
  tableSizes: TableSizes;
  nemesis: NemesisOptions;
  /** These come one after another once the cluster has recovered, and progress is demanded during each. */
  lastingFaults: LastingFaultName[];
  /** Whether faults begin before the cluster is founded. */
  strikesEarly: boolean;
  /** How many lists are in use at once. */
  width: number;
  /** The mean time between bursts of calls. */
  thinkMs: number;
  /** Entries of state that only add bulk, so that a collection of garbage spans several slots. */
  ballast: number;
  /** The first life of this voter holds the cluster at format 1, so that a fault which restarts it sets off the raise. */
  formatHolder: ReplicaId | undefined;
  /** Once the cluster has recovered, the voter in this position is started from an old copy of its disk. */
  oldCopyOf: ReplicaId | undefined;
}

/** Sizes are tiny, so that a few seconds hold checkpoints, transfers, full windows and full tables. */
export function drawSetup(seed: number): Setup {
  const random = new Random(seed).fork().fork();
  const brief = drawBriefSetup(seed, random);
  const { voters: fewest, failureModel } = brief.cluster;
  const canRejoin = fewest >= 3 && failureModel === 'FullStableStorage';
  const setup = {
    ...brief,
    formatHolder: random.chance(0.25) ? random.below(fewest) : undefined,
    oldCopyOf: canRejoin && random.chance(0.15) ? random.below(fewest) : undefined,
  };
  if (setup.cluster.voters < 3 || !random.chance(0.25)) return setup;
  const names: LastingFaultName[] = [...LASTING_FAULT_NAMES, 'hungDisksAndCuts', 'hungDisksAndCuts'];
  const voters = random.pick([setup.cluster.voters, 5]);
  return {
    ...setup,
    // The promise of progress needs ten ticks to a timeout.
    cluster: { ...setup.cluster, voters, heartbeatMs: 50, suspectMs: 500 },
    lastingFaults: [random.pick(names), random.pick(names)],
  };
}

function drawBriefSetup(seed: number, random: Random): Omit<Setup, 'formatHolder' | 'oldCopyOf'> {
  const [loss, duplication, straggling] = random.pick([
    [0, 0, 0],
    [0, 0, 0],
    [0.02, 0.02, 0.02],
    [0.1, 0.05, 0.05],
  ]);
  // Leaving out some kinds lets the others pile up in ways that an even mix rarely does.
  const faults = DEFAULT_FAULT_NAMES.filter((name) => name === 'crash' || random.chance(0.6));
  const isReckless = random.chance(0.1);
  if (isReckless) faults.push('wipe', 'wipe', 'wipe', 'flippedBit');
  // These two find nothing to strike half of the time.
  if (random.chance(0.3)) faults.push('staleLeader', 'staleLeader', 'skippedSlot');
  if (random.chance(0.4)) {
    const changes = CHANGE_FAULT_NAMES.filter(() => random.chance(0.7));
    // Among all other faults, few changes would get as far as the log.
    if (random.chance(0.5))
      faults.splice(0, faults.length, 'crash', 'wipe', ...faults.filter(() => random.chance(0.3)));
    faults.push('join', 'removal', 'removal', ...changes, ...changes);
  }
  return {
    cluster: {
      seed,
      voters: random.pick([1, 2, 3, 3, 3, 3, 3, 3, 4, 5]),
      nonVoters: random.pick([0, 0, 1, 1, 2]),
      failureModel: random.pick(MODELS_BY_WEIGHT),
      windowSize: random.pick([1, 2, 4, 16]),
      batchBytes: random.pick([1, 200, 4096]),
      checkpointBytes: random.pick([500, 4000, 1_000_000]),
      retainedLogBytes: random.pick([1, 3000, 1_000_000]),
      heartbeatMs: 100,
      suspectMs: random.pick([200, 200, 300]),
      network: { loss, duplication, straggling, straggleMs: 500, delayMs: [0.2, random.pick([1, 4, 25])] },
    },
    nemesis: { faults, intervalMs: random.pick([50, 100, 200]), isReckless },
    lastingFaults: [],
    strikesEarly: random.chance(0.15),
    width: random.pick([1, 2, 5]),
    thinkMs: random.pick([40, 80, 160]),
    ballast: random.chance(0.1) ? 3000 : 0,
    tableSizes: {
      sessions: random.pick([2, 4, TABLE_SIZES.sessions]),
      fieldsPerGeneration: random.pick([4, 32, TABLE_SIZES.fieldsPerGeneration]),
    },
  };
}

export function describeSetup({ cluster, nemesis }: Setup): string {
  const { voters, nonVoters, failureModel } = cluster;
  const bounds = nemesis.isReckless ? ', with faults beyond its promise' : '';
  const changes = nemesis.faults?.includes('join') ? ' at first' : '';
  return `${failureModel}, voters: ${voters}${changes}, non-voters: ${nonVoters}${bounds}`;
}
