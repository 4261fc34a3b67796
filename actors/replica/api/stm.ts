import './async-dispose.ts';
import { NotRunningError } from '../../errors.ts';
import type { SharedStore } from '../../memory/copies/store.ts';
import { running } from '../../memory/transactions/attempt.ts';
import type { AtomicOptions, RegistryOptions } from '../../memory/transactions/call.ts';
import type { Body, Synchronous } from '../../memory/transactions/context.ts';
import type { Ports } from '../../ports.ts';
import { Replica } from '../replica.ts';
import { type ReplicaSettings, tuningOf } from '../settings.ts';
import { EXPLANATIONS, LongWaits, type NamedWait, warnerOf } from '../status/long-waits.ts';
import type { Status } from '../status/status.ts';
import { Application, type CommitListener, type RecoveryListener, type Storage } from './application.ts';
import { CallsBeforeStart } from './calls-before-start.ts';
import { needsWindingDown, windDown } from './graceful-stop.ts';
import { type ChangeOptions, VoterChanges } from './voter-changes.ts';

const replicas = new WeakMap<Stm, Replica>();

/** The inside of an `Stm`, for the simulation, the command line and the visualizer. */
export function replicaOf(stm: Stm): Replica {
  const replica = replicas.get(stm);
  if (!replica) throw new TypeError('This is not a replica made by createReplica.');
  return replica;
}

/** Stops a replica without handing over or waiting for its calls, as when it has crashed or lost its store. */
export function stopAtOnce(stm: Stm): Promise<void> {
  void replicaOf(stm).stop();
  return stm.stop();
}

/** One replica of the shared memory, as a program sees it. `createReplica` makes one. */
export class Stm {
  readonly #replica: Replica;
  readonly #application: Application;
  readonly #earlyCalls: CallsBeforeStart;
  readonly #longWaits: LongWaits;
  readonly #voterChanges: VoterChanges;
  #started: Promise<void> | undefined;
  #stopped: Promise<void> | undefined;

