// The sentences in which status, errors and the log speak of upgrades and divergence.

import { NEWEST_FORMAT } from '../../../machines/format-versions.ts';
import type { Holdout } from '../../../machines/messages.ts';
import type { Dissenter } from '../../../machines/recovery/dissent.ts';
import type { RecoveryContext } from '../../../machines/recovery/rules.ts';
import { holdoutsOf } from '../../../machines/recovery/upgrade.ts';
import type { ReplicaId } from '../../../machines/vocabulary.ts';
import { messageOf } from '../../errors.ts';

const HOLDOUT_CAUSES: Record<Holdout['cause'], string> = {
  older: 'runs an older release',
  held: 'holds the format back with its `format` option',
  absent: 'has not been heard from',
  clients: 'serves a non-voter or tab that is older, holds the format back, or has yet to say',
};

/** Who keeps the format from rising, or `null` if nobody is known to. */
export function explainHoldouts(context: RecoveryContext): string | null {
  const causes = holdoutsOf(context).map(({ id, cause }) => `replica ${id} ${HOLDOUT_CAUSES[cause]}`);
  const isHeldHere = context.own.members.length === 0 && context.own.accepts < NEWEST_FORMAT;
  if (isHeldHere && context.upgrade.inForce < NEWEST_FORMAT)
    causes.unshift(`this replica ${HOLDOUT_CAUSES.held}`);
  return causes.length > 0 ? causes.join('; ') : null;
}

export const explainRefusedPacket = (from: ReplicaId, error: unknown): string =>
  `A packet from replica ${from} was refused. ${messageOf(error)}`;

export function explainDivergence(dissenters: readonly Dissenter[]): string {
  const others = dissenters.map(({ id, slot }) => `replica ${id} (by slot ${slot})`).join(' and ');
  return (
    `This replica's state differs from that of ${others}, so it commits nothing. ` +
    'Keep a copy of every data folder, decide which state is right, and start each replica that has the other one with an empty folder.'
  );
}
