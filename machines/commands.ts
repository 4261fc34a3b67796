import { FIRST_FORMAT, type Format } from './format-versions.ts';
import type { BatchId } from './vocabulary.ts';

// A command is an entry of the log that voters make. It is all in its name, such as `format!2`, and has no
// bytes and no session, so obeying one twice must do no harm. Release 1 refuses names of this form.

const RAISE_FORMAT = 'format!';

export const COMMAND_PATTERN = /^format![1-9]\d{0,2}$/;

export const isCommand = (batch: BatchId): boolean => batch.startsWith(RAISE_FORMAT);

export const commandToRaise = (format: Format): BatchId => `${RAISE_FORMAT}${format}`;

export const formatRaisedBy = (command: BatchId): Format => Number(command.slice(RAISE_FORMAT.length));

/**
 * The format of a packet or record that holds `batches`. One with a raise already has the new format, so
 * an older release can neither vote for the raise nor apply the log past it.
 */
export function formatToHold(batches: Iterable<BatchId>, inForce: Format = FIRST_FORMAT): Format {
  let format = inForce;
  for (const batch of batches) if (isCommand(batch)) format = Math.max(format, formatRaisedBy(batch));
  return format;
}
