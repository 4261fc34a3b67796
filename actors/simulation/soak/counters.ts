import type { MachineName } from '../../../machines/catalogue.ts';
import type { Effect, ReplicaEvent } from '../../../machines/events.ts';
import type { Message } from '../../../machines/messages.ts';
import { replicaOf } from '../../replica/api/stm.ts';
import type { Engine, Observer } from '../../replica/engine/engine.ts';
import { decodeRecord } from '../../replica/frame.ts';
import type { Certification } from '../../replica/log/replicated-state.ts';
import { MANIFEST_PREFIX, manifestSchema } from '../../replica/storage/records.ts';
import type { SimulatedCluster } from '../cluster.ts';
import type { SimulatedDisk } from '../disk.ts';
import { FAULT_NAMES, type FaultName } from './faults.ts';
import { LASTING_FAULT_NAMES, type LastingFaultName } from './lasting-faults.ts';
import type { ProgramCall, Transcript } from './programs/transcript.ts';

interface MachineStep {
  event: ReplicaEvent;
  effects: readonly Effect[];
  engine: Engine;
}

type Signs<Evidence> = Record<string, (evidence: Evidence) => boolean>;

const sends = ({ effects }: MachineStep, type: Message['type']): boolean =>
  effects.some((effect) => effect.type === 'send' && effect.message.type === type);

const causes = ({ effects }: MachineStep, type: Effect['type']): boolean =>
  effects.some((effect) => effect.type === type);

const inheritedValuesIn = ({ event, effects }: MachineStep): string[][] =>
  event.type === 'promise'
    ? effects.flatMap((effect) =>
        effect.type === 'send' && effect.message.type === 'accept' ? [effect.message.value] : [],
      )
    : [];

/** How each rare path shows in a step of a machine. */
const STEP_SIGNS: Record<MachineName, Signs<MachineStep>> = {
  proposer: {
    'leader elected': (step) => step.event.type === 'promise' && sends(step, 'commit'),
    'vote inherited': (step) => inheritedValuesIn(step).some((value) => value.length > 0),
    'hole filled': (step) => inheritedValuesIn(step).some((value) => value.length === 0),
    'leader deposed by a rejection': (step) => step.event.type === 'reject' && sends(step, 'probe'),
    'leader deposed by a decided slot': (step) => step.event.type === 'decided' && sends(step, 'probe'),
    'leader dropped for not hearing': (step) => step.event.type === 'progress' && sends(step, 'probe'),
    'leader found stuck': ({ event }) => event.type === 'commit' && event.stuck === true,
    'leader resigned': (step) => step.event.type === 'commit' && sends(step, 'probe'),
    'batch relayed': (step) => step.event.type === 'forward' && sends(step, 'forward'),
  },
  acceptor: {
    'prepare rejected': (step) => step.event.type === 'prepare' && sends(step, 'reject'),
    'accept rejected': (step) => step.event.type === 'accept' && sends(step, 'reject'),
  },
  learner: {
    'slot decided without a commit': (step) => step.event.type === 'chosen' && causes(step, 'tell'),
    'slots fetched': (step) => step.event.type === 'entries' && causes(step, 'tell'),
  },
  broadcaster: {
    'batch resent': (step) => step.event.type === 'tick' && sends(step, 'forward'),
    'verdict taken from a checkpoint': (step) => step.event.type === 'installed' && causes(step, 'settle'),
    'batch dropped with its session': (step) => step.event.type === 'expired' && causes(step, 'settle'),
  },
  certifier: {
    'format raised': (step) => causes(step, 'raiseFormat'),
    'batch of an evicted session refused': (step) => causes(step, 'tell'),
    'checkpoint with evicted sessions installed': ({ event }) =>
      event.type === 'installed' && event.sessions.evictedThrough > 0,
    'checkpoint with a pruned write history installed': ({ event, engine }) =>
      event.type === 'installed' && engine.replicated.history.forgottenThrough > 0,
    'duplicate or early batch skipped': ({ event, effects }) =>
      event.type === 'decided' &&
      effects.filter(({ type }) => type === 'certify').length < event.value.length,
  },
  recovery: {
    'checkpoint written': ({ event }) => event.type === 'checkpointEnded',
    'checkpoint loaded': ({ event }) => event.type === 'installed' && event.from === null,
    'checkpoint transferred': ({ event }) => event.type === 'installed' && event.from !== null,
    'transfer abandoned': (step) => step.event.type !== 'installed' && causes(step, 'dropTransfer'),
    'undecided votes loaded': ({ event }) => event.type === 'loaded' && event.votes.length > 0,
    'damage noticed': ({ event }) => event.type === 'loaded' && event.damaged,
    'voter welcomed back': (step) => step.event.type === 'welcome' && causes(step, 'tell'),
    'cluster stranded': ({ event, engine }) =>
      event.type === 'tick' &&
      engine.system.snapshotOf('recovery').matches({ membership: { online: { rejoining: 'stranded' } } }),
    'old copy noticed': (step) => causes(step, 'distrust'),
    'return refused': (step) => causes(step, 'refuse'),
  },
};

