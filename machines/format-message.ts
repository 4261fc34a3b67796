import type { Message } from './messages.ts';

function formatField(value: unknown): string {
  if (value instanceof Uint8Array) return `<${value.length} bytes>`;
  if (Array.isArray(value)) return `[${value.map(formatField).join(' ')}]`;
  if (typeof value === 'object' && value !== null) return `{${formatFields(value)}}`;
  // Anything but a plain word is quoted, so that a peer's text cannot forge a line of a log.
  return typeof value === 'string' && /^[\w@#.:-]+$/.test(value) ? value : JSON.stringify(value);
}

const formatFields = (fields: object): string =>
  Object.entries(fields)
    .map(([name, value]) => `${name}=${formatField(value)}`)
    .join(' ');

/** One line for a message, event or effect, such as `accept slot=3 ballot=101 value=[k3f@0#2]`. */
export function formatMessage({ type, ...fields }: Message | { type: string }): string {
  return `${type} ${formatFields(fields)}`.trimEnd();
}
