import type { MachineName } from '../../../machines/catalogue.ts';
import type { Effect, ReplicaEvent, Signal } from '../../../machines/events.ts';
import { isChange, type Member } from '../../../machines/membership.ts';
import type { Message } from '../../../machines/messages.ts';
import { hasDropped } from '../../../machines/recovery/voters.ts';
import { epochOf } from '../../../machines/vocabulary.ts';
import { replicaOf } from '../../replica/api/stm.ts';
import type { Engine, Observer } from '../../replica/engine/engine.ts';
import { decodeRecord } from '../../replica/frame.ts';
import type { Certification } from '../../replica/log/replicated-state.ts';
import { MANIFEST_PREFIX, manifestSchema } from '../../replica/storage/records.ts';
import type { SimulatedCluster } from '../cluster.ts';
import type { SimulatedDisk } from '../disk.ts';
import { isSameVoter } from '../epochs.ts';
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

const tells = ({ effects }: MachineStep, type: Signal['type']): boolean =>
  effects.some((effect) => effect.type === 'tell' && effect.signal.type === type);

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
    'leadership handed over': ({ event }) => event.type === 'commit' && event.successor !== undefined,
    'change inherited': (step) => inheritedValuesIn(step).some((value) => value.some(isChange)),
    'batch relayed': (step) => step.event.type === 'forward' && sends(step, 'forward'),
  },
  acceptor: {
    'prepare rejected': (step) => step.event.type === 'prepare' && sends(step, 'reject'),
    'welcome lapsed with its epoch': (step) => tells(step, 'trustLapsed'),
    'accept rejected': (step) => step.event.type === 'accept' && sends(step, 'reject'),
  },
  learner: {
    'slot decided without a commit': (step) => step.event.type === 'chosen' && causes(step, 'tell'),
    'slot chosen by former voters ignored': ({ event, engine }) => {
      if (event.type !== 'commit' && event.type !== 'chosen') return false;
      const { epoch, decided } = engine.system.snapshotOf('learner').context;
      return (
        epochOf(event.ballot) < epoch && (event.type === 'commit' ? event.through : event.slot) > decided
      );
    },
    'slots fetched': (step) => step.event.type === 'entries' && causes(step, 'tell'),
  },
  broadcaster: {
    'batch resent': (step) => step.event.type === 'tick' && sends(step, 'forward'),
    'verdict taken from a checkpoint': (step) => step.event.type === 'installed' && causes(step, 'settle'),
    'batch dropped with its session': (step) => step.event.type === 'expired' && causes(step, 'settle'),
  },
  certifier: {
    'format raised': (step) => causes(step, 'raiseFormat'),
    'batch of an evicted session refused': (step) => tells(step, 'expired'),
    'voters taken from a checkpoint': (step) =>
      step.event.type === 'installed' && tells(step, 'votersChanged'),
    'change of an ended epoch skipped': (step) =>
      step.event.type === 'decided' && step.event.value.some(isChange) && !tells(step, 'votersChanged'),
    'checkpoint with evicted sessions installed': ({ event }) =>
      event.type === 'installed' && event.sessions.evictedThrough > 0,
    'checkpoint with a pruned write history installed': ({ event, engine }) =>
      event.type === 'installed' && engine.replicated.history.forgottenThrough > 0,
    'duplicate or early batch skipped': ({ event, effects }) =>
      event.type === 'decided' &&
      effects.filter(({ type }) => type === 'certify').length <
        event.value.filter((batch) => !isChange(batch)).length,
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
    'removed voter left': (step) => causes(step, 'leave'),
    'removal learned of from a greeting': ({ event, engine }) => {
      if (event.type !== 'introduction' || !event.directory) return false;
      const { context } = engine.system.snapshotOf('recovery');
      return hasDropped(context.directory, context) && !hasDropped(context.membership, context);
    },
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

const CHANGE_SIGNS: Signs<{ before: readonly Member[]; after: readonly Member[]; leader: number | null }> = {
  'voter added': ({ before, after }) => after.length > before.length,
  'voter removed': ({ before, after }) => after.length < before.length,
  'leader removed': ({ after, leader }) => leader !== null && !after.some(({ id }) => id === leader),
  'voter replaced': ({ before, after }) =>
    before.some((old) => after.some(({ id, since }) => id === old.id && since !== old.since)),
  'voter moved': ({ before, after }) =>
    before.some((old) => after.some((voter) => isSameVoter(voter, old) && voter.address !== old.address)),
  'last founder gone': ({ before, after }) =>
    before.some(({ since }) => since === 0) && after.every(({ since }) => since > 0),
};

const FALLBACK = 'older checkpoint used';

/** How often each fault struck and each rare path ran. */
export type Counters = Record<string, number>;

export const faultCounter = (name: FaultName | LastingFaultName): string => `fault: ${name}`;

export function emptyCounters(): Counters {
  const paths = [...Object.values(STEP_SIGNS), CERTIFICATION_SIGNS, CHANGE_SIGNS, PROGRAM_SIGNS].flatMap(
    Object.keys,
  );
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
  cluster.invariants.epochs.listeners.add((before, after) => {
    const proposers = cluster.voters
      .filter((id) => cluster.isUp(id))
      .map((id) => replicaOf(cluster.stm(id)).engine.system.snapshotOf('proposer'));
    const leader = proposers.find((proposer) => proposer.matches('leading'))?.context.id ?? null;
    for (const [name, shows] of Object.entries(CHANGE_SIGNS))
      if (shows({ before, after, leader })) count(counters, name);
  });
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
