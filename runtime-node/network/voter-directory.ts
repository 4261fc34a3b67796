import type { Roster } from '../../actors/ports.ts';
import type { Epoch, ReplicaId } from '../../machines/vocabulary.ts';
import { memberName, type PeerAddress } from '../address.ts';

export interface VoterList {
  epoch: Epoch;
  /** `clientPort` is `null` for a voter that has none, and missing for one that has not been met. */
  voters: { id: ReplicaId; address: string; clientPort?: number | null | undefined }[];
}

/** Where today's voters have their client ports. Those are not in the log, so that they can change freely. */
export class VoterDirectory {
  readonly #roster: () => Roster;
  readonly #ownClientPort: number | null;
  readonly #clientPorts: Map<string, number | null>;

  constructor(roster: () => Roster, own: PeerAddress, peers: readonly PeerAddress[]) {
    this.#roster = roster;
    this.#ownClientPort = own.clientPort ?? null;
    this.#clientPorts = new Map(peers.map((peer) => [memberName(peer), peer.clientPort ?? null]));
  }

  /** Takes what a voter has said of itself in a handshake. Release 1 says neither. */
  note(address: string | undefined, clientPort: number | null | undefined): void {
    if (address !== undefined && clientPort !== undefined) this.#clientPorts.set(address, clientPort);
  }

  /** Call it with the addresses of the voters that have left. */
  forget(addresses: readonly string[]): void {
    for (const address of addresses) this.#clientPorts.delete(address);
  }

  list(): VoterList {
    const { own, epoch, voters } = this.#roster();
    return {
      epoch,
      voters: voters.map(({ id, address }) => ({
        id,
        address,
        clientPort: id === own.id ? this.#ownClientPort : this.#clientPorts.get(address),
      })),
    };
  }
}
