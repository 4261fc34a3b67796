import { ConfigurationError } from '../../actors/errors.ts';
import type { Reporter } from '../../actors/link/reporter.ts';
import type { Roster, Transport, TransportListener } from '../../actors/ports.ts';
import type { Stm } from '../../actors/replica/api/stm.ts';
import type { Timings } from '../../actors/replica/status/histogram.ts';
import type { Status } from '../../actors/replica/status/status.ts';
import type { Format } from '../../machines/format-versions.ts';
import { foundingMembership } from '../../machines/membership.ts';
import { FIRST_NON_VOTER, isVoter, type ReplicaId } from '../../machines/vocabulary.ts';
import { isLoopback, memberName, type PeerAddress, parseAddress } from '../address.ts';
import type { ReplicaOptions } from '../options.ts';
import { ClientPort } from './client-port.ts';
import type { LinkTable } from './link-table.ts';
import { Mesh } from './mesh/mesh.ts';
import { serveOrder } from './mesh/orders.ts';
import { monitoringRoutes } from './monitoring.ts';
import { ObservationRoute } from './observation.ts';
import { json } from './routes.ts';
import { VoterDirectory } from './voter-directory.ts';

type PortOption = 'secret' | 'previousSecret' | 'tls' | 'listenHost' | 'authorize' | 'origins' | 'maxClients';

interface VoterTransportOptions extends Pick<ReplicaOptions, PortOption> {
  /** `null` if only the roster will tell. */
  id: ReplicaId | null;
  address: PeerAddress;
  /** All voters if `id` is given, else the addresses to join. */
  peers: readonly PeerAddress[];
  silenceMs: number;
  reporter: Reporter;
  status(): Status;
  timings?(): Timings;
  /** The replica that the visualizer watches and the command line gives orders to. */
  stm(): Stm;
}

/** What the options say, until the replica tells what its store says. */
function configuredRoster({ id, address, peers }: VoterTransportOptions): Roster {
  const founders = id === null ? [] : peers.map(memberName);
  const own = { id, address: memberName(address), since: 0 };
  return { own, epoch: 0, voters: foundingMembership(founders).voters, founders, clusterId: null };
}

/** A voter's two ports as one transport. */
export class VoterTransport implements Transport {
  readonly mesh: Mesh;
  readonly clientPort: ClientPort | undefined;
  readonly #options: VoterTransportOptions;
  readonly #observation: ObservationRoute;
  readonly #directory: VoterDirectory;
  #roster: Roster;
  #isOpen = false;
  // These ids are never reused, so a packet meant for one that has left cannot reach a newcomer.
  #nextNonVoterId: ReplicaId = FIRST_NON_VOTER;

  constructor(options: VoterTransportOptions) {
    const { id, address, peers, stm } = options;
    this.#options = options;
    this.#roster = configuredRoster(options);
    const roster = (): Roster => this.#roster;
    const newNonVoterId = (): ReplicaId => this.#nextNonVoterId++;
    const directory = new VoterDirectory(roster, address, id === null ? [] : peers);
    this.#directory = directory;
    this.#observation = new ObservationRoute(stm, directory);
    this.mesh = new Mesh({
      ...options,
      hints: peers.map(memberName),
      clientPort: address.clientPort ?? null,
      roster,
      newNonVoterId,
      met: (voter) => directory.note(voter.address, voter.clientPort),
      serveOperator: (wire) => serveOrder(wire, stm()),
    });
    if (address.clientPort === undefined) return;
    this.clientPort = new ClientPort({ ...options, ownId: () => roster().own.id, newNonVoterId });
    const { routes, links } = this.clientPort;
    for (const [path, route] of monitoringRoutes(options, { replica: this.mesh.links, client: links }))
      routes.set(path, route);
    routes.set('/voters', { reply: () => json(200, directory.list()) });
    routes.set('/observation', this.#observation);
  }

  setRoster(roster: Roster): void {
    const previous = this.#roster;
    this.#roster = roster;
    const addressesIn = ({ voters }: Roster): string[] => voters.map(({ address }) => address);
    this.#directory.forget(addressesIn(previous).filter((address) => !addressesIn(roster).includes(address)));
    if (this.#isOpen) this.mesh.follow(previous);
  }

  async open(listener: TransportListener): Promise<void> {
    const { address, secret, listenHost } = this.#options;
    const own = parseAddress(this.#roster.own.address);
    const host = listenHost ?? own.host;
    if (secret === undefined && !isLoopback(host)) {
      throw new ConfigurationError(
        `Option secret is required, because this voter has moved to ${memberName(own)}, which is not a loopback address.`,
      );
    }
    try {
      // The mesh comes last, so that no peer hears from a voter that then fails to start.
      if (address.clientPort !== undefined) await this.clientPort?.open(listener, host, address.clientPort);
      await this.mesh.open(listener, host, own.replicaPort);
      this.#isOpen = true;
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  send(to: ReplicaId, packet: Uint8Array): void {
    this.#tableOf(to)?.send(to, packet);
  }

  broadcast(packet: Uint8Array): void {
    this.mesh.links.sendToAll(packet);
  }

  isBusy(peer: ReplicaId): boolean {
    return this.#tableOf(peer)?.isBusy(peer) ?? false;
  }

  olderPeers(): ReplicaId[] {
    return this.clientPort?.olderClients() ?? [];
  }

  raiseFormat(format: Format): void {
    for (const table of [this.mesh.links, this.mesh.guests, this.clientPort?.links])
      table?.raiseFormat(format);
  }

  async close(): Promise<void> {
    await Promise.all([this.mesh.close(), this.clientPort?.close()]);
    this.#observation.close();
  }

  #tableOf(peer: ReplicaId): Pick<LinkTable, 'send' | 'isBusy'> | undefined {
    if (isVoter(peer)) return this.mesh.links;
    return this.mesh.guests.linkTo(peer) ? this.mesh.guests : this.clientPort?.links;
  }
}
