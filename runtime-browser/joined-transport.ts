import { ClientTransport } from '../actors/link/client-transport.ts';
import { silenceMsFor } from '../actors/link/link.ts';
import { Reporter } from '../actors/link/reporter.ts';
import type { Transport } from '../actors/ports.ts';
import { tuningOf } from '../actors/replica/settings.ts';
import { browserClock } from './clock.ts';
import type { ReplicaOptions } from './options.ts';

/** This module brings socket.io with it, so it is only ever imported on demand. */
export function joinedTransport(options: ReplicaOptions): Transport {
  const { connect = [], token } = options;
  return new ClientTransport({
    urls: connect,
    token,
    clock: browserClock,
    silenceMs: silenceMsFor(tuningOf(options).suspectMs),
    reporter: new Reporter(options, browserClock),
  });
}
