import { ClientTransport } from '../actors/link/client-transport.ts';
import { silenceMsFor } from '../actors/link/link.ts';
import { Reporter } from '../actors/link/reporter.ts';
import type { Transport } from '../actors/ports.ts';
import { replicaOf, Stm } from '../actors/replica/api/stm.ts';
import { NO_NETWORK } from '../actors/replica/messaging/no-network.ts';
import { type ReplicaSettings, tuningOf } from '../actors/replica/settings.ts';
import { EMBEDDED } from '../actors/replica/storage/identity.ts';
import { MemoryStore } from '../actors/replica/storage/memory-store.ts';
import { memberName } from './address.ts';
import { nodeClock } from './clock.ts';
import { heapBytes } from './heap-size.ts';
import { VoterTransport } from './network/voter-transport.ts';
import { websocketTo } from './network/websocket.ts';
import { dataDirOf, type ReplicaOptions, type Role, roleOf } from './options.ts';
import { DiskStore } from './store/disk-store.ts';

/**
 * Makes a replica for this process: a voter (`address`, or `id` and `peers`), a non-voting replica (`connect`),
 * or, with none of these, a cluster of one that opens no ports. Nothing is opened until `start()`.
 *
 * @throws ConfigurationError if an option is unknown, wrong, or at odds with another.
 */
export function createReplica(options: ReplicaOptions = {}): Stm {
  const role = roleOf(options);
  const dataDir = dataDirOf(options, role);
  const { failureModel, format, maxStateBytes, fresh, strict, bootstrap, logger, onError } = options;
  const settings: ReplicaSettings = {
    ...tuningOf(options),
    ...identityOf(role),
    failureModel,
    format,
    maxStateBytes,
    fresh,
    strict,
    bootstrap,
    logger,
    onError,
  };
  const stm: Stm = new Stm(settings, {
    transport: transportOf(role, options, () => stm),
    store: dataDir === undefined ? new MemoryStore() : new DiskStore(dataDir, logger),
    clock: nodeClock,
    console,
    heapBytes: heapBytes(),
  });
  return stm;
}

function identityOf(role: Role): Pick<ReplicaSettings, 'id' | 'members' | 'address' | 'joins'> {
  const { id } = role;
  if (role.kind !== 'voter') return { id, members: role.kind === 'embedded' ? [EMBEDDED] : [] };
  if (id !== null) return { id, members: role.peers.map(memberName) };
  return { id, members: [], address: memberName(role.address), joins: role.peers.length > 0 };
}

function transportOf(role: Role, options: ReplicaOptions, stm: () => Stm): Transport {
  if (role.kind === 'embedded') return NO_NETWORK;
  const silenceMs = silenceMsFor(tuningOf(options).suspectMs);
  const reporter = new Reporter(options, nodeClock);
  if (role.kind === 'voter') {
    return new VoterTransport({
      ...options,
      ...role,
      silenceMs,
      reporter,
      status: () => stm().status(),
      timings: () => replicaOf(stm()).timings,
      stm,
    });
  }
  return new ClientTransport({
    urls: [...role.urls],
    token: options.token,
    transports: websocketTo('client', options.tls),
    clock: nodeClock,
    silenceMs,
    reporter,
  });
}
