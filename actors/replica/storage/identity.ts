// Decides whether a replica, as it is configured, may use a store, and as whom.
import { type Membership, memberWithId } from '../../../machines/membership.ts';
import { ClusterMismatchError, ConfigurationError, RemovedError } from '../../errors.ts';
import type { Identity } from './records.ts';

export type Claim = Pick<Identity, 'id' | 'members' | 'failureModel'>;

/** How a replica finds its id when its options name none. */
export interface Enrolment {
  address: string;
  /** What it does with an empty store. */
  start: 'found' | 'join' | 'refuse';
}

/** The one member of a cluster that opens no ports. */
export const EMBEDDED = 'embedded';

const isEmbedded = ({ members }: Claim): boolean => members.length === 1 && members[0] === EMBEDDED;

const nameOf = (id: number | null): string => (id === null ? 'a non-voting replica' : `replica ${id}`);

function refuse(what: string, remedy = 'Correct the configuration or use another data folder.'): never {
  throw new ClusterMismatchError(`The stored data ${what}. ${remedy} Nothing was changed.`);
}

export const removalOf = (id: number | null): RemovedError =>
  new RemovedError(
    `Replica ${id} was removed from its cluster, and has stopped. To make it a voter again, start it with an empty data folder, \`address\` and \`join\`.`,
  );

/** A store that never got as far as a cluster holds nothing that a corrected configuration could harm. */
const isInUse = (stored: Identity | undefined): stored is Identity =>
  !!stored && !!(stored.cluster || stored.seed);

function claimForEmptyStore(claim: Claim, { address, start }: Enrolment): Claim {
  if (start === 'found') return { ...claim, id: 0, members: [address] };
  if (start === 'join') return claim;
  throw new ConfigurationError(
    'The data folder holds no cluster. Beside `address`, pass `join` to enter one, or `bootstrap: true` to found one.',
  );
}

/** The claim under which a replica uses the store that `stored` describes. Throws if it may not. */
export function claimFor(
  stored: Identity | undefined,
  claim: Claim,
  enrolment: Enrolment | undefined,
): Claim {
  if (stored?.isRemoved) throw removalOf(stored.id);
  if (enrolment && !isInUse(stored)) return claimForEmptyStore(claim, enrolment);
  if (!stored) return claim;
  const takesStoredId = enrolment !== undefined || (isEmbedded(claim) && stored.id !== null);
  if (!takesStoredId && stored.id !== claim.id)
    refuse(`belongs to ${nameOf(stored.id)}, but this is ${nameOf(claim.id)}`);
  if (stored.id === null || !isInUse(stored)) return claim;
  if (stored.failureModel !== claim.failureModel)
    refuse(`has the failure model ${stored.failureModel}, but this replica has ${claim.failureModel}`);
  return { ...claim, id: stored.id, members: stored.members };
}

/** Throws unless the configured list of voters fits. It takes the log to tell whether they have changed. */
export function checkMembers(identity: Identity, claim: Claim, membership: Membership | null): void {
  if (claim.id === null || identity.id === null) return;
  const addresses = membership?.voters.map(({ address }) => address) ?? identity.members;
  const [stored, given] = [addresses.join(', '), claim.members.join(', ')];
  const hasChanged = membership !== null || identity.since !== undefined;
  const isAlone = membership?.voters.length === 1 && memberWithId(membership, identity.id) !== undefined;
  if (hasChanged ? isAlone || !isEmbedded(claim) : stored === given) return;
  refuse(
    `has the member list [${stored}], but this replica has [${given}]`,
    'Start it with that list, or with only its own `address` in place of `id` and `peers`, which moves the voter there. Keep the data folder.',
  );
}
