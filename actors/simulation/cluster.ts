import * as v from 'valibot';
import { foundingMembership, MAX_VOTERS } from '../../machines/membership.ts';
import { type FailureModel, FIRST_NON_VOTER, isVoter, type ReplicaId } from '../../machines/vocabulary.ts';
import { messageOf, PaxosStmError } from '../errors.ts';
import type { Access } from '../ports.ts';
import { replicaOf, Stm, stopAtOnce } from '../replica/api/stm.ts';
import {
  type CommonOptions,
  checkOptions,
  commonOptionEntries,
  type ReplicaSettings,
  TABLE_SIZES,
  type TableSizes,
  wholeNumber,
} from '../replica/settings.ts';
import { SimulatedDisk } from './disk.ts';
import { InvariantError, Invariants } from './invariants.ts';
import { CALM_NETWORK, type NetworkFaults, SimulatedNetwork } from './network.ts';
import { SimulatedProcess } from './process.ts';
import { Random } from './random.ts';
import { Scheduler } from './scheduler.ts';
import { TableInvariants } from './table-invariants.ts';
import { VoterInvariants } from './voter-invariants.ts';

const DEFAULT_PATIENCE_MS = 60_000;

const addressOf = (id: ReplicaId): string => `replica-${id}`;

export interface SimulationOptions extends CommonOptions {
  seed?: number;
  voters?: number;
  /** Non-voting replicas have the ids 100, 101 and so on. */
  nonVoters?: number;
  network?: Partial<NetworkFaults>;
  /** Sees each replica before it starts, at first and after every restart: the place to add listeners. */
  prepare?: (stm: Stm, id: ReplicaId) => void;
}

const optionEntries = {
  ...commonOptionEntries,
  seed: v.optional(wholeNumber(0, Number.MAX_SAFE_INTEGER)),
  voters: v.optional(wholeNumber(1, MAX_VOTERS)),
  nonVoters: v.optional(wholeNumber(0, 100)),
  network: v.optional(v.looseObject({}, 'must be an object')),
  prepare: v.optional(v.function('must be a function')),
};

export interface CrashOptions {
  /** Whether peers see its connections close, as after a kill and unlike after a power cut. */
  isNoticed?: boolean;
  /** The chance that a write which had not finished is on the disk all the same. */
  survivalChance?: number;
}

export type BootOverrides = Partial<Omit<ReplicaSettings, 'tableSizes'>> & { access?: Access };

/** One life of one replica. */
export interface SimulatedReplica {
  stm: Stm;
  process: SimulatedProcess;
  /** The promise of `stm.start()`. */
  started: Promise<void>;
}

/** Production replicas on seeded, in-memory ports. Time passes only inside `step`, `run`, `until` and `settle`. */
export class SimulatedCluster {
  readonly seed: number;
  readonly failureModel: FailureModel;
  /** Every machine that was meant to vote, removed ones too. A joiner may have another id in its own status. */
  readonly voters: readonly ReplicaId[];
  readonly ids: readonly ReplicaId[];
  /** For the test's own choices, so that they replay too. */
  readonly random: Random;
  readonly scheduler = new Scheduler();
  readonly network: SimulatedNetwork;
  readonly invariants: Invariants;
  /** Hears of each new life of a replica, before its machines take their first step. */
  readonly bootListeners = new Set<(id: ReplicaId, replica: SimulatedReplica) => void>();
  readonly #settings: CommonOptions;
  readonly #tableSizes: TableSizes;
  readonly #tableInvariants: TableInvariants;
  readonly #voterInvariants: VoterInvariants;
  readonly #prepare: SimulationOptions['prepare'];
  readonly #ownRandom: Random;
  readonly #founders: string[];
  readonly #machines: { voters: ReplicaId[]; ids: ReplicaId[] };
  /** The machines that start with an address instead of an id, and that address. */
  readonly #joiners = new Map<ReplicaId, string>();
  readonly #disks = new Map<ReplicaId, SimulatedDisk>();
  readonly #replicas = new Map<ReplicaId, SimulatedReplica>();

