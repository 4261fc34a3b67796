import { ClusterMismatchError } from '../../errors.ts';
import type { Identity } from './records.ts';

export type Claim = Pick<Identity, 'id' | 'members' | 'failureModel'>;

const nameOf = (id: number | null): string => (id === null ? 'a non-voting replica' : `replica ${id}`);

/** Throws unless a replica configured as `claim` may use the store that `stored` describes. */
export function checkOwnership(stored: Identity, claim: Claim): void {
  const refuse = (what: string): never => {
    throw new ClusterMismatchError(
      `The stored data ${what}. Correct the configuration or use another data folder; nothing was changed.`,
    );
  };
  if (stored.id !== claim.id) refuse(`belongs to ${nameOf(stored.id)}, but this is ${nameOf(claim.id)}`);
  // A store that never got as far as a cluster holds nothing that a corrected configuration could harm.
  if (claim.id === null || (!stored.cluster && !stored.seed)) return;
  const [storedMembers, members] = [stored.members.join(', '), claim.members.join(', ')];
  if (storedMembers !== members)
    refuse(`has the member list [${storedMembers}], but this replica has [${members}]`);
  if (stored.failureModel !== claim.failureModel) {
    refuse(`has the failure model ${stored.failureModel}, but this replica has ${claim.failureModel}`);
  }
}
