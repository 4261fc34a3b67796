import { messageOf, NetworkError } from '../actors/errors.ts';
import type { Ports, Transport, TransportListener } from '../actors/ports.ts';
import { browserClock } from './clock.ts';
import { checkEnvironment } from './environment.ts';
import { heapBytesFor } from './heap-size.ts';
import { DEFAULT_SEATS, namespaceOf, type ReplicaOptions } from './options.ts';
import { checkSeatCount } from './storage/seat-count.ts';
import { TabStore } from './storage/tab-store.ts';
import type { Seat } from './tabs/seat.ts';
import type { HostOwner } from './tabs/seat-host.ts';
import { TabTransport } from './tabs/tab-transport.ts';

export interface TabPorts extends Ports {
  namespace: string;
  seats(): Seat[];
}

async function loadJoinedTransport(options: ReplicaOptions): Promise<Transport> {
  const { joinedTransport } = await import('./joined-transport.ts').catch((cause: unknown) => {
    const message = `The network code could not be loaded (${messageOf(cause)}). Reload the page when online.`;
    throw new NetworkError(message, { cause });
  });
  return joinedTransport(options);
}

async function makeTabTransport(
  options: ReplicaOptions,
  copy: TabStore,
  owner: HostOwner,
): Promise<Transport> {
  const [namespace, seatCount] = [namespaceOf(options), options.seats ?? DEFAULT_SEATS];
  await checkSeatCount(namespace, seatCount);
  return new TabTransport({ namespace, seatCount, options, copy }, owner);
}

/** The ports of the page's own replica. They touch nothing of the browser until the replica starts. */
export function tabPorts(options: ReplicaOptions, owner: HostOwner): TabPorts {
  let transport: Transport | undefined;
  let listener: TransportListener | undefined;
  // A replica opens its store first, so whatever may refuse this tab does so before anything is stored.
  const prepare = async (): Promise<void> => {
    await checkEnvironment();
    transport = await (options.connect
      ? loadJoinedTransport(options)
      : makeTabTransport(options, store, owner));
  };
  const namespace = namespaceOf(options);
  const store = new TabStore(namespace, { prepare, lost: (error) => listener?.fail(error) });
  return {
    namespace,
    clock: browserClock,
    console,
    heapBytes: heapBytesFor(options),
    store,
    transport: {
      async open(replica) {
        listener = replica;
        await transport?.open(replica);
      },
      send: (to, packet) => transport?.send(to, packet),
      broadcast: (packet) => transport?.broadcast(packet),
      raiseFormat: (format) => transport?.raiseFormat?.(format),
      close: async () => transport?.close(),
    },
    seats: () => (transport instanceof TabTransport ? transport.seats : []),
  };
}
