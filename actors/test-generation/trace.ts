import type { Effect, ReplicaEvent } from '../../machines/events.ts';
import { formatMessage } from '../../machines/format-message.ts';
import { PaxosStmError } from '../errors.ts';
import { formatEffect } from './notation.ts';

export interface Exchange {
  event: ReplicaEvent;
  effects: readonly Effect[];
}

/** A machine did what its rules forbid, or left out what they require. The message holds the trace. */
export class RuleBrokenError extends PaxosStmError {
  override name = 'RuleBrokenError';
  constructor(machine: string, input: unknown, trace: readonly Exchange[], breaches: readonly string[]) {
    const lines = trace.flatMap(({ event, effects }) => [
      `> ${formatMessage(event)}`,
      ...effects.map((effect) => `    ${formatEffect(effect)}`),
    ]);
    const heading = `The ${machine} broke its rules at the last step of this trace.`;
    super('RULE_BROKEN', [heading, `input ${JSON.stringify(input)}`, ...lines, ...breaches].join('\n'));
  }
}
