import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';

// Below the ports that systems give to outgoing connections, which could take one while its replica is down.
const FIRST_PORT = 12_000;
const LAST_PORT = 32_000;
const MAX_TRIES_PER_PORT = 100;

/** Finds loopback ports on which nothing listens at the moment. */
export async function freePorts(count: number): Promise<number[]> {
  const ports = new Set<number>();
  for (let tries = 0; ports.size < count; tries++) {
    if (tries > count * MAX_TRIES_PER_PORT) throw new Error(`Cannot find ${count} free ports on 127.0.0.1.`);
    const port = randomInt(FIRST_PORT, LAST_PORT);
    if (await isFree(port)) ports.add(port);
  }
  return [...ports];
}

function isFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy());
    server.on('error', () => resolve(false));
    server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
  });
}
