import { isVoter, type ReplicaId } from '../../../machines/vocabulary.ts';
import type { Engine } from '../engine/engine.ts';
import type { StallMonitor } from '../status/stall-monitor.ts';
import type { Sender } from './admission.ts';
import { Heartbeats } from './heartbeats.ts';
import { decodePacket, type Packet } from './packet.ts';

interface InboxOwner {
  /** Follows each packet that the engine was given. */
  received(): void;
  refused(from: ReplicaId, error: unknown): void;
}

/** Decodes what the transport delivers, and hands it to the engine with the news of links. */
export class Inbox {
  readonly #engine: Engine;
  readonly #monitor: StallMonitor;
  readonly #owner: InboxOwner;
  readonly #heartbeats = new Heartbeats();

  constructor(engine: Engine, monitor: StallMonitor, owner: InboxOwner) {
    this.#engine = engine;
    this.#monitor = monitor;
    this.#owner = owner;
  }

  receive(sender: Sender, bytes: Uint8Array): void {
    const from = sender.id;
    // Only voters serve non-voters. A joiner could take its answer to one for a message to itself, without end.
    const { id } = this.#engine;
    if (from === id || (!isVoter(from) && !isVoter(id))) return;
    const decoded = this.#decode(from, bytes);
    if (!decoded) return;
    const packet = this.#heartbeats.withoutStale(from, decoded);
    this.#heartbeats.note(from, packet);
    if (packet.messages.length > 0) this.#monitor.noteHeard(from);
    this.#engine.receive(sender, packet);
    this.#owner.received();
  }

  /** A piece of a long packet has arrived. */
  noteReceiving(from: ReplicaId): void {
    this.#monitor.noteHeard(from);
    const packet = this.#heartbeats.repeat(from);
    if (packet) this.#engine.receive({ id: from, access: 'write' }, packet);
  }

  noteLink(type: 'linkUp' | 'linkDown', peer: ReplicaId): void {
    if (!isVoter(peer)) return;
    this.#heartbeats[type](peer);
    if (type === 'linkDown') {
      this.#monitor.noteLinkDown(peer);
      this.#engine.peers.forget(peer);
    }
    this.#engine.notify({ type, peer });
  }

  tick(): void {
    this.#heartbeats.tick();
  }

  #decode(from: ReplicaId, bytes: Uint8Array): Packet | undefined {
    try {
      return decodePacket(bytes);
    } catch (error) {
      this.#owner.refused(from, error);
      return undefined;
    }
  }
}
