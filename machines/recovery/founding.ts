import type { Trust } from '../events.ts';
import { FIRST_FORMAT, type Format } from '../format-versions.ts';
import type { Cluster, Received, Seed, VoteMark } from '../messages.ts';
import { type FailureModel, majorityOf, type ReplicaId } from '../vocabulary.ts';

// How voters with empty stores agree to begin a cluster, and how strangers are told apart.

/** What a voter says of itself. */
export interface Profile {
  /** Names its store since it was last empty. A wiped store gets a new one. */
  token: string;
  members: string[];
  failureModel: FailureModel;
  bootstrap: boolean;
  seed: Seed | null;
  cluster: Cluster | null;
  lostMemory: boolean;
  /** The newest format that it lets the cluster take. */
  accepts: Format;
}

export interface Acquaintance extends Profile {
  id: ReplicaId;
  /** The latest vote of this replica that it has heard of. */
  witnessed?: VoteMark;
  /** It has heard of a change of the voters, after which lists of addresses prove nothing. */
  knowsOfChange?: true;
}

export function acquaintanceOf(introduction: Received<'introduction'>): Acquaintance {
  const { from, token, members, failureModel, bootstrap, seed, cluster, lostMemory } = introduction;
  const { accepts = FIRST_FORMAT, witnessed, directory } = introduction;
  const profile = { token, members, failureModel, bootstrap, seed, cluster, lostMemory, accepts };
  return { id: from, ...profile, ...(witnessed && { witnessed }), ...(directory && { knowsOfChange: true }) };
}

/** Why `own` and `peer` cannot belong to one cluster, if they cannot. A non-voter has no members. */
export function differenceBetween(own: Profile, peer: Acquaintance): string | undefined {
  const differs = (what: string, ours: string, theirs: string): string =>
    `Replica ${peer.id} has the ${what} ${theirs}, but this replica has ${ours}.`;
  if (own.members.length > 0) {
    const [ours, theirs] = [own.members.join(', '), peer.members.join(', ')];
    if (ours !== theirs && !peer.knowsOfChange) return differs('member list', `[${ours}]`, `[${theirs}]`);
    if (own.failureModel !== peer.failureModel)
      return differs('failure model', own.failureModel, peer.failureModel);
  }
  if (!peer.cluster) return undefined;
  if (own.cluster) {
    return own.cluster.id === peer.cluster.id
      ? undefined
      : differs('cluster id', own.cluster.id, peer.cluster.id);
  }
  if (own.seed && own.seed.digest !== peer.cluster.seed?.digest) {
    return `This replica holds a restored backup, but replica ${peer.id} runs a cluster that did not start from it.`;
  }
  return undefined;
}

/**
 * Who founds the cluster, given the voters that have met: nobody while one has had state, else one that
 * holds a restored backup, else the lowest. Without all voters it takes a majority and `bootstrap`.
 */
export function founderAmong(
  met: Acquaintance[],
  voters: number,
  mayBootstrap: boolean,
): ReplicaId | undefined {
  if (met.some(({ cluster, lostMemory }) => cluster !== null || lostMemory)) return undefined;
  const seeded = met.filter(({ seed }) => seed !== null);
  let candidates = seeded.length > 0 ? seeded : met;
  if (met.length < voters) {
    if (!mayBootstrap || met.length < majorityOf(voters)) return undefined;
    candidates = candidates.filter(({ bootstrap }) => bootstrap);
  }
  return candidates.length > 0 ? Math.min(...candidates.map(({ id }) => id)) : undefined;
}

export function newCluster(id: string, own: Profile, met: Acquaintance[]): Cluster {
  const { members, failureModel, seed } = own;
  const founders = members.map((_, voter) => met.find((peer) => peer.id === voter)?.token ?? null);
  // A restored state brings its own format, which only the log can raise.
  const format = seed ? FIRST_FORMAT : Math.min(...met.map(({ accepts }) => accepts));
  return { id, members, failureModel, founders, seed, ...(format > FIRST_FORMAT && { format }) };
}

/** A store that is still as it was at the founding has never voted, so it has nothing to make up for. */
export const founderTrust = (
  cluster: Cluster,
  id: ReplicaId,
  own: Profile,
  met: Acquaintance[],
): Trust | null =>
  cluster.founders[id] === own.token && !own.lostMemory && !met.some(({ witnessed }) => witnessed)
    ? { ballot: 0, through: cluster.seed?.slot ?? 0 }
    : null;
