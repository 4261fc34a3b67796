import type { IncomingMessage } from 'node:http';
import { type DialOptions, dial } from '../../../actors/link/dial.ts';
import { errorOf, type Refusal } from '../../../actors/link/handshake.ts';
import type { Reporter } from '../../../actors/link/reporter.ts';
import { MAX_PACKET_BYTES } from '../../../actors/link/send-window.ts';
import type { Wire } from '../../../actors/link/wire.ts';
import type { Cancel, TransportListener } from '../../../actors/ports.ts';
import type { ReplicaId } from '../../../machines/vocabulary.ts';
import { nodeClock } from '../../clock.ts';
import type { TlsOptions } from '../../options.ts';
import { Endpoint } from '../endpoint.ts';
import { LinkTable } from '../link-table.ts';
import { websocketTo } from '../websocket.ts';
import { isAnswering } from './is-answering.ts';
import {
  examine,
  type Identity,
  type Introduced,
  introduce,
  newNonce,
  type Self,
} from './voter-handshake.ts';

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
  readonly #self: Self;
  readonly #endpoint: Endpoint;
  readonly #transports: DialOptions['transports'];
  /** Ends the current attempt to reach a peer, or the pause before the next. */
  readonly #dialling = new Map<ReplicaId, Cancel>();
  /** Who is behind the latest link that each peer has dialled. */
  readonly #callers = new Map<ReplicaId, { life: string | undefined; address: string }>();

  constructor(options: MeshOptions) {
    this.#options = options;
    this.links = new LinkTable(options.silenceMs, options.reporter);
    this.#self = { ...options, life: newNonce(), formatInForce: () => this.links.format };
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
    const address = String(request.socket.remoteAddress);
    examine(wire, this.#self, {
      findRival: (peer, found) => this.#findRival(peer, wire, found),
      accepted: (peer) => {
        trust();
        this.#callers.set(peer.id, { life: peer.life, address });
        this.#add(wire, peer);
      },
      refused: (refusal) =>
        reporter.error(errorOf(refusal, `Replica ${id} refused a connection from ${address}`)),
    });
  }

  /** A peer whose machine lost power dials again before its old link has timed out, so that link is asked. */
  #findRival(peer: Introduced, wire: Wire, found: (address?: string) => void): void {
    const link = this.links.linkTo(peer.id);
    const caller = this.#callers.get(peer.id);
    if (!link || !caller || (peer.life !== undefined && peer.life === caller.life)) {
      found();
      return;
    }
    void isAnswering(link).then((isAlive) => {
      if (!isAlive) link.wire.cut('it fell silent, and its replica connected again');
      if (!wire.isOpen) return;
      if (isAlive) found(caller.address);
      else this.#findRival(peer, wire, found);
    });
  }

  #add(wire: Wire, { id, knows }: Introduced): void {
    this.links.add(wire, { id, knows, access: 'write', limitBytes: MAX_PACKET_BYTES });
  }

  /** Two that start at once may each be let in by a different voter. The lower voter's choice stands. */
  #refusedBy(peer: ReplicaId, refusal: Refusal, isDuplicate: boolean): void {
    const { id, members, reporter } = this.#options;
    const error = errorOf(refusal, `Replica ${id} cannot join replica ${peer} at ${members[peer]}`);
    const isChosenByLower = members.slice(0, peer).some((_, lower) => this.links.linkTo(lower));
    if (isDuplicate && !isChosenByLower) this.links.listener?.fail(error);
    else reporter.error(error);
  }

  #dial(peer: ReplicaId): void {
    const { members, tls, silenceMs, reporter } = this.#options;
    const url = `${tls ? 'https' : 'http'}://${members[peer]}`;
    let outcome: 'unreachable' | 'accepted' | 'refused' = 'unreachable';
    const greet = (wire: Wire, done: () => void): void =>
      introduce(wire, this.#self, peer, {
        accepted: (introduced) => {
          outcome = 'accepted';
          done();
          this.#add(wire, introduced);
        },
        refused: (refusal, isDuplicate = false) => {
          outcome = 'refused';
          wire.cut(refusal.reason);
          this.#refusedBy(peer, refusal, isDuplicate);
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
