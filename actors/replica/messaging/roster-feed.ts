import { memberWithId } from '../../../machines/membership.ts';
import type { Cluster } from '../../../machines/messages.ts';
import type { RecoveryContext } from '../../../machines/recovery/rules.ts';
import { hasDropped, newestVoters } from '../../../machines/recovery/voters.ts';
import { isVoter } from '../../../machines/vocabulary.ts';
import type { Transport } from '../../ports.ts';

/** Tells the transport who this replica is and who the voters are, whenever either has changed. */
export class RosterFeed {
  readonly #transport: Transport;
  #told: (Pick<RecoveryContext, 'id' | 'since' | 'directory'> & { cluster: Cluster | null }) | undefined;
  readonly #listed: string | undefined;
  #address: string | undefined;

  /** `listed` is its address in the list of peers that it was started with. */
  constructor(transport: Transport, listed: string | undefined) {
    this.#listed = listed;
    this.#transport = transport;
  }

  /** `cluster` is the stored one, which the machines hear of only after the transport is open. */
  update(context: RecoveryContext, cluster: Cluster | null): void {
    const { id, since, directory, own } = context;
    const told = this.#told;
    if (told?.id === id && told.since === since && told.directory === directory && told.cluster === cluster)
      return;
    this.#told = { id, since, directory, cluster };
    const { epoch, voters } = newestVoters({ ...context, own: { ...own, cluster } });
    const recorded = directory && !hasDropped(directory, context) ? memberWithId(directory, id) : undefined;
    // It cannot move once it listens.
    this.#address ??= context.address ?? recorded?.address ?? this.#listed;
    if (this.#address === undefined) return;
    this.#transport.setRoster?.({
      own: { id: isVoter(id) ? id : null, address: this.#address, since },
      epoch,
      voters,
      founders: cluster?.members ?? own.members,
      clusterId: cluster?.id ?? null,
    });
  }
}
