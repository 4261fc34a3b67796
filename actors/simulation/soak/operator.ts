import { isVoter, type ReplicaId } from '../../../machines/vocabulary.ts';
import { MembershipError, messageOf, OutcomeUnknownError } from '../../errors.ts';
import type { ChangeOptions } from '../../replica/api/voter-changes.ts';
import type { SimulatedCluster } from '../cluster.ts';
import type { Epochs } from '../epochs.ts';
import type { Fleet } from './fleet.ts';
import { isExcusedByFault } from './workload.ts';

type GiveUp = () => void;

/** Asks voters for removals and changes of leader, checks their answers, and cleans up after the faults. */
export class Operator {
  readonly #cluster: SimulatedCluster;
  readonly #epochs: Epochs;
  readonly #fleet: Fleet;
  readonly #requests = new Set<AbortController>();

  constructor(cluster: SimulatedCluster, fleet: Fleet) {
    this.#cluster = cluster;
    this.#epochs = cluster.invariants.epochs;
    this.#fleet = fleet;
  }

  /** With `switchesOff`, the machine of voter `id` goes at the moment when `removeVoter` allows it. */
  remove(asked: ReplicaId, id: ReplicaId, switchesOff: boolean): GiveUp {
    const [cluster, epochs, fleet] = [this.#cluster, this.#epochs, this.#fleet];
    const machine = cluster.voters.find((other) => cluster.isUp(other) && fleet.voterOn(other)?.id === id);
    const life = machine === undefined ? undefined : cluster.replica(machine);
    return this.#request(async (options) => {
      await cluster.stm(asked).removeVoter(id, options);
      if (epochs.votersOf(epochs.established).some((voter) => voter.id === id))
        cluster.invariants.violation ??= `Replica ${asked} said that voter ${id} may go, before the others had a leader without it.`;
      if (switchesOff && machine !== undefined && cluster.replica(machine) === life) fleet.dismiss(machine);
    });
  }

  transferLeadership(asked: ReplicaId, id: ReplicaId | undefined): GiveUp {
    return this.#request((options) => this.#cluster.stm(asked).transferLeadership(id, options));
  }

  giveUpAll(): void {
    for (const request of this.#requests) request.abort('given up');
  }

  /**
   * Takes the next step towards voters that all run and can no longer change by themselves, and says what
   * has not happened yet. Returns nothing once that is reached.
   */
  tidyUp(): string | undefined {
    const [epochs, fleet] = [this.#epochs, this.#fleet];
    const { inService } = fleet;
    const late = inService.find((machine) => !this.#isInPlace(machine));
    if (late !== undefined) return `replica ${late} did not ${fleet.isDropped(late) ? 'leave' : 'recover'}`;
    if (this.#requests.size > 0) return 'a request to change the voters got no answer';
    const voters = inService.filter(isVoter);
    const dead = epochs
      .votersOf()
      .find((voter) => !voters.some((machine) => fleet.voterOn(machine) === voter));
    if (dead && epochs.latest > 0) {
      this.remove(this.#cluster.random.pick(voters), dead.id, false);
      return `the dead voter ${dead.id} could not be removed`;
    }
    // One vote for a change that seems to have failed could be found by any later leader, until the epoch ends.
    if (epochs.proposals.size > 0) return `replica ${this.#cluster.join()} did not join`;
    fleet.switchOffUnused();
    return undefined;
  }

  #isInPlace(machine: ReplicaId): boolean {
    const { phase, members } = this.#cluster.stm(machine).status();
    const addresses = this.#epochs.votersOf().map(({ address }) => address);
    if (phase !== 'running' || members.join() !== addresses.join()) return false;
    return !isVoter(machine) || this.#fleet.voterOn(machine)?.address === this.#cluster.addressOf(machine);
  }

  #request(call: (options: ChangeOptions) => Promise<void>): GiveUp {
    const request = new AbortController();
    const { signal } = request;
    this.#requests.add(request);
    call({ signal })
      .catch((error) => {
        const isAnswer = error instanceof MembershipError || error instanceof OutcomeUnknownError;
        if (!isAnswer && !isExcusedByFault(error, signal))
          this.#cluster.invariants.violation ??= `A request to change the voters rejected with: ${messageOf(error)}`;
      })
      .finally(() => this.#requests.delete(request));
    return () => request.abort('given up');
  }
}
