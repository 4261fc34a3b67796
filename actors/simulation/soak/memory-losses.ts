import type { Member } from '../../../machines/membership.ts';
import { isVoter, type ReplicaId } from '../../../machines/vocabulary.ts';
import { replicaOf } from '../../replica/api/stm.ts';
import type { SimulatedCluster, SimulatedReplica } from '../cluster.ts';
import { type Epochs, isSameVoter } from '../epochs.ts';
import { voterNameOf } from '../voter-invariants.ts';

/** A founder's id, or the token of a store that has asked to join or may yet. */
type Key = ReplicaId | string;

const keyOf = ({ id, token }: Member): Key => token ?? id;

/**
 * Keeps count of the voters that are without their memory. One is from the fault until a later life of it
 * votes again and has stored that. A cluster promises progress while they leave a majority of its voters,
 * and during a change, of both the old and the new ones.
 */
export class MemoryLosses {
  /** A majority has been without its memory, so the cluster may stay stopped for good. */
  hasExceededPromise = false;
  readonly #cluster: SimulatedCluster;
  readonly #epochs: Epochs;
  /** If set, every other voter may lose its memory. Were all to, a new cluster would rightly begin. */
  readonly #witness: ReplicaId | undefined;
  readonly #lost = new Set<Key>();
  readonly #lostIn = new Map<ReplicaId, SimulatedReplica>();
  #isFounded = false;

  constructor(cluster: SimulatedCluster, witness: ReplicaId | undefined) {
    this.#cluster = cluster;
    this.#epochs = cluster.invariants.epochs;
    this.#witness = witness;
    // A voter may lose its memory just after it has said that a removal can count on it.
    this.#epochs.listeners.add(() => {
      this.review();
      this.#weigh();
    });
  }

  /** Returns whether the replica may lose its memory now, and if so counts it as lost. */
  claim(machine: ReplicaId): boolean {
    if (!isVoter(machine)) return true;
    this.review();
    const epochs = this.#epochs;
    const lost = new Set([...this.#lost, ...this.#keysOn(machine)]);
    const isAllowed =
      this.#witness === undefined
        ? [...epochs.votersFrom(epochs.established), ...epochs.proposals.values()].every((voters) =>
            keepsMajority(voters, lost),
          )
        : machine !== this.#witness;
    if (!this.#isFounded || !isAllowed) return false;
    this.note(machine);
    return true;
  }

  /** Counts a loss that could not be avoided. */
  note(machine: ReplicaId): void {
    for (const key of this.#keysOn(machine)) this.#lost.add(key);
    this.#lostIn.set(machine, this.#cluster.replica(machine));
    this.#weigh();
  }

  /** The ids of the founders that have not regained their memory as the voter that they were. */
  get lostFounders(): ReplicaId[] {
    return [...this.#lost].filter((key) => typeof key === 'number');
  }

  review(): void {
    const epochs = this.#epochs;
    this.#isFounded ||= epochs
      .votersOf()
      .every((voter) => this.#hasItsMemory(epochs.machineOf(voter) ?? voter.id));
    for (const [machine, life] of this.#lostIn) {
      if (life === this.#cluster.replica(machine) || !this.#hasItsMemory(machine)) continue;
      const name = voterNameOf(replicaOf(this.#cluster.stm(machine)).engine);
      const voter = epochs.votersOf(name.since).find((listed) => isSameVoter(listed, name));
      if (voter) this.#lost.delete(keyOf(voter));
      this.#lostIn.delete(machine);
    }
  }

  #weigh(): void {
    const needed = this.#epochs.votersFrom(this.#epochs.established);
    this.hasExceededPromise ||= !needed.every((voters) => keepsMajority(voters, this.#lost));
  }

  #keysOn(machine: ReplicaId): Key[] {
    const tokens = this.#epochs.tokensOf(machine);
    return machine < this.#epochs.votersOf(0).length ? [machine, ...tokens] : tokens;
  }

  #hasItsMemory(machine: ReplicaId): boolean {
    if (!this.#cluster.isUp(machine)) return false;
    const { system, storage } = replicaOf(this.#cluster.stm(machine)).engine;
    if (!system.snapshotOf('acceptor').matches('voting')) return false;
    const isStored =
      storage.backlogBytes === 0 && system.snapshotOf('recovery').matches({ checkpoint: 'idle' });
    return isStored || !storage.storesVotes;
  }
}

const keepsMajority = (voters: readonly Member[], lost: ReadonlySet<Key>): boolean =>
  2 * voters.filter((voter) => lost.has(keyOf(voter))).length < voters.length;
