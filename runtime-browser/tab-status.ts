import type { Status } from '../actors/replica/status/status.ts';
import type { SeatStatus } from './tabs/seat.ts';

/** `id` and `role` are those of the tab's foremost seat: the leader's if it hosts that, else its first. */
export interface TabStatus extends Status {
  /** The voters that this tab hosts. Empty in a joined tab, and in a tab for which no seat is left. */
  seats: SeatStatus[];
}

const hasHungDisk = ({ cause }: SeatStatus): boolean => cause === 'diskHangs';

/** It sees a proposal that is not being stored, of which the page's replica hears nothing. */
const seesStandstill = (seat: SeatStatus): boolean =>
  seat.phase === 'suspended' && (hasHungDisk(seat) || seat.cause === 'notStored');

/** A seat knows better than the page's replica why the cluster does not answer. */
function troubleOf(own: Status, seats: SeatStatus[]): Partial<Status> {
  if (own.phase === 'failed' || own.phase === 'stopped') return {};
  const ended = seats.find(({ phase }) => phase === 'stranded' || phase === 'failed');
  if (ended && own.reason !== null) return { reason: ended.reason };
  const standstill = seats.find(seesStandstill);
  const witness = seats.find(hasHungDisk) ?? standstill;
  if (!witness) return {};
  return {
    phase: standstill && own.phase === 'running' ? 'suspended' : own.phase,
    cause: witness.cause,
    reason: `Seat ${witness.id}: ${witness.reason}`,
  };
}

export function tabStatusOf(own: Status, seats: SeatStatus[]): TabStatus {
  const { id, role } = seats.find((seat) => seat.role === 'leader') ?? seats[0] ?? own;
  return { ...own, id, role, ...troubleOf(own, seats), seats };
}
