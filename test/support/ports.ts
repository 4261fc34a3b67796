import { createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { freePorts } from '../../runtime-node/network/free-ports.ts';

export { freePorts };

/** A `peers` option for `count` voters on loopback, each with a replica port and a client port. */
export async function freePeers(count: number): Promise<string[]> {
  const ports = await freePorts(2 * count);
  return Array.from({ length: count }, (_, id) => `127.0.0.1:${ports[2 * id]}:${ports[2 * id + 1]}`);
}

export const clientUrlOf = (peer: string, scheme = 'http'): string =>
  `${scheme}://127.0.0.1:${peer.split(':')[2]}`;

/** Keeps a loopback port busy until the test ends. */
export async function occupyPort(port: number): Promise<void> {
  const server = createServer((socket) => socket.destroy());
  await new Promise<void>((resolve, reject) => server.on('error', reject).listen(port, '127.0.0.1', resolve));
  onTestFinished(() => new Promise<void>((resolve) => server.close(() => resolve())));
}
