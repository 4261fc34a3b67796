import type { Roster } from '../../../actors/ports.ts';
import { EMBEDDED } from '../../../actors/replica/storage/identity.ts';
import type { ReplicaId } from '../../../machines/vocabulary.ts';
import { dialsFirst } from './link-rules.ts';

/** An address at which a link is wanted. */
export interface DialTarget {
  address: string;
  /** Whom the roster lists there, if anyone. */
  id: ReplicaId | null;
  /** Otherwise the other end is expected to dial, or is only a hint, and is tried at leisure. */
  isUrgent: boolean;
}

/**
 * The listed voters that have no link. While there are any, or this replica is no voter yet, the `hints` are
 * added: the voters that it knows may all have left, and one of those addresses may lead to today's.
 */
export function dialTargets(
  { own, voters }: Roster,
  hints: readonly string[],
  isLinked: (id: ReplicaId) => boolean,
): DialTarget[] {
  const isJoining = own.id === null;
  const missing = voters
    .filter(({ id }) => id !== own.id && !isLinked(id))
    .map((voter) => ({ address: voter.address, id: voter.id, isUrgent: dialsFirst(own, voter) }));
  const unlisted = hints
    .filter((hint) => !voters.some(({ address }) => address === hint))
    .map((address) => ({ address, id: null, isUrgent: isJoining }));
  return [...missing, ...(isJoining || missing.length > 0 ? unlisted : [])].filter(
    ({ address }) => address !== own.address && address !== EMBEDDED,
  );
}
