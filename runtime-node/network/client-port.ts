import type { IncomingMessage } from 'node:http';
import * as v from 'valibot';
import { ClientHello, Hello, mismatchOf, type Refusal, tooOld } from '../../actors/link/handshake.ts';
import type { Wire } from '../../actors/link/wire.ts';
import type { Access, TransportListener } from '../../actors/ports.ts';
import type { Status } from '../../actors/replica/status/status.ts';
import { type Format, NEWEST_FORMAT } from '../../machines/format-versions.ts';
import { FIRST_NON_VOTER, type ReplicaId } from '../../machines/vocabulary.ts';
import { nodeClock } from '../clock.ts';
import type { TlsOptions } from '../options.ts';
import { type AccessOptions, AccessRules } from './access-rules.ts';
import { Endpoint } from './endpoint.ts';
import { LinkTable } from './link-table.ts';
import { type Route, serveRoutes } from './routes.ts';

const MIB = 1024 * 1024;
const DEFAULT_MAX_CLIENTS = 256;
/** A writer's packet holds a few batches at most; a reader only asks and acknowledges. */
const PACKET_LIMIT_BYTES: Record<Access, number> = { read: MIB, write: 64 * MIB };
/** Twice the longest pause of a client between its attempts to connect. */
const RECONNECT_MS = 3000;

interface ClientPortOptions extends AccessOptions {
  tls?: TlsOptions | undefined;
  maxClients?: number;
  silenceMs: number;
  status(): Status;
  /** `null` until a joiner has become a voter. */
  ownId(): ReplicaId | null;
  newNonVoterId(): ReplicaId;
}

/** The client port: links to non-voting replicas, and HTTP routes, under the same access rules. */
export class ClientPort {
  readonly links: LinkTable;
  readonly endpoint: Endpoint;
  /** What the port answers to GET, by path. */
  readonly routes = new Map<string, Route>();
  readonly #options: ClientPortOptions;
  readonly #accessRules: AccessRules;
  readonly #maxClients: number;
  #watchdog: NodeJS.Timeout | undefined;
  #expectOlderUntilMs = Number.POSITIVE_INFINITY;

  constructor(options: ClientPortOptions) {
    this.#options = options;
    this.#maxClients = options.maxClients ?? DEFAULT_MAX_CLIENTS;
    this.links = new LinkTable(options.silenceMs, options.reporter);
    this.#accessRules = new AccessRules(options);
    this.endpoint = new Endpoint({
      ...options,
      maxLinks: this.#maxClients,
      // The origin is checked in the handshake, because a page cannot learn why an upgrade failed.
      allowUpgrade: () => true,
      onRequest: serveRoutes(this.routes, this.#accessRules, options.reporter),
      onWire: (wire, request, trust) => this.#answer(wire, request, trust),
    });
  }

  async open(listener: TransportListener, host: string, port: number): Promise<void> {
    this.links.listener = listener;
    await this.endpoint.listen(host, port);
    this.#expectOlderClients();
    this.#sendClientsAwayWhileCutOff();
  }

  /** The clients that do not know the newest format. A stand-in is among them while one may be reconnecting. */
  olderClients(): ReplicaId[] {
    const connected = this.links.olderThan(NEWEST_FORMAT);
    const mayReconnect = nodeClock.now() < this.#expectOlderUntilMs;
    return connected.length === 0 && mayReconnect ? [FIRST_NON_VOTER] : connected;
  }

  #expectOlderClients(): void {
    this.#expectOlderUntilMs = nodeClock.now() + RECONNECT_MS;
  }

  async close(): Promise<void> {
    clearInterval(this.#watchdog);
    this.links.close();
    await this.endpoint.close();
  }

  #answer(wire: Wire, request: IncomingMessage, trust: () => void): void {
    wire.expect(Hello, async (hello) => {
      const mismatch = mismatchOf(hello, 'client');
      if (mismatch) return wire.say(mismatch);
      if (!v.is(ClientHello, hello)) return wire.cut('the handshake was malformed');
      const verdict = await this.#accessRules.admit(request, hello.token);
      if (!wire.isOpen) return;
      if (typeof verdict !== 'string') return wire.say(verdict);
      const refusal = this.#checkFormat(hello.knows, request) ?? this.#checkRoom();
      if (refusal) return wire.say(refusal);
      trust();
      this.#welcome(wire, verdict, hello.knows);
    });
  }

  #checkFormat(knows: Format, { socket }: IncomingMessage): Refusal | undefined {
    if (knows >= this.links.format) return undefined;
    const refusal = tooOld('the non-voting replica', knows, this.links.format);
    this.#options.reporter.warn(`Refused a client from ${socket.remoteAddress}: ${refusal.reason}.`);
    return refusal;
  }

  #checkRoom(): Refusal | undefined {
    if (this.#options.ownId() === null) return { refused: 'busy', reason: 'it is not a voter yet' };
    if (this.links.size < this.#maxClients) return undefined;
    this.#options.reporter.warn(`Turned a client away: maxClients is ${this.#maxClients}.`);
    return { refused: 'busy', reason: 'the voter has as many clients as its maxClients allows' };
  }

  #welcome(wire: Wire, access: Access, knows: Format): void {
    wire.say({ voter: this.#options.ownId(), access, knows: NEWEST_FORMAT });
    if (knows < NEWEST_FORMAT) wire.onClose(() => this.#expectOlderClients());
    this.links.add(wire, {
      id: this.#options.newNonVoterId(),
      access,
      limitBytes: PACKET_LIMIT_BYTES[access],
      knows,
    });
  }

  /** A voter without a majority still answers heartbeats, so its clients would never try another. */
  #sendClientsAwayWhileCutOff(): void {
    let wasRunning = true;
    this.#watchdog = setInterval(() => {
      const isRunning = this.#options.status().phase === 'running';
      if (!isRunning && !wasRunning) this.links.cutAll('this voter cannot commit');
      wasRunning = isRunning;
    }, this.#options.silenceMs);
  }
}
