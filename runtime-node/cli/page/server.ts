import { once } from 'node:events';
import { readdir, readFile } from 'node:fs/promises';
import { createServer, type IncomingMessage } from 'node:http';
import { createRequire } from 'node:module';
import { dirname, extname, join } from 'node:path';
import { messageOf, NetworkError, PaxosStmError } from '../../../actors/errors.ts';
import { isLoopback } from '../../address.ts';
import { json, type Reply } from '../../network/routes.ts';
import type { Relay } from './relay.ts';

const HOST = '127.0.0.1';
const DEFAULT_PORT = 4400;

const CONTENT_TYPES: Record<string, string> = {
  '.html': 'text/html',
  '.js': 'text/javascript',
  '.css': 'text/css',
  '.svg': 'image/svg+xml',
};

const HEADERS = {
  'cache-control': 'no-store',
  'x-content-type-options': 'nosniff',
  'cross-origin-resource-policy': 'same-origin',
  'content-security-policy': "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
};

interface VisualizerServer {
  url: string;
  close(): void;
}

/** The files are read once, so that no request ever names a path on the disk. */
async function loadPage(): Promise<Map<string, Reply>> {
  const root = dirname(createRequire(import.meta.url).resolve('paxos-stm/package.json'));
  const folder = join(root, 'dist', 'visualizer', 'app');
  const names = await readdir(folder).catch(() => {
    throw new PaxosStmError('NOT_BUILT', `The visualizer is missing from ${folder}. Run npm run build.`);
  });
  const files = new Map<string, Reply>();
  for (const name of names) {
    const headers = { 'content-type': `${CONTENT_TYPES[extname(name)] ?? 'text/plain'}; charset=utf-8` };
    const body = await readFile(join(folder, name), 'utf8');
    files.set(name === 'index.html' ? '/' : `/${name}`, { status: 200, headers, body });
  }
  return files;
}

async function replyTo(request: IncomingMessage, files: Map<string, Reply>, relay?: Relay): Promise<Reply> {
  const address = `http://${request.headers.host}${request.url}`;
  const url = URL.canParse(address) ? new URL(address) : undefined;
  // A page elsewhere whose name was re-pointed at 127.0.0.1 must not read the cluster with our token.
  if (!url || !isLoopback(url.hostname)) return json(403, { error: `Open this as ${HOST} or localhost.` });
  if (request.method !== 'GET') return json(405, { error: 'Use GET.' }, { allow: 'GET' });
  const numberIn = (name: string): number => Number(url.searchParams.get(name));
  if (url.pathname === '/target.json') return json(200, { voters: relay?.voters() ?? [] });
  if (url.pathname === '/reports' && relay)
    return json(200, await relay.read(numberIn('replica'), numberIn('cursor')));
  return files.get(url.pathname) ?? json(404, { error: 'There is no such page.' });
}

/** Serves the page on loopback: live with `relay`, else simulated. Without `port`, any free one will do. */
export async function serveVisualizer(port: number | undefined, relay?: Relay): Promise<VisualizerServer> {
  const files = await loadPage();
  const server = createServer(async (request, response) => {
    const { status, headers, body } = await replyTo(request, files, relay).catch((error) =>
      json(500, { error: messageOf(error) }),
    );
    response.writeHead(status, { ...HEADERS, ...headers }).end(body);
  });
  const listen = (on: number): Promise<unknown> => once(server.listen(on, HOST), 'listening');
  await listen(port ?? DEFAULT_PORT).catch((cause) => {
    if (port === undefined) return listen(0);
    const isTaken = cause.code === 'EADDRINUSE';
    const message = `Cannot serve on port ${port}: ${isTaken ? 'it is in use' : messageOf(cause)}. Choose another with --port.`;
    throw new NetworkError(message, { cause, code: isTaken ? 'PORT_IN_USE' : undefined });
  });
  return {
    url: `http://${HOST}:${Object(server.address()).port}/`,
    close: () => server.close().closeAllConnections(),
  };
}
