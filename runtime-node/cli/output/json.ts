import { PaxosStmError } from '../../../actors/errors.ts';

/** JSON for ordinary values. What JSON lacks is spelled out instead of being dropped. */
export function jsonOf(value: unknown): string {
  try {
    return JSON.stringify(value, replacer, 2);
  } catch (cause) {
    const message = 'This value has a cycle, or is too deep or too large for JSON. Leave out --json.';
    throw new PaxosStmError('NOT_JSON', message, { cause });
  }
}

function replacer(this: object, key: string, converted: unknown): unknown {
  // A Buffer has been through its own toJSON by now.
  const original: unknown = Reflect.get(this, key);
  const value = ArrayBuffer.isView(original) ? original : converted;
  if (value === undefined) return null;
  if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value)))
    return String(value);
  if (value instanceof Map) {
    return [...value.keys()].every((name) => typeof name === 'string')
      ? Object.fromEntries(value)
      : [...value];
  }
  return value instanceof Set || ArrayBuffer.isView(value) ? Array.from(Object(value)) : value;
}
