import type { Member } from '../../../machines/membership.ts';
import { isVoter, type ReplicaId } from '../../../machines/vocabulary.ts';
import { ClusterMismatchError, UpgradePendingError } from '../../errors.ts';
import { replicaOf } from '../../replica/api/stm.ts';
import type { SimulatedCluster, SimulatedReplica } from '../cluster.ts';
import { type Epochs, isSameVoter } from '../epochs.ts';
import type { Random } from '../random.ts';
import { voterNameOf } from '../voter-invariants.ts';
import type { MemoryLosses } from './memory-losses.ts';

/** Knows which machines of a cluster are in service, and starts each as a careful operator would. */
export class Fleet {
  readonly #cluster: SimulatedCluster;
  readonly #epochs: Epochs;
  readonly #random: Random;
  readonly #losses: MemoryLosses;
  /** Switched off for good, unless they are recalled. */
  readonly #dismissed = new Set<ReplicaId>();
  /** Founders that have crashed under CrashStop. They are started all the same, to be refused. */
  readonly #retired = new Set<ReplicaId>();
  /** Their addresses have gone to other machines. */
  readonly #replaced = new Set<ReplicaId>();
  #hasRecalledReplaced = false;
  #addresses = 0;

  constructor(cluster: SimulatedCluster, random: Random, losses: MemoryLosses) {
    this.#cluster = cluster;
    this.#epochs = cluster.invariants.epochs;
    this.#random = random;
    this.#losses = losses;
    cluster.bootListeners.add((machine, life) => {
      life.started.catch((error) => this.#noteFailedStart(machine, life, error));
    });
  }

  /** Whether nothing more is expected of it. A voter that was removed is in service until it has stopped. */
  isOut(machine: ReplicaId): boolean {
    if (this.#dismissed.has(machine) || this.#retired.has(machine)) return true;
    if (this.#epochs.latest === 0) return false;
    const stm = this.#cluster.stm(machine);
    return replicaOf(stm).hasEnded && stm.status().phase === 'removed';
  }

  isRetired(machine: ReplicaId): boolean {
    return this.#retired.has(machine);
  }

  get inService(): ReplicaId[] {
    return this.#cluster.ids.filter((machine) => !this.isOut(machine));
  }

  /** The one of today's voters that the latest life on a machine is, if any. */
  voterOn(machine: ReplicaId): Member | undefined {
    const name = voterNameOf(replicaOf(this.#cluster.stm(machine)).engine);
    return this.#epochs.votersOf().find((voter) => isSameVoter(voter, name));
  }

  /** Whether it was a voter, and has been removed or replaced. It may not know yet. */
  isDropped(machine: ReplicaId): boolean {
    if (this.#epochs.latest === 0) return false;
    return isVoter(replicaOf(this.#cluster.stm(machine)).engine.id) && !this.voterOn(machine);
  }

  noteStopped(machine: ReplicaId): void {
    const cluster = this.#cluster;
    if (cluster.failureModel === 'CrashStop' && isVoter(machine) && !cluster.isJoiner(machine))
      this.#retired.add(machine);
  }

  /** Starts a machine again after a fault, unless it has been dismissed meanwhile. */
  restart(machine: ReplicaId): void {
    if (this.#dismissed.has(machine)) return;
    this.#noteRestart(machine);
    if (this.#shouldJoin(machine)) this.#join(machine);
    else this.#cluster.boot(machine);
  }

  /** Starts a machine again at an address that none has had. */
  move(machine: ReplicaId): void {
    if (this.#dismissed.has(machine)) return;
    this.#noteRestart(machine);
    this.#join(machine, `elsewhere-${++this.#addresses}`);
  }

  dismiss(machine: ReplicaId): void {
    this.#dismissed.add(machine);
    this.#cluster.crash(machine, { isNoticed: this.#random.chance(0.5) });
  }

  /** Gives the address of a machine to a new one, and returns that. */
  replace(machine: ReplicaId): ReplicaId {
    this.dismiss(machine);
    this.#replaced.add(machine);
    return this.#cluster.join(undefined, { address: this.#cluster.addressOf(machine) });
  }

  /** Puts a machine that is out back into service. With an empty folder it joins anew. */
  recall(machine: ReplicaId, keepsFolder: boolean): void {
    this.#dismissed.delete(machine);
    if (!keepsFolder) {
      this.#cluster.wipe(machine);
      this.#losses.note(machine);
    }
    if (this.#replaced.delete(machine)) {
      this.#hasRecalledReplaced ||= keepsFolder;
      this.move(machine);
    } else if (keepsFolder) {
      this.restart(machine);
    } else {
      this.#join(machine);
    }
  }

  /** The machines that `recall` takes. One that was replaced waits until its successor has taken over. */
  get recallable(): ReplicaId[] {
    const epochs = this.#epochs;
    const isListed = (machine: ReplicaId): boolean =>
      epochs.votersOf().some((voter) => epochs.machineOf(voter) === machine);
    return this.#cluster.voters.filter(
      (machine) => this.isOut(machine) && !(this.#replaced.has(machine) && isListed(machine)),
    );
  }

  switchOffUnused(): void {
    for (const machine of this.#cluster.ids) if (this.isOut(machine)) this.#cluster.crash(machine);
  }

  /** The fault has counted the loss already, unless the machine was recalled meanwhile. */
  #noteRestart(machine: ReplicaId): void {
    if (isVoter(machine) && this.#cluster.failureModel !== 'FullStableStorage') this.#losses.note(machine);
  }

  #join(machine: ReplicaId, address = this.#cluster.addressOf(machine)): void {
    this.#retired.delete(machine);
    this.#cluster.join(machine, { address });
  }

  /**
   * Once the voters have changed, founders without their memory can be started with `id` and `peers` only
   * within limits. All of them together would found a new cluster, and one whose log ends where it was the only
   * voter would ask for a restore.
   */
  #shouldJoin(machine: ReplicaId): boolean {
    const { lostFounders } = this.#losses;
    if (this.#epochs.latest === 0 || !lostFounders.includes(machine)) return false;
    const hasBeenAlone = this.#epochs.votersFrom(0).some(({ length }) => length === 1);
    return hasBeenAlone || lostFounders.length > 1 || this.#random.chance(0.3);
  }

  /** A machine that is refused for any other reason stays in service, where it is found not to run. */
  #noteFailedStart(machine: ReplicaId, life: SimulatedReplica, error: unknown): void {
    if (!isVoter(machine) || !life.process.isAlive || this.#retired.has(machine)) return;
    // A joiner may take a voter that was replaced for the one that has its id and address now.
    const mayMismatch = this.#cluster.isJoiner(machine) ? this.#hasRecalledReplaced : this.isDropped(machine);
    if (!(error instanceof UpgradePendingError || (error instanceof ClusterMismatchError && mayMismatch)))
      return;
    this.#losses.note(machine);
    this.dismiss(machine);
  }
}
