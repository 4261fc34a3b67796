import { ConfigurationError } from '../actors/errors.ts';
import { replicaOf, Stm } from '../actors/replica/api/stm.ts';
import type { Status } from '../actors/replica/status/status.ts';
import type { ReplicaOptions } from './options.ts';
import { type TabPorts, tabPorts } from './tab-ports.ts';
import { type TabStatus, tabStatusOf } from './tab-status.ts';

const portsByStm = new WeakMap<Stm, TabPorts>();

/** The replicas behind the seats that a tab hosts just now, for the visualizer. */
export const votersOf = (stm: Stm): Stm[] =>
  (portsByStm.get(stm)?.seats() ?? []).flatMap((seat) => seat.stm ?? []);

/** What the channels of a tab's cluster are named after, for the visualizer. */
export function namespaceOfTab(stm: Stm): string {
  const namespace = portsByStm.get(stm)?.namespace;
  if (namespace === undefined) throw new ConfigurationError('This takes a replica from paxos-stm/browser.');
  return namespace;
}

/** A tab's replica. It never votes itself, so its objects stay valid while seats come and go beside it. */
export class TabStm extends Stm {
  readonly #ports: TabPorts;
  readonly #seatListeners = new Set<() => void>();
  #latest: { own: Status; status: TabStatus } | undefined;

  constructor(options: ReplicaOptions) {
    const ports = tabPorts(options, {
      changed: () => this.#announceSeats(),
      report: (error) => replicaOf(this).report(error),
    });
    super({ ...options, id: null, members: [] }, ports);
    this.#ports = ports;
    portsByStm.set(this, ports);
    // A non-voter whose voters are slow to load starts from its own copy. Tabs are never offline, so they wait.
    if (!options.connect)
      this.addRecoveryListener({ recoveryFinished: () => replicaOf(this).memory.barrier() });
  }

  override status(): TabStatus {
    const own = super.status();
    const seats = this.#ports.seats().map(({ status }) => status);
    const shown = this.#latest?.status.seats;
    const hasSameSeats =
      shown?.length === seats.length && shown.every((seat, index) => seat === seats[index]);
    if (this.#latest?.own !== own || !hasSameSeats) this.#latest = { own, status: tabStatusOf(own, seats) };
    return this.#latest.status;
  }

  override onStatus(listener: (status: TabStatus) => void): () => void {
    let announced = this.status();
    const announce = (): void => {
      if (announced === this.status()) return;
      announced = this.status();
      listener(announced);
    };
    const unsubscribe = super.onStatus(announce);
    this.#seatListeners.add(announce);
    return () => {
      unsubscribe();
      this.#seatListeners.delete(announce);
    };
  }

  #announceSeats(): void {
    for (const announce of [...this.#seatListeners]) {
      try {
        announce();
      } catch (error) {
        replicaOf(this).report(error);
      }
    }
  }
}
