import * as v from 'valibot';
import type { Effect } from '../../../machines/events.ts';
import { isChange } from '../../../machines/membership.ts';
import type { Message } from '../../../machines/messages.ts';
import type { ReplicaId } from '../../../machines/vocabulary.ts';
import { replicaOf } from '../../replica/api/stm.ts';
import { checkOptions, wholeNumber } from '../../replica/settings.ts';
import type { SimulatedCluster } from '../cluster.ts';
import type { Random } from '../random.ts';
import { HOST_CHANGE_FAULTS } from './change-faults.ts';
import {
  CHANGE_FAULT_NAMES,
  CLUSTER_FAULTS,
  DEFAULT_FAULT_NAMES,
  FAULT_NAMES,
  FAULTS,
  type FaultName,
  HOST_FAULTS,
} from './faults.ts';
import { Fleet } from './fleet.ts';
import type { Injury } from './injury.ts';
import type { LastingFaultName } from './lasting-faults.ts';
import { MemoryLosses } from './memory-losses.ts';
import { Operator } from './operator.ts';

/** Moments that last a millisecond, which a fault at a random time would hardly ever hit. */
const CUES: readonly (Message['type'] | Effect['type'])[] = [
  'grant',
  'prepare',
  'promise',
  'accept',
  'accept',
  'accepted',
  'leaderVoted',
  'welcome',
  'pull',
  'store',
  'checkpoint',
];

type Sign = (effect: Effect) => boolean;

/** The same for the stages of a change of the voters. */
const CHANGE_CUES: readonly Sign[] = [
  (effect) => effect.type === 'send' && effect.message.type === 'forward' && isChange(effect.message.batch),
  (effect) =>
    effect.type === 'send' && effect.message.type === 'accept' && effect.message.value.some(isChange),
  (effect) => effect.type === 'store' && effect.entry.type === 'voted' && effect.entry.value.some(isChange),
  (effect) => effect.type === 'tell' && effect.signal.type === 'votersChanged',
  (effect) => effect.type === 'tell' && effect.signal.type === 'votersChanged',
  (effect) => (effect.type === 'join' && !!effect.member) || effect.type === 'leave',
];

export interface NemesisOptions {
  /**
   * The kinds of fault to draw from, by default all that leave the voters as they are. One that is listed
   * twice comes twice as often.
   */
  faults?: readonly FaultName[];
  /** The mean time from one fault to the next. */
  intervalMs?: number;
  /** Lets a majority lose its memory, after which the cluster has to stay safe but may stay stopped. */
  isReckless?: boolean;
}

const FAULTS_RULE = `must be a list of some of ${FAULT_NAMES.join(', ')}`;

const optionEntries = {
  faults: v.optional(
    v.pipe(v.array(v.picklist(FAULT_NAMES, FAULTS_RULE), FAULTS_RULE), v.nonEmpty(FAULTS_RULE)),
  ),
  intervalMs: v.optional(wholeNumber(1, 3_600_000)),
  isReckless: v.optional(v.boolean('must be true or false')),
};

/** One fault that struck. `heal` may have ended it before its time. */
export interface FaultRecord {
  name: FaultName | LastingFaultName;
  description: string;
  atMs: number;
  durationMs: number;
}

/** Strikes a simulated cluster with faults drawn from its seed, within what its failure model survives. */
export class Nemesis {
  /** Every fault so far, oldest first. */
  readonly log: FaultRecord[] = [];
  /** @internal */
  readonly operator: Operator;
  readonly #cluster: SimulatedCluster;
  readonly #random: Random;
  readonly #faults: readonly FaultName[];
  readonly #intervalMs: number;
  readonly #losses: MemoryLosses;
  /** Each injury under way, with the replica or cluster-wide fault that it keeps busy. */
  readonly #injuries = new Map<Injury, ReplicaId | FaultName | undefined>();
  readonly #fleet: Fleet;
  #changeCue: Sign | undefined;
  #cue: (typeof CUES)[number] | undefined;
  #cancelNext: (() => void) | undefined;

