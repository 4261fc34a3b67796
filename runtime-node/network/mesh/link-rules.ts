// Which of those who know the secret get a link, and which of two links under one id is kept.
// Either side may have missed changes of the voters, so a peer that the roster does not list is let in.
import { printable } from '../../../actors/link/handshake.ts';
import type { Roster } from '../../../actors/ports.ts';
import type { Epoch, ReplicaId } from '../../../machines/vocabulary.ts';
import type { Introduced, Objection } from './handshake.ts';

/** A voter at the other end of a link. */
export interface LinkedVoter extends Introduced {
  id: ReplicaId;
  /** The address that was dialled, or from which the call came. */
  seenAt: string;
  /** Whether the link was dialled by the one of the two that `dialsFirst`. */
  isPreferred: boolean;
}

interface Seniority {
  id: ReplicaId | null;
  since: Epoch;
}

/** Of two voters the newer dials, as the older may not have heard of it. Among founders that is the higher id. */
export function dialsFirst(one: Seniority, other: Seniority): boolean {
  if (one.id === null || other.id === null) return one.id === null;
  return one.since === other.since ? one.id > other.id : one.since > other.since;
}

export const notNow = (reason: string): Objection => ({ refused: 'busy', reason });
const mismatch = (reason: string): Objection => ({ refused: 'mismatch', reason: printable(reason) });

export const hasOtherClusterId = ({ clusterId }: Roster, peer: Introduced): boolean =>
  clusterId !== null && peer.clusterId !== null && clusterId !== peer.clusterId;

const hasOtherFounders = ({ founders }: Roster, { members }: Introduced): boolean =>
  founders.length > 0 && members.length > 0 && founders.join() !== members.join();

/** Whether the peer seems to be of another cluster, or set up to found another. */
function isStranger(roster: Roster, peer: Introduced): boolean {
  const haveClusters = roster.clusterId !== null && peer.clusterId !== null;
  return haveClusters ? hasOtherClusterId(roster, peer) : hasOtherFounders(roster, peer);
}

/** Why there can be no link to `peer`, whichever of the two has dialled. */
export function objectionTo(peer: Introduced, roster: Roster): Objection | undefined {
  if (hasOtherClusterId(roster, peer)) {
    // One of them has kept its folder through a restore. The replicas find out which, and that one stops.
    const areFoundersAlike = roster.epoch === 0 && peer.epoch === 0 && !hasOtherFounders(roster, peer);
    if (areFoundersAlike && peer.from !== null && roster.own.id !== null) return undefined;
    return mismatch(
      `they belong to different clusters, ${[roster.clusterId, peer.clusterId].sort().join(' and ')}. ` +
        'Correct the addresses, or remove the voter whose address has gone to the other cluster',
    );
  }
  if (peer.from === null) return undefined;
  const listed = roster.voters.find(({ id }) => id === peer.from);
  // A voter that has lost its folder knows neither its cluster nor since when it votes.
  if (listed && peer.clusterId !== null && peer.since < listed.since) {
    const reason = `replica ${peer.from} was removed, and its id has gone to a newer voter. To join again, start it with address, join and an empty data folder`;
    return { ...mismatch(reason), stop: 'replaced' };
  }
  return peer.from === roster.own.id
    ? mismatch(`both are replica ${peer.from}. Stop one of the two, and give every voter its own id`)
    : undefined;
}

/** Until the voters first change, the ids are positions in `peers`, so a caller's must fit the listener's. */
export function misfitOf(peer: Introduced, to: ReplicaId | null, roster: Roster): Objection | undefined {
  const { from, members } = peer;
  const { own, founders } = roster;
  if (from === null || to === null || peer.epoch > 0 || roster.epoch > 0) return undefined;
  if (to === own.id && from < founders.length) return undefined;
  return mismatch(
    `replica ${from} of [${members.join(', ')}] dialled replica ${to}, and reached ` +
      `replica ${own.id} of [${founders.join(', ')}]. Give every voter the same peers`,
  );
}

/** Which of two links under one id stays. Two processes of one voter are `rivals`: the first stays if it is alive. */
export function contest(
  holder: LinkedVoter,
  newcomer: LinkedVoter,
  roster: Roster,
): 'holder' | 'newcomer' | 'rivals' {
  // When two voters dial each other at once, both must give up the same link.
  if (newcomer.life !== undefined && newcomer.life === holder.life)
    return holder.isPreferred && !newcomer.isPreferred ? 'holder' : 'newcomer';
  if (newcomer.clusterId === null) return 'rivals';
  if (isStranger(roster, newcomer)) return 'holder';
  if (isStranger(roster, holder) || newcomer.since > holder.since) return 'newcomer';
  return newcomer.since < holder.since ? 'holder' : 'rivals';
}

export const idInUse = ({ id, seenAt }: LinkedVoter): Objection => ({
  ...mismatch(
    `another process is already running as replica ${id}, connected from ${seenAt}. Stop one of the two, and give every voter its own id`,
  ),
  stop: 'duplicate',
});
