import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { freePorts } from '../../runtime-node/network/free-ports.ts';
import { type Hosts, PAIRS, VOTERS } from './hosts.ts';

/** One direction between two voters. While it is cut, bytes and closings wait, as TCP makes them. */
class Valve {
  readonly #flows = new Map<Socket, Socket>();
  #isCut = false;

  add(source: Socket, sink: Socket): void {
    this.#flows.set(source, sink);
    source.setNoDelay().on('error', () => undefined);
    source.on('close', () => this.#isCut || this.#close(source, sink));
    if (!this.#isCut) source.pipe(sink);
  }

  cut(): void {
    this.#isCut = true;
    for (const [source, sink] of this.#flows) source.unpipe(sink);
  }

  mend(): void {
    if (!this.#isCut) return;
    this.#isCut = false;
    for (const [source, sink] of this.#flows) {
      if (source.destroyed) this.#close(source, sink);
      else source.pipe(sink);
    }
  }

  closeAll(): void {
    for (const [source, sink] of this.#flows) this.#close(source, sink);
  }

  #close(source: Socket, sink: Socket): void {
    this.#flows.delete(source);
    sink.destroy();
  }
}

/** Voters on 127.0.0.1, with a relay in each link. Needs no privileges. */
export async function loopbackHosts(): Promise<Hosts> {
  const ports = await freePorts(2 * VOTERS.length);
  const valves = VOTERS.map(() => VOTERS.map(() => new Valve()));
  const detours: Record<number, number>[] = VOTERS.map(() => ({}));

  // Either of two voters may dial.
  const routes = PAIRS.flatMap(({ low, high }) => [
    { from: low, to: high },
    { from: high, to: low },
  ]);
  const relays = routes.map(({ from, to }) =>
    createServer((dialler) => {
      const listener = connect(ports[to], '127.0.0.1');
      valves[from][to].add(dialler, listener);
      valves[to][from].add(listener, dialler);
    }),
  );
  for (const [index, { from, to }] of routes.entries()) {
    await once(relays[index].listen(0, '127.0.0.1'), 'listening');
    detours[from][ports[to]] = (relays[index].address() as AddressInfo).port;
  }

  return {
    description: 'loopback',
    peers: VOTERS.map((id) => `127.0.0.1:${ports[id]}:${ports[VOTERS.length + id]}`),
    security: {},
    launcherOf: () => [],
    detoursOf: (host) => detours[host],
    cut: (from, to) => valves[from][to].cut(),
    mend: (from, to) => valves[from][to].mend(),
    remove() {
      for (const relay of relays) relay.close();
      for (const valve of valves.flat()) valve.closeAll();
    },
  };
}
