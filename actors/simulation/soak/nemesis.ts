import * as v from 'valibot';
import type { Effect } from '../../../machines/events.ts';
import type { Message } from '../../../machines/messages.ts';
import { isVoter, type ReplicaId } from '../../../machines/vocabulary.ts';
import { replicaOf } from '../../replica/api/stm.ts';
import { checkOptions, wholeNumber } from '../../replica/settings.ts';
import type { SimulatedCluster } from '../cluster.ts';
import type { Random } from '../random.ts';
import { CLUSTER_FAULTS, FAULT_NAMES, FAULTS, type FaultName, HOST_FAULTS, type Injury } from './faults.ts';
import type { LastingFaultName } from './lasting-faults.ts';
import { MemoryLosses } from './memory-losses.ts';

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

export interface NemesisOptions {
  /** The kinds of fault to draw from, by default all. One that is listed twice comes twice as often. */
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
  readonly #cluster: SimulatedCluster;
  readonly #random: Random;
  readonly #faults: readonly FaultName[];
  readonly #intervalMs: number;
  readonly #losses: MemoryLosses;
  /** Each injury under way, with the replica or cluster-wide fault that it keeps busy. */
  readonly #injuries = new Map<Injury, ReplicaId | FaultName | undefined>();
  readonly #retired = new Set<ReplicaId>();
  #cue: (typeof CUES)[number] | undefined;
  #cancelNext: (() => void) | undefined;

  constructor(cluster: SimulatedCluster, options: NemesisOptions = {}) {
    checkOptions(optionEntries, options);
    this.#cluster = cluster;
    this.#random = cluster.random.fork();
    this.#faults = options.faults ?? FAULT_NAMES;
    this.#intervalMs = options.intervalMs ?? 300;
    this.#losses = new MemoryLosses(
      cluster,
      options.isReckless ? this.#random.pick(cluster.voters) : undefined,
    );
    for (const id of cluster.ids) if (cluster.isUp(id)) this.#spyOn(id);
    cluster.bootListeners.add((id) => this.#spyOn(id));
  }

  /** False once a majority has been without its memory, which takes `isReckless`. */
  get isProgressPromised(): boolean {
    return !this.#losses.hasExceededPromise;
  }

  /** All replicas but the voters that crashed under CrashStop, which are refused when they come back. */
  get survivors(): ReplicaId[] {
    return this.#cluster.ids.filter((id) => !this.#retired.has(id));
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
    this.#cancelNext = this.#cue = undefined;
    for (const injury of this.#injuries.keys()) this.#end(injury);
    for (const id of this.#retired) this.#cluster.crash(id);
  }

  #drawVictim(): ReplicaId {
    const leader = this.#random.chance(0.4) ? this.#cluster.leader() : undefined;
    return leader ?? this.#random.pick(this.#cluster.ids);
  }

  #spyOn(id: ReplicaId): void {
    replicaOf(this.#cluster.stm(id)).engine.observers.add({
      step: (_machine, _event, effects) => {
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
    const occupies = name in HOST_FAULTS ? victim : name in CLUSTER_FAULTS ? name : undefined;
    const isBusy = occupies !== undefined && [...this.#injuries.values()].includes(occupies);
    if (isBusy || !cluster.isUp(victim) || this.#retired.has(victim)) return;
    const injury = FAULTS[name]({ cluster, random: this.#random, losses: this.#losses, victim });
    if (!injury) return;
    const hasStopped = name === 'stop' || cluster.stm(victim).status().phase === 'stopped';
    if (cluster.failureModel === 'CrashStop' && isVoter(victim) && hasStopped) this.#retired.add(victim);
    const durationMs = this.#random.between(0, this.#random.pick([20, 400, 800, 1400]));
    this.log.push({ name, description: injury.description, atMs: cluster.scheduler.nowMs, durationMs });
    this.#injuries.set(injury, occupies);
    cluster.scheduler.after(durationMs, () => this.#end(injury));
  }

  #end(injury: Injury): void {
    if (this.#injuries.delete(injury)) injury.end();
  }
}
