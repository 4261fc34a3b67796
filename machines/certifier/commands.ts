import { FIRST_FORMAT, type Format } from '../format-versions.ts';
import { isChange, isWellFormedChange } from '../membership.ts';
import type { BatchId } from '../vocabulary.ts';

// A command is an entry of the log that voters make. It is all in its name, such as `format!2`, and has no
// bytes and no session, so obeying one twice must do no harm. Release 1 refuses names of this form.

const RAISE_FORMAT = 'format!';
const SET_LIMIT = 'limit!';
/** Ends the running garbage collection, or begins one. */
export const COMMAND_TO_COLLECT: BatchId = 'collect!';

const COMMAND_PATTERN = /^(format![1-9]\d{0,2}|collect!|limit!\d{1,15})$/;

export const isWellFormedCommand = (batch: BatchId): boolean =>
  COMMAND_PATTERN.test(batch) || isWellFormedChange(batch);

export const isCommand = (batch: BatchId): boolean =>
  isChange(batch) ||
  batch.startsWith(RAISE_FORMAT) ||
  batch === COMMAND_TO_COLLECT ||
  batch.startsWith(SET_LIMIT);

export const commandToRaise = (format: Format): BatchId => `${RAISE_FORMAT}${format}`;

/** Sets how large the shared objects may grow. 0 lifts the limit. */
export const commandToLimit = (bytes: number): BatchId => `${SET_LIMIT}${bytes}`;

/** Commands came with format 2. */
const formatNeededFor = (command: BatchId): Format =>
  command.startsWith(RAISE_FORMAT) ? Number(command.slice(RAISE_FORMAT.length)) : 2;

export type CommandEffect =
  /** Answered by `formatRaised`, unless that format is in force already. */
  { type: 'raiseFormat'; format: Format } | { type: 'collect' } | { type: 'setLimit'; bytes: number };

export function effectOfCommand(command: BatchId): CommandEffect {
  if (command === COMMAND_TO_COLLECT) return { type: 'collect' };
  if (command.startsWith(SET_LIMIT))
    return { type: 'setLimit', bytes: Number(command.slice(SET_LIMIT.length)) };
  return { type: 'raiseFormat', format: formatNeededFor(command) };
}

/**
 * The format of a packet or record that holds `batches`. One with a raise already has the new format, so
 * an older release can neither vote for the raise nor apply the log past it.
 */
export function formatToHold(batches: Iterable<BatchId>, inForce: Format = FIRST_FORMAT): Format {
  let format = inForce;
  for (const batch of batches) if (isCommand(batch)) format = Math.max(format, formatNeededFor(batch));
  return format;
}
