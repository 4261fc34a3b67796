import type { Status } from '../../actors/replica/status/status.ts';
import type { ReplicaId } from '../../machines/vocabulary.ts';

// Decides which tab should host which seat, that is, which voter.

/** A tab goes by the id of its own non-voting replica. */
export type TabId = ReplicaId;

/** A seat that a tab has taken, or is taking. */
export interface SeatClaim {
  id: ReplicaId;
  role: Status['role'];
  /** Its replica has loaded, and takes packets. */
  isListening: boolean;
}

export interface Occupancy {
  tab: TabId;
  claims: readonly SeatClaim[];
}

interface Move {
  seat: ReplicaId;
  to: TabId;
}

/**
 * Who should take which seat next, given the tabs that respond. All tabs work this out alike and act on
 * their own part. If their views differ, the fence in each seat's database still leaves it one holder.
 */
export function nextMoves(tabs: readonly Occupancy[], seatCount: number): Move[] {
  const loads = tabs.map(({ tab, claims }) => ({ tab, claims, count: claims.length }));
  const leastBusyFirst = () => loads.sort((a, b) => a.count - b.count || a.tab - b.tab);
  const claims = tabs.flatMap((occupancy) => occupancy.claims);

  const moves: Move[] = [];
  for (let seat = 0; seat < seatCount; seat++) {
    const [taker] = leastBusyFirst();
    if (!taker || claims.some(({ id }) => id === seat)) continue;
    taker.count++;
    moves.push({ seat, to: taker.tab });
  }
  // Occupied seats move one at a time, and never the leader's, so that commits go on meanwhile.
  const isSettled =
    claims.length === seatCount && claims.every(({ role }) => role === 'leader' || role === 'follower');
  if (moves.length > 0 || !isSettled) return moves;

  const [taker, giver] = [leastBusyFirst().at(0), loads.at(-1)];
  const spare = giver?.claims.findLast(({ role }) => role !== 'leader');
  return taker && giver && spare && giver.count - taker.count > 1 ? [{ seat: spare.id, to: taker.tab }] : [];
}
