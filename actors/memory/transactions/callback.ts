import type { MemoryHost } from '../contract.ts';

/** Runs a user's callback, and reports what it throws or rejects with. */
export function runCallback(host: MemoryHost, callback: () => unknown): void {
  try {
    const result = callback();
    if (result instanceof Promise) result.catch((error) => host.report(error));
  } catch (error) {
    host.report(error);
  }
}