  constructor(settings: ReplicaSettings, ports: Ports) {
    this.#replica = new Replica(settings, ports);
    this.#earlyCalls = new CallsBeforeStart(ports.clock, () => this.#longWaits.watch());
    this.#longWaits = new LongWaits(ports.clock, tuningOf(settings), {
      status: () => this.status(),
      callsWaitingSince: (ms) =>
        this.#earlyCalls.countWaitingSince(ms) + this.#replica.memory.pendingCalls.countWaitingSince(ms),
      warn: warnerOf(settings, ports),
    });
    this.#application = new Application(this.#replica, this.#longWaits);
    this.#voterChanges = new VoterChanges(this.#replica);
    replicas.set(this, this.#replica);
  }

  /** Resolves once the replica has recovered and caught up. Until then `status().reason` says why not. */
  start(): Promise<void> {
    const wait = { name: 'start()', explanation: EXPLANATIONS.store };
    this.#started ??= this.#longWaits.during(wait, () => this.#start(wait));
    return this.#started;
  }

  async #start(wait: NamedWait): Promise<void> {
    this.#application.noteStart();
    try {
      await this.#replica.start({
        loaded: async () => {
          wait.explanation = EXPLANATIONS.recoverFromCommit;
          await this.#application.recover();
          wait.explanation = EXPLANATIONS.catchingUp;
        },
        caughtUp: async () => {
          wait.explanation = EXPLANATIONS.recoveryFinished;
          // A recovery listener may itself wait for a transaction, so only earlier calls stay behind.
          this.#earlyCalls.admitNewcomers();
          this.#replica.memory.open();
          await this.#application.finishRecovery();
        },
      });
    } finally {
      this.#earlyCalls.open();
    }
  }

  /**
   * Hands over the leadership, gives the calls under way a moment to finish, and closes ports and store for
   * good. A commit that is still undecided then rejects with `OutcomeUnknownError`. If the disk hangs, it
   * resolves all the same, with the store still locked and `status().cause` saying so.
   */
  stop(): Promise<void> {
    const replica = this.#replica;
    if (replica.hasEnded) return this.#halt();
    this.#stopped ??= needsWindingDown(replica) ? windDown(replica).then(() => this.#halt()) : this.#halt();
    return this.#stopped;
  }

  #halt(): Promise<void> {
    const stopped = this.#replica.stop();
    this.#longWaits.close();
    this.#earlyCalls.open();
    return stopped;
  }

  /** Stops the replica at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  #call<T>(call: () => Promise<T>, options: { signal?: AbortSignal } | undefined): Promise<T> {
    // A body that runs again during the stop may still make nested calls.
    if (this.#stopped && !this.#replica.hasEnded && !running.attempt)
      return Promise.reject(new NotRunningError('The replica is stopping. Create a new one to go on.'));
    return this.#earlyCalls.pass(call, options);
  }

  /**
   * Takes a voter out of the cluster, whether it is running or not. Once this resolves, its machine may go.
   * Rejects with `MembershipError` if too few voters would be left up.
   */
  removeVoter(id: number, options?: ChangeOptions): Promise<void> {
    return this.#call(() => this.#voterChanges.remove(id, options), options);
  }

  /** Makes voter `id` the leader, or without one the follower that is furthest along. */
  transferLeadership(id?: number, options?: ChangeOptions): Promise<void> {
    return this.#call(() => this.#voterChanges.transferLeadership(id, options), options);
  }

  /**
   * Runs `body` as one transaction, again after each conflict, and resolves with its result once it is
   * committed and applied here. Inside another body, it joins that transaction. A body that commits no
   * writes, because it only reads, throws or rolls back, sees a copy that may lag, unless the call is `fresh`.
   */
  readonly atomic = <T>(body: Body<T>, options?: AtomicOptions): Promise<T> =>
    this.#call(() => this.#replica.memory.atomic(body, options), options);

  /** Gets the value under `label`, or stores what `create` returns, once across the cluster. */
  readonly shared = <T>(label: string, create: () => Synchronous<T>, options?: RegistryOptions): Promise<T> =>
    this.#call(() => this.#replica.memory.shared(label, create, options), options);

  /** Stores `value` under a label that must be free, and resolves with the shared object. */
  readonly addToRegistry = <T>(label: string, value: T, options?: RegistryOptions): Promise<T> =>
    this.#call(() => this.#replica.memory.addToRegistry(label, value, options), options);

  /** Resolves with the shared object under `label`, or `undefined`. Needs a majority. */
  readonly getFromRegistry = <T = unknown>(
    label: string,
    options?: RegistryOptions,
  ): Promise<T | undefined> =>
    this.#call(() => this.#replica.memory.getFromRegistry(label, options), options);

  /** Frees `label`, and resolves with what it held, or `undefined`. */
  readonly removeFromRegistry = <T = unknown>(
    label: string,
    options?: RegistryOptions,
  ): Promise<T | undefined> =>
    this.#call(() => this.#replica.memory.removeFromRegistry(label, options), options);

  /** Calls `listener` now, and after commits that change what `select` read. Returns an unsubscribe. */
  readonly watch = <T>(select: Body<T>, listener: (value: T) => unknown): (() => void) =>
    this.#replica.memory.watch(select, listener);

  /** `{ subscribe, get }` over a snapshot of what `select` returns, for Svelte or `useSyncExternalStore`. */
  readonly store = <T>(select: Body<T>): SharedStore<T> => this.#replica.memory.store(select);

  /** Commits `body` once in the cluster's life. Every other call with that `name` resolves with `undefined`. */
  readonly migrate = <T>(name: string, body: Body<T>, options?: RegistryOptions): Promise<T | undefined> =>
    this.#call(() => this.#replica.memory.migrate(name, body, options), options);

  /** Equal on replicas that hold equal shared state. Its cost is linear in that state. */
  stateHash(): string {
    return this.#replica.memory.stateHash();
  }

  /** The same object for as long as nothing in it changes. */
  status(): Status {
    return this.#replica.status.current();
  }

  /** Calls `listener` after each change of status. Returns an unsubscribe. */
  onStatus(listener: (status: Status) => void): () => void {
    return this.#replica.status.subscribe(listener);
  }

  /** The application's own stable storage on this replica. */
  getStorage(): Storage {
    return this.#application.storage;
  }

  /**
   * Tells the commit listeners, then stores a checkpoint of the replica together with `commitData`.
   * Does nothing under CrashStop and RamHomogeneous.
   */
  commit(commitData?: unknown): Promise<void> {
    return this.#application.commit(commitData);
  }

  addCommitListener<Data>(listener: CommitListener<Data>): void {
    this.#application.addCommitListener(listener);
  }

  addRecoveryListener<Data>(listener: RecoveryListener<Data>): void {
    this.#application.addRecoveryListener(listener);
  }
}