  /** `tableSizes` is internal, and may change with any release. */
  constructor(options: SimulationOptions = {}, tableSizes = TABLE_SIZES) {
    checkOptions(optionEntries, options);
    const { seed = 1, voters = 3, nonVoters = 0, network, prepare, ...settings } = options;
    this.seed = seed;
    this.failureModel = settings.failureModel ?? 'FullStableStorage';
    const founders = Array.from({ length: voters }, (_, id) => id);
    const ids = [...founders, ...Array.from({ length: nonVoters }, (_, index) => FIRST_NON_VOTER + index)];
    this.#machines = { voters: founders, ids };
    this.#founders = founders.map(addressOf);
    this.voters = founders;
    this.ids = ids;
    this.#settings = settings;
    this.#prepare = prepare;
    this.#ownRandom = new Random(seed);
    this.random = this.#ownRandom.fork();
    this.network = new SimulatedNetwork(this.scheduler, this.#ownRandom.fork(), {
      ...CALM_NETWORK,
      ...network,
    });
    this.invariants = new Invariants(foundingMembership(this.#founders).voters);
    this.#tableSizes = tableSizes;
    const report = (violation: string): void => {
      this.invariants.violation ??= violation;
    };
    this.#tableInvariants = new TableInvariants(tableSizes, report);
    this.#voterInvariants = new VoterInvariants(this.invariants.epochs, report);
    for (const id of this.ids) this.#addDisk(id);
  }

  #addDisk(id: ReplicaId): void {
    const disk = new SimulatedDisk(this.scheduler, this.#ownRandom.fork());
    disk.listeners.add((changes) => this.invariants.noteDurable(id, changes));
    this.#disks.set(id, disk);
  }

  /**
   * Boots a machine with `address` and `join`, now and at its restarts: a new one, or the one named, on
   * whatever its disk holds. Returns its number. Its `started` resolves once it is a voter.
   */
  join(id: ReplicaId = this.voters.length, overrides: BootOverrides = {}): ReplicaId {
    if (!isVoter(id) || id > this.voters.length)
      throw new PaxosStmError(
        'NO_SUCH_REPLICA',
        `Machine ${id} cannot join. The next new one is ${this.voters.length}.`,
      );
    if (id === this.voters.length) {
      for (const list of Object.values(this.#machines)) list.push(id);
      this.#addDisk(id);
    }
    this.#joiners.set(id, overrides.address ?? this.addressOf(id));
    this.boot(id, overrides);
    return id;
  }

  /** Whether a machine starts with `address` and `join`, and not with `id` and `peers`. */
  isJoiner(id: ReplicaId): boolean {
    return this.#joiners.has(id);
  }

  addressOf(id: ReplicaId): string {
    return this.#joiners.get(id) ?? addressOf(id);
  }

  #placeOf(id: ReplicaId): Pick<ReplicaSettings, 'id' | 'members' | 'address' | 'joins'> {
    if (this.isJoiner(id)) return { id: null, members: [], address: this.addressOf(id), joins: true };
    return isVoter(id) ? { id, members: this.#founders } : { id: null, members: [] };
  }

  /** Boots every replica that is down, and runs until all have started. */
  async start(): Promise<this> {
    for (const id of this.ids) if (!this.isUp(id)) this.boot(id);
    await this.settle(Promise.all(this.ids.map((id) => this.replica(id).started)));
    return this;
  }

  /** Starts a new life of a replica on its disk, crashing the old one if it is up. */
  boot(id: ReplicaId, overrides: BootOverrides = {}): SimulatedReplica {
    const disk = this.disk(id);
    this.crash(id);
    const process = new SimulatedProcess(this.scheduler, this.#ownRandom.fork());
    const { access = 'write', ...changes } = overrides;
    const place = this.#placeOf(id);
    const ports = {
      transport: this.network.transportFor(id, process, access),
      store: disk.storeFor(process),
      clock: process,
    };
    const onError = (error: unknown): void => {
      // The library's own errors are answers to faults. Anything else that stops a replica is a bug.
      const isBug = !(error instanceof PaxosStmError) && stm.status().phase === 'failed';
      if (isBug)
        this.invariants.violation ??= `Replica ${id} failed: ${error instanceof Error ? error.stack : messageOf(error)}`;
      (changes.onError ?? this.#settings.onError)?.(error);
    };
    const stm: Stm = new Stm(
      { ...this.#settings, ...place, ...changes, tableSizes: this.#tableSizes, onError },
      ports,
    );
    const { engine } = replicaOf(stm);
    engine.observers.add(this.invariants.observerOf(id, engine));
    engine.observers.add(this.#tableInvariants.observerOf(id, engine));
    engine.observers.add(this.#voterInvariants.observerOf(id, engine));
    this.#prepare?.(stm, id);
    const replica = { stm, process, started: stm.start() };
    // A crash may well come before the start has finished.
    replica.started.catch(() => undefined);
    this.#replicas.set(id, replica);
    for (const listener of this.bootListeners) listener(id, replica);
    return replica;
  }

  /** Calls that are under way reject, as after `stop()`, but nothing more is sent or stored. */
  crash(id: ReplicaId, { isNoticed = true, survivalChance = 0 }: CrashOptions = {}): void {
    const replica = this.#replicas.get(id);
    if (!replica?.process.isAlive) return;
    replica.process.isAlive = false;
    this.network.disconnect(id, isNoticed);
    this.disk(id).losePower(survivalChance);
    void stopAtOnce(replica.stm);
  }

  /** Crashes a replica and empties its disk. */
  wipe(id: ReplicaId): void {
    this.crash(id);
    this.disk(id).records.clear();
  }

  /** Cuts a replica's links in both directions. */
  isolate(id: ReplicaId): void {
    for (const other of this.ids) if (other !== id) this.network.cut(id, other);
  }

  isUp(id: ReplicaId): boolean {
    return this.#replicas.get(id)?.process.isAlive ?? false;
  }

  /** The latest life of a replica. */
  replica(id: ReplicaId): SimulatedReplica {
    return required(this.#replicas.get(id), `Replica ${id} has not been booted.`);
  }

  stm(id: ReplicaId): Stm {
    return this.replica(id).stm;
  }

  disk(id: ReplicaId): SimulatedDisk {
    return required(this.#disks.get(id), `There is no replica ${id}. The ids are ${this.ids.join(', ')}.`);
  }

  /** The voter that leads under the highest ballot, if any does. */
  leader(): ReplicaId | undefined {
    const leaders = this.voters.filter((id) => this.isUp(id) && this.stm(id).status().role === 'leader');
    return leaders.sort((a, b) => this.stm(b).status().ballot - this.stm(a).status().ballot)[0];
  }

  /** Runs one task, unless none is due by `untilMs`, and throws if it broke an invariant. */
  async step(untilMs = Number.POSITIVE_INFINITY): Promise<boolean> {
    const hasRun = await this.scheduler.step(untilMs);
    const { violation } = this.invariants;
    if (violation) throw new InvariantError(`${violation} (${this.#position})`);
    return hasRun;
  }

  async run(durationMs: number): Promise<void> {
    const untilMs = this.scheduler.nowMs + durationMs;
    await this.scheduler.flush();
    while (await this.step(untilMs));
  }

  /** Runs until `isDone`, and throws if that takes more than `withinMs` of simulated time. */
  async until(isDone: () => boolean, withinMs = DEFAULT_PATIENCE_MS): Promise<void> {
    const untilMs = this.scheduler.nowMs + withinMs;
    await this.scheduler.flush();
    while (!isDone()) {
      if (await this.step(untilMs)) continue;
      const phases = this.ids.map((id) => `${id} is ${this.isUp(id) ? this.stm(id).status().phase : 'down'}`);
      throw new PaxosStmError(
        'NO_PROGRESS',
        `Still waiting after ${withinMs} ms: ${phases.join(', ')} (${this.#position}).`,
      );
    }
  }

  /** Runs until `promise` has settled, and returns its result. */
  async settle<T>(promise: Promise<T>, withinMs = DEFAULT_PATIENCE_MS): Promise<T> {
    let isSettled = false;
    const note = (): void => {
      isSettled = true;
    };
    promise.then(note, note);
    await this.until(() => isSettled, withinMs);
    return promise;
  }

  /** Runs until every replica that is up has applied all decided slots, and returns their one state hash. */
  async converge(withinMs = DEFAULT_PATIENCE_MS): Promise<string> {
    const replicas = (): Stm[] =>
      this.ids
        .filter((id) => this.isUp(id))
        .map((id) => this.stm(id))
        .filter((stm) => stm.status().phase !== 'removed');
    const hasAll = (stm: Stm): boolean => replicaOf(stm).engine.replicated.applied >= this.invariants.decided;
    await this.until(() => replicas().every(hasAll), withinMs);
    const [hash, other] = new Set(replicas().map((stm) => stm.stateHash()));
    if (other !== undefined) throw new InvariantError(`Replicas hold different state (${this.#position}).`);
    return required(hash, 'No replica is up.');
  }

  get #position(): string {
    return `seed ${this.seed}, step ${this.scheduler.steps}, ${Math.round(this.scheduler.nowMs)} ms`;
  }
}

function required<T>(value: T | undefined, otherwise: string): T {
  if (value === undefined) throw new PaxosStmError('NO_SUCH_REPLICA', otherwise);
  return value;
}