const CERTIFICATION_SIGNS: Signs<Certification & { engine: Engine }> = {
  'abort for a write that may have been forgotten': ({ aborts, engine }) =>
    aborts.some(
      (abort) => abort.cause === 'conflict' && abort.writtenAt === engine.replicated.history.forgottenThrough,
    ),
  'chain certified': ({ chains }) => chains.some(({ transactions }) => transactions.length > 1),
  'abort for a conflict': ({ aborts }) => aborts.some(({ cause }) => cause === 'conflict'),
  'abort for a predecessor': ({ aborts }) => aborts.some(({ cause }) => cause === 'predecessor'),
  'abort for a freed object': ({ aborts }) => aborts.some(({ cause }) => cause === 'inapplicable'),
};

const PROGRAM_SIGNS: Signs<ProgramCall> = {
  'program committed': ({ program, outcome }) => program.isWriter && outcome === 'committed',
  'program run again after a conflict': ({ program, runs }) => program.isWriter && runs > program.retries + 1,
  'program committed after a retry': ({ program, outcome }) => program.retries > 0 && outcome === 'committed',
  'program answered without a commit': ({ program, outcome, answer }) =>
    !!answer && (!program.isWriter || outcome === 'failed'),
  'program with an odd value failed': ({ program, outcome, runs }) =>
    !!program.oddity && outcome === 'failed' && runs > program.retries,
  'held object stored again': ({ program, outcome }) =>
    outcome === 'committed' &&
    program.steps.some(({ action, tag }) => action.name.startsWith('storeAgain') && tag > 0),
};

const FALLBACK = 'older checkpoint used';

/** How often each fault struck and each rare path ran. */
export type Counters = Record<string, number>;

export const faultCounter = (name: FaultName | LastingFaultName): string => `fault: ${name}`;

export function emptyCounters(): Counters {
  const paths = [...Object.values(STEP_SIGNS), CERTIFICATION_SIGNS, PROGRAM_SIGNS].flatMap(Object.keys);
  return Object.fromEntries(
    [...[...FAULT_NAMES, ...LASTING_FAULT_NAMES].map(faultCounter), ...paths, FALLBACK].map((name) => [
      name,
      0,
    ]),
  );
}

export function count(counters: Counters, name: string, times = 1): void {
  counters[name] = (counters[name] ?? 0) + times;
}

export function countPrograms(counters: Counters, { calls, sightings, audits }: Transcript): void {
  count(counters, 'watcher compared with the replay', sightings.length);
  count(counters, 'replica compared with the replay', audits.length);
  for (const [name, shows] of Object.entries(PROGRAM_SIGNS))
    count(counters, name, calls.filter(shows).length);
}

/** Counts the rare paths that the replicas of `cluster` take from now on. */
export function countRarePaths(cluster: SimulatedCluster): Counters {
  const counters = emptyCounters();
  cluster.bootListeners.add((id, { stm }) => {
    const { engine } = replicaOf(stm);
    engine.observers.add(observerOf(engine, counters, isNewestManifestDamaged(cluster.disk(id))));
  });
  return counters;
}

function isNewestManifestDamaged({ records }: SimulatedDisk): boolean {
  const key = [...records.keys()].sort().findLast((name) => name.startsWith(MANIFEST_PREFIX)) ?? '';
  const record = records.get(key);
  try {
    if (record) decodeRecord(key, manifestSchema, record);
    return false;
  } catch {
    return true;
  }
}

function observerOf(engine: Engine, counters: Counters, needsFallback: boolean): Observer {
  const note = <Evidence>(signs: Signs<Evidence>, evidence: Evidence): void => {
    for (const name in signs) if (signs[name]?.(evidence)) count(counters, name);
  };
  return {
    step: (machine, event, effects) => {
      note(STEP_SIGNS[machine], { event, effects, engine });
      if (needsFallback && event.type === 'loaded' && !event.damaged) count(counters, FALLBACK);
    },
    certified: (certification) => note(CERTIFICATION_SIGNS, { engine, ...certification }),
  };
}
