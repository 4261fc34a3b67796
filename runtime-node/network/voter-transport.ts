import type { Reporter } from '../../actors/link/reporter.ts';
import type { Transport, TransportListener } from '../../actors/ports.ts';
import type { Timings } from '../../actors/replica/status/histogram.ts';
import type { Status } from '../../actors/replica/status/status.ts';
import type { Format } from '../../machines/format-versions.ts';
import { isVoter, type ReplicaId } from '../../machines/vocabulary.ts';
import type { PeerAddress } from '../address.ts';
import type { ReplicaOptions } from '../options.ts';
import { ClientPort } from './client-port.ts';
import { Mesh } from './mesh/mesh.ts';
import { monitoringRoutes } from './monitoring.ts';
import { ObservationRoute, type Observed } from './observation.ts';

interface VoterTransportOptions
  extends Pick<ReplicaOptions, 'secret' | 'tls' | 'listenHost' | 'authorize' | 'origins' | 'maxClients'> {
  id: ReplicaId;
  address: PeerAddress;
  members: readonly string[];
  silenceMs: number;
  reporter: Reporter;
  status(): Status;
  timings?(): Timings;
  /** What the client port shows the visualizer. */
  observed?: Observed;
}

/** A voter's two ports as one transport. */
export class VoterTransport implements Transport {
  readonly mesh: Mesh;
  readonly clientPort: ClientPort | undefined;
  readonly #observation: ObservationRoute | undefined;

  constructor(options: VoterTransportOptions) {
    const { address, secret, tls, listenHost: host = address.host } = options;
    this.mesh = new Mesh({ ...options, secret, tls, host, port: address.replicaPort });
    if (address.clientPort === undefined) return;
    this.clientPort = new ClientPort({ ...options, tls, host, port: address.clientPort });
    const links = { replica: this.mesh.links, client: this.clientPort.links };
    for (const [path, route] of monitoringRoutes(options, links)) this.clientPort.routes.set(path, route);
    this.#observation = options.observed && new ObservationRoute(options.observed);
    if (this.#observation) this.clientPort.routes.set('/observation', this.#observation);
  }

  async open(listener: TransportListener): Promise<void> {
    try {
      // The mesh comes last, so that no peer hears from a voter that then fails to start.
      await this.clientPort?.open(listener);
      await this.mesh.open(listener);
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  send(to: ReplicaId, packet: Uint8Array): void {
    (isVoter(to) ? this.mesh : this.clientPort)?.links.send(to, packet);
  }

  broadcast(packet: Uint8Array): void {
    this.mesh.links.sendToAll(packet);
  }

  isBusy(peer: ReplicaId): boolean {
    return (isVoter(peer) ? this.mesh : this.clientPort)?.links.isBusy(peer) ?? false;
  }

  olderPeers(): ReplicaId[] {
    return this.clientPort?.olderClients() ?? [];
  }

  raiseFormat(format: Format): void {
    this.mesh.links.raiseFormat(format);
    this.clientPort?.links.raiseFormat(format);
  }

  async close(): Promise<void> {
    await Promise.all([this.mesh.close(), this.clientPort?.close()]);
    this.#observation?.close();
  }
}
