import type { Message } from '../../machines/messages.ts';
import { isVoter, type ReplicaId } from '../../machines/vocabulary.ts';
import type { Access, Privilege, Transport, TransportListener } from '../ports.ts';
import { decodePacket } from '../replica/messaging/packet.ts';
import type { SimulatedProcess } from './process.ts';
import type { Random } from './random.ts';
import type { Scheduler } from './scheduler.ts';

export interface NetworkFaults {
  /** The chance, for each packet, that it is lost, arrives twice, or is held up for up to `straggleMs`. */
  loss: number;
  duplication: number;
  straggling: number;
  straggleMs: number;
  /** Each packet takes a time in this range, so packets overtake one another. */
  delayMs: readonly [number, number];
}

export const CALM_NETWORK: NetworkFaults = {
  loss: 0,
  duplication: 0,
  straggling: 0,
  straggleMs: 3000,
  delayMs: [1, 2],
};

/** A packet on its way. */
export class Flight {
  arrivesAtMs: number;
  /** The id under which the recipient gets it. `from` and `to` are machines, which a joiner's id need not match. */
  sender: ReplicaId;
  #messages: Message[] | undefined;

  constructor(
    readonly from: ReplicaId,
    readonly to: ReplicaId,
    readonly bytes: Uint8Array,
    readonly sentAtMs: number,
  ) {
    this.arrivesAtMs = sentAtMs;
    this.sender = from;
  }

  get messages(): Message[] {
    this.#messages ??= decodePacket(this.bytes).messages;
    return this.#messages;
  }

  carries(type: Message['type']): boolean {
    return this.messages.some((message) => message.type === type);
  }
}

const linkOf = (from: ReplicaId, to: ReplicaId): number => from * 2 ** 16 + to;

/** Until it is a voter, the joiner on machine 3 goes by the id 1003. */
const FIRST_JOINER = 1000;

interface Endpoint {
  process: SimulatedProcess;
  listener: TransportListener;
  access: Access;
  /** As its peers know it. */
  id: ReplicaId;
}

export class SimulatedNetwork {
  faults: NetworkFaults;
  /** Sees each packet as it is sent. Returning false takes it off the network; `launch` puts it back. */
  filter: ((flight: Flight) => boolean) | undefined;
  /** More of the same, for faults that come and go beside a test's own `filter`. */
  readonly filters = new Set<(flight: Flight) => boolean>();
  /** Deleting a flight loses it. */
  readonly flights = new Set<Flight>();
  readonly #scheduler: Scheduler;
  readonly #random: Random;
  readonly #endpoints = new Map<ReplicaId, Endpoint>();
  readonly #cuts = new Set<number>();
  #hasJoiners = false;

  constructor(scheduler: Scheduler, random: Random, faults: NetworkFaults) {
    this.#scheduler = scheduler;
    this.#random = random;
    this.faults = faults;
  }

  cutOneWay(from: ReplicaId, to: ReplicaId): void {
    this.#cuts.add(linkOf(from, to));
  }

  cut(a: ReplicaId, b: ReplicaId): void {
    this.cutOneWay(a, b);
    this.cutOneWay(b, a);
  }

  mendOneWay(from: ReplicaId, to: ReplicaId): void {
    this.#cuts.delete(linkOf(from, to));
  }

  mend(a: ReplicaId, b: ReplicaId): void {
    this.mendOneWay(a, b);
    this.mendOneWay(b, a);
  }

  mendAll(): void {
    this.#cuts.clear();
  }

  isCut(from: ReplicaId, to: ReplicaId): boolean {
    return this.#cuts.has(linkOf(from, to));
  }

  transportFor(id: ReplicaId, process: SimulatedProcess, access: Access): Transport {
    let ownId = id;
    const send = (machine: ReplicaId, bytes: Uint8Array): void => {
      if (process.isAlive) this.#send(this.#flight(id, machine, bytes, ownId));
    };
    const sendToVoters = (bytes: Uint8Array, isMeant: (voter: ReplicaId) => boolean): void => {
      for (const [machine, peer] of this.#endpoints)
        if (machine !== id && isMeant(peer.id)) send(machine, bytes);
    };
    return {
      open: async (listener) => {
        if (!process.isAlive) return;
        this.#endpoints.set(id, { process, listener, access, id: ownId });
        if (!isVoter(id)) listener.granted(access);
        this.#hint(id, (peer) => peer.linkUp(ownId));
      },
      send: (to, bytes) => {
        // A voter that was replaced may still be running, and then both get what is meant for their id.
        if (isVoter(to) && this.#hasJoiners) sendToVoters(bytes, (voter) => voter === to);
        else send(to % FIRST_JOINER, bytes);
      },
      broadcast: (bytes) => sendToVoters(bytes, isVoter),
      setRoster: ({ own }) => {
        const endpoint = this.#endpoints.get(id);
        ownId = own.id ?? FIRST_JOINER + id;
        this.#hasJoiners ||= ownId !== id;
        if (endpoint?.process !== process || endpoint.id === ownId) return;
        endpoint.id = ownId;
        this.#hint(id, (peer) => peer.linkUp(ownId));
      },
      close: async () => {
        if (this.#endpoints.get(id)?.process === process) this.disconnect(id, true);
      },
    };
  }

  /** Peers notice a killed process at once, but not a host that lost power. */
  disconnect(id: ReplicaId, isNoticed: boolean): void {
    const endpoint = this.#endpoints.get(id);
    this.#endpoints.delete(id);
    if (endpoint && isNoticed) this.#hint(id, (peer) => peer.linkDown(endpoint.id));
  }

  launch(flight: Flight, delayMs = this.#drawDelayMs()): void {
    flight.arrivesAtMs = this.#scheduler.nowMs + delayMs;
    this.flights.add(flight);
    const access: Privilege =
      flight.sender >= FIRST_JOINER ? 'join' : (this.#endpoints.get(flight.from)?.access ?? 'write');
    this.#scheduler.after(delayMs, () => {
      // It was taken off the network and launched again.
      if (flight.arrivesAtMs > this.#scheduler.nowMs) return;
      const target = this.#endpoints.get(flight.to);
      if (!this.flights.delete(flight) || this.isCut(flight.from, flight.to)) return;
      target?.process.run(() => target.listener.receive(flight.sender, flight.bytes, access));
    });
  }

  #send(flight: Flight): void {
    const { from, to, bytes, sender } = flight;
    if (this.isCut(from, to) || this.filter?.(flight) === false) return;
    for (const filter of this.filters) if (!filter(flight)) return;
    if (this.#random.chance(this.faults.loss)) return;
    this.launch(flight);
    if (this.#random.chance(this.faults.duplication)) this.launch(this.#flight(from, to, bytes, sender));
  }

  #flight(from: ReplicaId, to: ReplicaId, bytes: Uint8Array, sender: ReplicaId): Flight {
    return Object.assign(new Flight(from, to, bytes, this.#scheduler.nowMs), { sender });
  }

  #drawDelayMs(): number {
    const { delayMs, straggling, straggleMs } = this.faults;
    return (
      this.#random.between(...delayMs) +
      (this.#random.chance(straggling) ? this.#random.between(0, straggleMs) : 0)
    );
  }

  #hint(about: ReplicaId, tell: (listener: TransportListener) => void): void {
    for (const [id, { process, listener }] of this.#endpoints) {
      if (id === about || this.isCut(about, id)) continue;
      this.#scheduler.after(this.#drawDelayMs(), () => process.run(() => tell(listener)));
    }
  }
}
