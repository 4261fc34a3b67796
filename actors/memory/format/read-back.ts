import { messageOf } from '../../errors.ts';
import { NotShareableError } from '../api/errors.ts';

/** Runs `decode` on bytes that were just encoded, so that none are sent or stored that cannot be read. */
export function readBack<T>(path: string, decode: () => T): T {
  try {
    return decode();
  } catch (cause) {
    const problem = `it could not be decoded again (${messageOf(cause)}). Look for a codec that cannot read its own data, or a built-in object whose methods were replaced`;
    throw Object.assign(new NotShareableError(path, problem), { cause });
  }
}
