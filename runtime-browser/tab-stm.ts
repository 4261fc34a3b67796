import { ConfigurationError } from '../actors/errors.ts';
import type { Status } from '../actors/replica/status.ts';
import { replicaOf, Stm } from '../actors/replica/stm.ts';
import type { ReplicaOptions } from './options.ts';
import { type TabPorts, tabPorts } from './tab-ports.ts';
import type { SeatStatus } from './tabs/seat.ts';

/** `id` and `role` are those of the tab's foremost seat: the leader's if it hosts that, else its first. */
export interface TabStatus extends Status {
  /** The voters that this tab hosts. Empty in a joined tab, and in a tab for which no seat is left. */
  seats: SeatStatus[];
}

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

function tabStatusOf(own: Status, seats: SeatStatus[]): TabStatus {
  const { id, role } = seats.find((seat) => seat.role === 'leader') ?? seats[0] ?? own;
  // A seat knows better than the page's replica why the cluster does not answer.
  const trouble = seats.find(({ phase }) => phase === 'stranded' || phase === 'failed');
  const isWaiting = own.reason !== null && own.phase !== 'failed';
  return { ...own, id, role, reason: isWaiting && trouble ? trouble.reason : own.reason, seats };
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
