import type { StateValue } from 'xstate';
import type { Effect } from '../../machines/events.ts';
import { formatMessage } from '../../machines/format-message.ts';

/** One line for an effect, such as `to 1: accepted ballot=101 slot=3`. */
export function formatEffect(effect: Effect): string {
  if (effect.type === 'send') return `to ${effect.to}: ${formatMessage(effect.message)}`;
  if (effect.type === 'tell') return `tell: ${formatMessage(effect.signal)}`;
  if (effect.type === 'store') return `write ${effect.write}: ${formatMessage(effect.entry)}`;
  return formatMessage(effect);
}

function leavesOf(value: StateValue | undefined): string[] {
  if (typeof value !== 'object') return value === undefined ? [] : [value];
  return Object.entries(value).flatMap(([name, child]) => leavesOf(child).map((leaf) => `${name}.${leaf}`));
}

/** The active states, such as `routed.open`, with a space between parallel ones. */
export const formatState = (value: StateValue): string => leavesOf(value).join(' ');

/** Whether two pieces of plain data are equal, whatever the order of their keys. */
export function isSame(a: unknown, b: unknown): boolean {
  if (typeof a !== 'object' || typeof b !== 'object' || a === null || b === null) return a === b;
  const keys = Object.keys(a);
  return (
    keys.length === Object.keys(b).length &&
    keys.every((key) => isSame(Reflect.get(a, key), Reflect.get(b, key)))
  );
}