  constructor(cluster: SimulatedCluster, options: NemesisOptions = {}) {
    checkOptions(optionEntries, options);
    this.#cluster = cluster;
    this.#random = cluster.random.fork();
    this.#faults = options.faults ?? DEFAULT_FAULT_NAMES;
    this.#intervalMs = options.intervalMs ?? 300;
    this.#losses = new MemoryLosses(
      cluster,
      options.isReckless ? this.#random.pick(cluster.voters) : undefined,
    );
    this.#fleet = new Fleet(cluster, this.#random, this.#losses);
    this.operator = new Operator(cluster, this.#fleet);
    for (const id of cluster.ids) if (cluster.isUp(id)) this.#spyOn(id);
    cluster.bootListeners.add((id) => this.#spyOn(id));
  }

  /** False once a majority has been without its memory, which takes `isReckless` or an unlucky removal. */
  get isProgressPromised(): boolean {
    return !this.#losses.hasExceededPromise;
  }

  /** All replicas but those that were removed or switched off for good, or that CrashStop refuses after a crash. */
  get survivors(): ReplicaId[] {
    return this.#fleet.inService.filter((id) => !this.#fleet.isDropped(id));
  }

  /** Faults come, as the cluster's time passes, until `heal`. */
  start(): this {
    this.#cancelNext?.();
    this.#cancelNext = this.#cluster.scheduler.after(this.#random.between(0, 2 * this.#intervalMs), () => {
      this.#losses.review();
      if (this.#random.chance(0.5)) this.#cue = this.#random.pick(CUES);
      else this.#strike(this.#drawVictim());
      this.start();
    });
    return this;
  }

  /** Ends every fault, and boots the replicas that are down and may come back. */
  heal(): void {
    this.#cancelNext?.();
    this.#cancelNext = this.#cue = this.#changeCue = undefined;
    for (const injury of this.#injuries.keys()) this.#end(injury);
    this.operator.giveUpAll();
    this.#fleet.switchOffUnused();
  }

  #drawVictim(): ReplicaId {
    const leader = this.#random.chance(0.4) ? this.#cluster.leader() : undefined;
    return leader ?? this.#random.pick(this.#cluster.ids);
  }

  #spyOn(id: ReplicaId): void {
    replicaOf(this.#cluster.stm(id)).engine.observers.add({
      step: (_machine, _event, effects) => {
        if (this.#changeCue && effects.some(this.#changeCue)) {
          this.#changeCue = undefined;
          const victim = this.#random.chance(0.6) ? id : this.#random.pick(this.#cluster.voters);
          this.#cluster.scheduler.after(this.#random.between(0, 2), () => this.#ambush(victim));
        }
        if (!effects.some((effect) => (effect.type === 'send' ? effect.message : effect).type === this.#cue))
          return;
        this.#cue = undefined;
        this.#cluster.scheduler.after(this.#random.between(0, 2), () => this.#ambush(id));
      },
    });
  }

  #ambush(id: ReplicaId): void {
    if (!this.#cancelNext) return;
    if (this.#faults.includes('latePackets') && this.#random.chance(0.3)) this.#strike(id, 'latePackets');
    this.#strike(id);
    // Trouble in the recovery from trouble is where protocols break.
    if (this.#random.chance(0.4)) this.#cue = this.#random.pick(CUES);
  }

  #strike(victim: ReplicaId, name = this.#random.pick(this.#faults)): void {
    const cluster = this.#cluster;
    const isOfHost = name in HOST_FAULTS || name in HOST_CHANGE_FAULTS;
    const occupies = isOfHost ? victim : name in CLUSTER_FAULTS ? name : undefined;
    const isBusy = occupies !== undefined && [...this.#injuries.values()].includes(occupies);
    const [fleet, operator] = [this.#fleet, this.operator];
    if (isBusy || !cluster.isUp(victim) || fleet.isRetired(victim)) return;
    const injury: Injury | undefined = FAULTS[name]({
      cluster,
      random: this.#random,
      losses: this.#losses,
      fleet,
      operator,
      victim,
    });
    if (!injury) return;
    if (name === 'stop' || (name in HOST_FAULTS && !cluster.isUp(victim))) fleet.noteStopped(victim);
    if (CHANGE_FAULT_NAMES.includes(name) && this.#random.chance(0.7))
      this.#changeCue = this.#random.pick(CHANGE_CUES);
    const durationMs = injury.durationMs ?? this.#random.between(0, this.#random.pick([20, 400, 800, 1400]));
    this.log.push({ name, description: injury.description, atMs: cluster.scheduler.nowMs, durationMs });
    this.#injuries.set(injury, occupies);
    cluster.scheduler.after(durationMs, () => this.#end(injury));
  }

  #end(injury: Injury): void {
    if (this.#injuries.delete(injury)) injury.end();
  }
}
