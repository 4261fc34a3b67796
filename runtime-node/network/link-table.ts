import { Link, Traffic } from '../../actors/link/link.ts';
import type { Reporter } from '../../actors/link/reporter.ts';
import type { Wire } from '../../actors/link/wire.ts';
import type { Privilege, TransportListener } from '../../actors/ports.ts';
import { FIRST_FORMAT, type Format } from '../../machines/format-versions.ts';
import { isVoter, type ReplicaId } from '../../machines/vocabulary.ts';
import { nodeClock } from '../clock.ts';

/** What a handshake has established about the other end. */
export interface Peer {
  id: ReplicaId;
  access: Privilege;
  /** The largest packet that it may send. */
  limitBytes: number;
  /** The newest format that it knows. */
  knows: Format;
}

/** The open links of one port, by peer. It tells the replica of their coming, going and packets. */
export class LinkTable<Known extends Peer = Peer> {
  readonly traffic = new Traffic();
  /** Set while the transport is open. */
  listener: TransportListener | undefined;
  readonly #links = new Map<ReplicaId, Link>();
  readonly #peers = new Map<ReplicaId, Known>();
  readonly #silenceMs: number;
  readonly #reporter: Reporter;
  #format = FIRST_FORMAT;

  constructor(silenceMs: number, reporter: Reporter) {
    this.#silenceMs = silenceMs;
    this.#reporter = reporter;
  }

  get size(): number {
    return this.#links.size;
  }

  get peers(): Known[] {
    return [...this.#peers.values()];
  }

  get queuedBytes(): number {
    return [...this.#links.values()].reduce((sum, link) => sum + link.queuedBytes, 0);
  }

  /** The format in force. Nobody who does not know it may be added. */
  get format(): Format {
    return this.#format;
  }

  /** Those who are cut off learn the reason when they connect again. */
  raiseFormat(format: Format): void {
    this.#format = format;
    for (const peer of this.olderThan(format))
      this.#links.get(peer)?.wire.cut(`it does not know format ${format}`);
  }

  olderThan(format: Format): ReplicaId[] {
    return this.peers.filter(({ knows }) => knows < format).map(({ id }) => id);
  }

  linkTo(peer: ReplicaId): Link | undefined {
    return this.#links.get(peer);
  }

  peerWithId(id: ReplicaId): Known | undefined {
    return this.#peers.get(id);
  }

  add(wire: Wire, known: Known): void {
    const { id: peer, access, limitBytes } = known;
    this.#links.get(peer)?.wire.cut('it connected again');
    if (!this.listener) {
      wire.cut('the replica stopped');
      return;
    }
    const receive = (packet: Uint8Array) => this.listener?.receive(peer, packet, access);
    const receiving = () => this.listener?.receiving?.(peer);
    const options = { clock: nodeClock, silenceMs: this.#silenceMs, traffic: this.traffic };
    this.#links.set(peer, new Link(wire, { ...options, limitBytes, receive, receiving }));
    this.#peers.set(peer, known);

    const level = isVoter(peer) ? 'info' : 'debug';
    wire.onClose((reason) => {
      this.#links.delete(peer);
      this.#peers.delete(peer);
      this.#reporter.note(level, { peer, reason }, 'A link is down.');
      this.listener?.linkDown(peer);
    });
    this.#reporter.note(level, { peer }, 'A link is up.');
    this.listener.linkUp(peer);
  }

  send(to: ReplicaId, packet: Uint8Array): void {
    this.#links.get(to)?.send(packet);
  }

  isBusy(peer: ReplicaId): boolean {
    return this.#links.get(peer)?.isBusy ?? false;
  }

  sendToAll(packet: Uint8Array): void {
    for (const link of this.#links.values()) link.send(packet);
  }

  cutAll(reason: string): void {
    for (const link of this.#links.values()) link.wire.cut(reason);
  }

  close(): void {
    this.listener = undefined;
    this.cutAll('the replica stopped');
  }
}
