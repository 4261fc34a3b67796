import type { IncomingMessage } from 'node:http';
import { type DialOptions, dial } from '../../actors/link/dial.ts';
import { errorOf } from '../../actors/link/handshake.ts';
import { MAX_PACKET_BYTES } from '../../actors/link/outbox.ts';
import type { Reporter } from '../../actors/link/reporter.ts';
import type { Wire } from '../../actors/link/wire.ts';
import type { Cancel, TransportListener } from '../../actors/ports.ts';
import type { ReplicaId } from '../../machines/vocabulary.ts';
import { nodeClock } from '../clock.ts';
import type { TlsOptions } from '../options.ts';
import { Endpoint } from './endpoint.ts';
import { LinkTable } from './link-table.ts';
import { examine, type Identity, introduce } from './voter-handshake.ts';
import { websocketTo } from './websocket.ts';

const REDIAL_MS = 100;
const REDIAL_AFTER_REFUSAL_MS = 1000;

interface MeshOptions extends Identity {
  host: string;
  port: number;
  tls: TlsOptions | undefined;
  silenceMs: number;
  reporter: Reporter;
}

/** The replica port: one link to every other voter. Of two voters, the one with the higher id dials. */
export class Mesh {
  readonly links: LinkTable;
  readonly #options: MeshOptions;
  readonly #endpoint: Endpoint;
  readonly #transports: DialOptions['transports'];
  /** Ends the current attempt to reach a peer, or the pause before the next. */
  readonly #dialling = new Map<ReplicaId, Cancel>();

  constructor(options: MeshOptions) {
    this.#options = options;
    this.links = new LinkTable(options.silenceMs, options.reporter);
    this.#transports = websocketTo('replica', options.tls);
    this.#endpoint = new Endpoint({
      ...options,
      maxLinks: options.members.length,
      // Browsers send an Origin with every websocket, and a page can do nothing to prevent it.
      allowUpgrade: ({ headers }) => !('origin' in headers || 'sec-websocket-origin' in headers),
      onRequest: (_request, response) => response.writeHead(404, { connection: 'close' }).end(),
      onWire: (wire, request, trust) => this.#answer(wire, request, trust),
    });
  }

  async open(listener: TransportListener): Promise<void> {
    this.links.listener = listener;
    await this.#endpoint.listen();
    for (let peer = 0; peer < this.#options.id; peer++) this.#dial(peer);
  }

  async close(): Promise<void> {
    this.links.close();
    for (const cancel of this.#dialling.values()) cancel();
    await this.#endpoint.close();
  }

  #answer(wire: Wire, request: IncomingMessage, trust: () => void): void {
    const { id, reporter } = this.#options;
    const what = `Replica ${id} refused a connection from ${request.socket.remoteAddress}`;
    examine(wire, this.#options, {
      accepted: (peer) => {
        trust();
        this.links.add(peer, wire, 'write', MAX_PACKET_BYTES);
      },
      refused: (refusal) => reporter.error(errorOf(refusal, what)),
    });
  }

  #dial(peer: ReplicaId): void {
    const { id, members, tls, silenceMs, reporter } = this.#options;
    const url = `${tls ? 'https' : 'http'}://${members[peer]}`;
    let outcome: 'unreachable' | 'accepted' | 'refused' = 'unreachable';
    const greet = (wire: Wire, done: () => void): void =>
      introduce(wire, this.#options, peer, {
        accepted: () => {
          outcome = 'accepted';
          done();
          this.links.add(peer, wire, 'write', MAX_PACKET_BYTES);
        },
        refused: (refusal) => {
          outcome = 'refused';
          wire.cut(refusal.reason);
          reporter.error(errorOf(refusal, `Replica ${id} cannot join replica ${peer} at ${members[peer]}`));
        },
      });

    const wire = dial(url, { clock: nodeClock, timeoutMs: silenceMs, transports: this.#transports, greet });
    this.#dialling.set(peer, () => wire.cut('the replica stopped'));
    wire.onClose((reason) => {
      if (!this.links.listener) return;
      const delayMs = outcome === 'refused' ? REDIAL_AFTER_REFUSAL_MS : REDIAL_MS;
      const cancel = nodeClock.after(delayMs, () => this.#dial(peer));
      this.#dialling.set(peer, cancel);
      if (outcome === 'unreachable') reporter.unreachable(url, reason);
    });
  }
}
