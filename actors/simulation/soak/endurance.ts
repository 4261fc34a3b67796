import { majorityOf, type ReplicaId } from '../../../machines/vocabulary.ts';
import { OutcomeUnknownError } from '../../errors.ts';
import type { SimulatedCluster } from '../cluster.ts';
import type { Random } from '../random.ts';
import { LASTING_FAULTS, type LastingFault, type LastingFaultName } from './lasting-faults.ts';
import type { FaultRecord } from './nemesis.ts';

/** Holds a recovered cluster to its promise: a healthy majority commits while a fault lasts. */
export class Endurance {
  readonly #cluster: SimulatedCluster;
  readonly #random: Random;
  readonly #suspectMs: number;
  readonly #log: FaultRecord[];

  constructor(cluster: SimulatedCluster, suspectMs: number, log: FaultRecord[]) {
    this.#cluster = cluster;
    this.#random = cluster.random.fork();
    this.#suspectMs = suspectMs;
    this.#log = log;
  }

  /** Throws if a replica outside the harmed minority is late. `act` starts other calls beside the demanded ones. */
  async endure(name: LastingFaultName, act: () => void): Promise<void> {
    const [cluster, random] = [this.#cluster, this.#random];
    const { scheduler } = cluster;
    const voters = cluster.voters.filter((id) => cluster.isUp(id));
    const minority = this.#drawMinority(this.#shuffled(voters));
    const fault = LASTING_FAULTS[name]({ cluster, random, suspectMs: this.#suspectMs, voters, minority });
    const injuries = fault.injuries.filter((injury) => injury !== undefined);
    const description = injuries.map((injury) => injury.description).join('; ') || 'harm nothing';
    const record = { name, description, atMs: scheduler.nowMs, durationMs: 0 };
    this.#log.push(record);
    const isBusy = random.chance(0.5);
    try {
      await scheduler.sleep(fault.leadMs);
      // One at a time, since another's commit could bring about the election that it needs.
      for (const id of this.#shuffled(
        cluster.ids.filter((id) => cluster.isUp(id) && !minority.includes(id)),
      )) {
        if (isBusy) act();
        await this.#demandCommits(id, fault, description);
      }
    } finally {
      record.durationMs = scheduler.nowMs - record.atMs;
      for (const injury of injuries) injury.end();
    }
  }

  /** Voters that are down for good use up the minority too. */
  #drawMinority(voters: ReplicaId[]): ReplicaId[] {
    const cluster = this.#cluster;
    const first = this.#random.chance(0.75) ? cluster.leader() : undefined;
    const victims = first === undefined ? voters : [first, ...voters.filter((id) => id !== first)];
    return victims.slice(0, voters.length - majorityOf(cluster.invariants.epochs.votersOf().length));
  }

  #shuffled(ids: ReplicaId[]): ReplicaId[] {
    return ids
      .map((id) => ({ id, place: this.#random.next() }))
      .sort((a, b) => a.place - b.place)
      .map(({ id }) => id);
  }

  #demandCommits(id: ReplicaId, { commits, boundMs }: LastingFault, description: string): Promise<void> {
    return new Promise((resolve, reject) => {
      const cancel = this.#cluster.scheduler.after(boundMs, () => {
        const goal = commits === 1 ? 'commit' : `make ${commits} commits`;
        reject(
          new Error(
            `No progress: replica ${id} did not ${goal} within ${boundMs} ms of this: ${description}.`,
          ),
        );
      });
      this.#commit(id, commits).then(resolve, reject).finally(cancel);
    });
  }

  /** Writes a field of its own without reading, so that no conflict can hold it up. */
  async #commit(id: ReplicaId, commits: number): Promise<void> {
    const cluster = this.#cluster;
    for (let done = 0; done < commits; ) {
      try {
        await cluster
          .stm(id)
          .atomic(({ registry }) => void registry.set(`pulse ${id}`, cluster.scheduler.steps));
        done++;
      } catch (error) {
        // It caught up by checkpoint, and the small table of sessions had lost the verdict.
        if (!(error instanceof OutcomeUnknownError)) throw error;
      }
    }
  }
}
