import type { TransportListener } from '../../actors/ports.ts';
import { isVoter, type ReplicaId } from '../../machines/vocabulary.ts';
import type { Envelope, Peer } from './peer.ts';
import type { Occupancy, TabId } from './seating.ts';

const isFor = (id: ReplicaId, { from, to }: Envelope): boolean =>
  id !== from && (to === 'voters' ? isVoter(id) : to === id);

/** Carries packets between the replicas of this tab and those of others, and tells when a seat comes or goes. */
export class Router {
  readonly #peers: () => Peer[];
  readonly #listeners = new Map<ReplicaId, TransportListener>();
  /** A seat has two hosts from when it is taken over until its old host finds out. */
  #hostsBySeat = new Map<ReplicaId, TabId[]>();

  constructor(peers: () => Peer[]) {
    this.#peers = peers;
  }

  /** Returns the way to undo it. */
  attach(id: ReplicaId, listener: TransportListener): () => void {
    this.#listeners.set(id, listener);
    return () => void (this.#listeners.get(id) === listener && this.#listeners.delete(id));
  }

  send(envelope: Envelope): void {
    for (const peer of this.#peers()) {
      const isAddressee = isFor(peer.id, envelope) || peer.claims?.some(({ id }) => isFor(id, envelope));
      if (isAddressee) peer.send(envelope);
    }
    // Later, so that no replica hears an answer in the middle of its own turn.
    queueMicrotask(() => this.deliver(envelope));
  }

  deliver(envelope: Envelope): void {
    for (const [id, listener] of this.#listeners) {
      if (isFor(id, envelope)) listener.receive(envelope.from, envelope.packet, 'write');
    }
  }

  noteSeating(tabs: readonly Occupancy[]): void {
    const [before, now] = [this.#hostsBySeat, new Map<ReplicaId, TabId[]>()];
    for (const { tab, claims } of tabs) {
      for (const { id, isListening } of claims) if (isListening) now.set(id, [...(now.get(id) ?? []), tab]);
    }
    this.#hostsBySeat = now;
    for (const seat of before.keys()) if (!now.has(seat)) this.#hint('linkDown', seat);
    for (const [seat, hosts] of now) {
      if (hosts.every((tab) => before.get(seat)?.includes(tab))) continue;
      // A new host knows nothing of what the old one was asked, so to its peers the link has been down.
      if (before.has(seat)) this.#hint('linkDown', seat);
      this.#hint('linkUp', seat);
    }
  }

  #hint(kind: 'linkUp' | 'linkDown', seat: ReplicaId): void {
    for (const [id, listener] of this.#listeners) if (id !== seat) listener[kind](seat);
  }
}
