import type { Message } from '../../machines/messages.ts';
import { isVoter, type ReplicaId } from '../../machines/vocabulary.ts';
import type { Access, Transport, TransportListener } from '../ports.ts';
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
  #messages: Message[] | undefined;

  constructor(
    readonly from: ReplicaId,
    readonly to: ReplicaId,
    readonly bytes: Uint8Array,
    readonly sentAtMs: number,
  ) {
    this.arrivesAtMs = sentAtMs;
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

interface Endpoint {
  process: SimulatedProcess;
  listener: TransportListener;
  access: Access;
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
    const send = (to: ReplicaId, bytes: Uint8Array): void => {
      if (process.isAlive) this.#send(new Flight(id, to, bytes, this.#scheduler.nowMs));
    };
    return {
      open: async (listener) => {
        if (!process.isAlive) return;
        this.#endpoints.set(id, { process, listener, access });
        if (!isVoter(id)) listener.granted(access);
        this.#hint(id, (peer) => peer.linkUp(id));
      },
      send,
      broadcast: (bytes) => {
        for (const to of this.#endpoints.keys()) if (to !== id && isVoter(to)) send(to, bytes);
      },
      close: async () => {
        if (this.#endpoints.get(id)?.process === process) this.disconnect(id, true);
      },
    };
  }

  /** Peers notice a killed process at once, but not a host that lost power. */
  disconnect(id: ReplicaId, isNoticed: boolean): void {
    if (this.#endpoints.delete(id) && isNoticed) this.#hint(id, (peer) => peer.linkDown(id));
  }

  launch(flight: Flight, delayMs = this.#drawDelayMs()): void {
    flight.arrivesAtMs = this.#scheduler.nowMs + delayMs;
    this.flights.add(flight);
    const access = this.#endpoints.get(flight.from)?.access ?? 'write';
    this.#scheduler.after(delayMs, () => {
      // It was taken off the network and launched again.
      if (flight.arrivesAtMs > this.#scheduler.nowMs) return;
      const target = this.#endpoints.get(flight.to);
      if (!this.flights.delete(flight) || this.isCut(flight.from, flight.to)) return;
      target?.process.run(() => target.listener.receive(flight.from, flight.bytes, access));
    });
  }

  #send(flight: Flight): void {
    const { from, to, bytes, sentAtMs } = flight;
    if (this.isCut(from, to) || this.filter?.(flight) === false) return;
    for (const filter of this.filters) if (!filter(flight)) return;
    if (this.#random.chance(this.faults.loss)) return;
    this.launch(flight);
    if (this.#random.chance(this.faults.duplication)) this.launch(new Flight(from, to, bytes, sentAtMs));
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
