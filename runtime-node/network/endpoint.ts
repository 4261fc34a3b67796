import { once } from 'node:events';
import * as http from 'node:http';
import * as https from 'node:https';
import type { Duplex } from 'node:stream';
import { Server, type Socket } from 'socket.io';
import { messageOf, NetworkError } from '../../actors/errors.ts';
import type { Reporter } from '../../actors/link/reporter.ts';
import { CHUNK_BYTES, WINDOW_BYTES } from '../../actors/link/send-window.ts';
import { type Frame, Wire } from '../../actors/link/wire.ts';
import { hostAndPort } from '../address.ts';
import type { TlsOptions } from '../options.ts';

const PROBATION_MS = 10_000;
const PROBATION_MESSAGES = 8;
/** Room for HTTP requests and unfinished handshakes, beside the links. */
const SPARE_CONNECTIONS = 256;
const MAX_BACKLOG_BYTES = 2 * WINDOW_BYTES;
const HTTP_LIMITS = {
  headersTimeout: PROBATION_MS,
  requestTimeout: PROBATION_MS,
  connectionsCheckingInterval: PROBATION_MS / 2,
};

type Connection = Socket['conn'];

interface EndpointOptions {
  tls?: TlsOptions | undefined;
  maxLinks: number;
  reporter: Reporter;
  /** Decides whether a request may become a websocket at all. */
  allowUpgrade(request: http.IncomingMessage): boolean;
  onRequest: http.RequestListener;
  /** Gets each connection to the main namespace. Call `trust` once its handshake has succeeded. */
  onWire(wire: Wire, request: http.IncomingMessage, trust: () => void): void;
}

/** A listening port: HTTP or HTTPS with socket.io, on which a stranger gets little time and memory. */
export class Endpoint {
  readonly io: Server;
  readonly #options: EndpointOptions;
  readonly #server: http.Server;
  readonly #sockets = new Set<Duplex>();
  readonly #probations = new WeakMap<Connection, () => void>();

  constructor(options: EndpointOptions) {
    const { tls, onRequest, allowUpgrade } = options;
    this.#options = options;
    this.#server = tls
      ? https.createServer({ ...tls, ...HTTP_LIMITS, handshakeTimeout: PROBATION_MS }, onRequest)
      : http.createServer(HTTP_LIMITS, onRequest);
    this.#server.maxConnections = options.maxLinks + SPARE_CONNECTIONS;
    this.#server.setTimeout(PROBATION_MS);
    this.#server.on('connection', (socket) => {
      this.#sockets.add(socket);
      socket.on('close', () => this.#sockets.delete(socket));
    });
    this.io = new Server(this.#server, {
      transports: ['websocket'],
      serveClient: false,
      perMessageDeflate: false,
      maxHttpBufferSize: CHUNK_BYTES,
      destroyUpgrade: false,
      allowRequest: (request, answer) => answer(null, allowUpgrade(request)),
    });
    this.#server.on('upgrade', (request, socket) => {
      if (!request.url?.startsWith(`${this.io.path()}/`)) socket.destroy();
    });
    this.io.engine.on('connection', (connection: Connection) => {
      this.#putOnProbation(connection);
      boundUnsentBytes(connection.request.socket);
    });
    this.io.on('connection', ({ conn }) =>
      options.onWire(takeOver(conn), conn.request, () => this.trust(conn)),
    );
  }

  async listen(host: string, port: number): Promise<void> {
    const { reporter } = this.#options;
    this.#server.on('tlsClientError', (error) => {
      reporter.warn(`A TLS handshake on port ${port} failed: ${messageOf(error).trim()}.`);
    });
    try {
      await once(this.#server.listen(port, host), 'listening');
    } catch (error) {
      throw listenError(hostAndPort(host, port), error);
    }
    this.#server.on('error', (error) => reporter.warn(`Port ${port} cannot accept: ${error.message}.`));
  }

  /** Lifts the limits on a connection that has shown its right to be here. */
  trust(connection: Connection): void {
    this.#probations.get(connection)?.();
  }

  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.#server.close(resolve));
    for (const socket of this.#sockets) socket.destroy();
    await closed;
  }

  #putOnProbation(connection: Connection): void {
    const destroy = () => void connection.request.socket.destroy();
    const timer = setTimeout(destroy, PROBATION_MS);
    let messages = 0;
    const count = () => {
      if (++messages > PROBATION_MESSAGES) destroy();
    };
    const lift = () => {
      clearTimeout(timer);
      connection.off('message', count);
    };
    connection.on('message', count).once('close', lift).once('close', destroy);
    this.#probations.set(connection, lift);
  }
}

/** The websocket answers pings by itself, so one who sends them and never reads could pile up answers. */
function boundUnsentBytes(socket: Duplex): void {
  socket.on('data', () => {
    if (socket.writableLength > MAX_BACKLOG_BYTES) socket.destroy();
  });
}

function takeOver(connection: Connection): Wire {
  const destroy = () => void connection.request.socket.destroy();
  // The link's window bounds this backlog, unless the other end acknowledges what it has not read.
  let backlogBytes = 0;
  connection.on('flush', () => {
    backlogBytes = 0;
  });
  const send = (frame: Frame): void => {
    backlogBytes += frame.length;
    if (backlogBytes > MAX_BACKLOG_BYTES) destroy();
    else connection.send(frame);
  };
  const wire = new Wire({ send, destroy });
  connection.removeAllListeners('data').on('data', (data) => wire.receive(data));
  connection.once('close', (reason) => wire.cut(reason));
  return wire;
}

function listenError(address: string, cause: unknown): NetworkError {
  const failure = (why: string, code?: string) =>
    new NetworkError(`Cannot listen on ${address}: ${why}.`, { cause, code });
  switch (Object(cause).code) {
    case 'EADDRINUSE':
      return failure('the port is in use. Stop what holds it, or choose another', 'PORT_IN_USE');
    case 'EACCES':
      return failure('this user may not open the port. Choose one above 1023');
    case 'EADDRNOTAVAIL':
      return failure(
        'that is not an address of this machine. Check address, or id and peers, or set listenHost',
      );
    default:
      return failure(messageOf(cause));
  }
}
