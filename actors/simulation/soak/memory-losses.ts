import { isVoter, type ReplicaId } from '../../../machines/vocabulary.ts';
import { replicaOf } from '../../replica/api/stm.ts';
import type { SimulatedCluster, SimulatedReplica } from '../cluster.ts';

/**
 * Keeps count of the voters that are without their memory. One is from the fault until a later life of
 * it votes again and has stored that. A cluster promises progress while they leave a majority.
 */
export class MemoryLosses {
  /** A majority has been without its memory, so the cluster may stay stopped for good. */
  hasExceededPromise = false;
  readonly #cluster: SimulatedCluster;
  /** If set, every other voter may lose its memory. Were all to, a new cluster would rightly begin. */
  readonly #witness: ReplicaId | undefined;
  readonly #lostIn = new Map<ReplicaId, SimulatedReplica>();
  #isFounded = false;

  constructor(cluster: SimulatedCluster, witness: ReplicaId | undefined) {
    this.#cluster = cluster;
    this.#witness = witness;
  }

  /** Returns whether the replica may lose its memory now, and if so counts it as lost. */
  claim(id: ReplicaId): boolean {
    if (!isVoter(id)) return true;
    this.review();
    const { length } = this.#cluster.voters;
    const leavesMajority = 2 * new Set([...this.#lostIn.keys(), id]).size < length;
    const isAllowed = this.#witness === undefined ? leavesMajority : id !== this.#witness;
    if (!this.#isFounded || !isAllowed) return false;
    this.#lostIn.set(id, this.#cluster.replica(id));
    this.hasExceededPromise ||= !leavesMajority;
    return true;
  }

  review(): void {
    this.#isFounded ||= this.#cluster.voters.every((id) => this.#hasItsMemory(id));
    for (const [id, life] of this.#lostIn) {
      if (life !== this.#cluster.replica(id) && this.#hasItsMemory(id)) this.#lostIn.delete(id);
    }
  }

  #hasItsMemory(id: ReplicaId): boolean {
    if (!this.#cluster.isUp(id)) return false;
    const { system, storage } = replicaOf(this.#cluster.stm(id)).engine;
    if (!system.snapshotOf('acceptor').matches('voting')) return false;
    const isStored =
      storage.backlogBytes === 0 && system.snapshotOf('recovery').matches({ checkpoint: 'idle' });
    return isStored || !storage.storesVotes;
  }
}
