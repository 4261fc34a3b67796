import { Link, Traffic } from '../../actors/link/link.ts';
import type { Reporter } from '../../actors/link/reporter.ts';
import type { Wire } from '../../actors/link/wire.ts';
import type { Access, TransportListener } from '../../actors/ports.ts';
import { isVoter, type ReplicaId } from '../../machines/vocabulary.ts';
import { nodeClock } from '../clock.ts';

/** The open links of one port, by peer. It tells the replica of their coming, going and packets. */
export class LinkTable {
  readonly traffic = new Traffic();
  /** Set while the transport is open. */
  listener: TransportListener | undefined;
  readonly #links = new Map<ReplicaId, Link>();
  readonly #silenceMs: number;
  readonly #reporter: Reporter;

  constructor(silenceMs: number, reporter: Reporter) {
    this.#silenceMs = silenceMs;
    this.#reporter = reporter;
  }

  get size(): number {
    return this.#links.size;
  }

  get queuedBytes(): number {
    return [...this.#links.values()].reduce((sum, link) => sum + link.queuedBytes, 0);
  }

  add(peer: ReplicaId, wire: Wire, access: Access, limitBytes: number): void {
    // A peer whose machine lost power dials again before its old link has timed out.
    this.#links.get(peer)?.wire.cut('it connected again');
    if (!this.listener) {
      wire.cut('the replica stopped');
      return;
    }
    const receive = (packet: Uint8Array) => this.listener?.receive(peer, packet, access);
    const receiving = () => this.listener?.receiving?.(peer);
    const options = { clock: nodeClock, silenceMs: this.#silenceMs, traffic: this.traffic };
    this.#links.set(peer, new Link(wire, { ...options, limitBytes, receive, receiving }));

    const level = isVoter(peer) ? 'info' : 'debug';
    wire.onClose((reason) => {
      this.#links.delete(peer);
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
