import { Manager, type ManagerOptions } from 'socket.io-client';
import * as v from 'valibot';
import type { Clock } from '../ports.ts';
import { reasonOf } from './connect-failure.ts';
import { printable } from './handshake.ts';
import { Wire } from './wire.ts';

export interface DialOptions {
  clock: Clock;
  /** How long connecting and the handshake may take together. */
  timeoutMs: number;
  /** The platform's websocket, if socket.io's default will not do. */
  transports?: ManagerOptions['transports'];
  /** Starts the handshake, in which the dialler speaks first, and calls `done` when it has succeeded. */
  greet(wire: Wire, done: () => void): void;
}

/** Makes one attempt to connect. However it ends, the returned wire closes with the reason. */
export function dial(url: string, { clock, timeoutMs, transports, greet }: DialOptions): Wire {
  const manager = new Manager(url, {
    transports: transports ?? ['websocket'],
    reconnection: false,
    autoConnect: false,
  });
  manager.timeout(false);
  const socket = manager.socket('/').connect();
  const { engine } = manager;
  // Closing the engine itself would wait for a pending connection to open first.
  const wire = new Wire({ send: (frame) => engine.send(frame), destroy: () => engine.transport.close() });

  const cancelTimeout = clock.after(timeoutMs, () => wire.cut(`there was no answer in ${timeoutMs} ms`));
  wire.onClose(cancelTimeout);
  engine.on('close', (reason) => wire.cut(reason));
  socket.on('connect_error', (error) => wire.cut(printable(causeOf(error))));
  socket.once('connect', () => {
    engine.off('data').on('data', (data) => wire.receive(data));
    greet(wire, cancelTimeout);
  });
  return wire;
}

const WithCause = v.object({ description: v.object({ error: v.unknown() }) });

/** socket.io says only "websocket error". Node, unlike browsers, tells what lies behind it. */
const causeOf = (error: Error): string =>
  (v.is(WithCause, error) && reasonOf(error.description.error)) || error.message;
