// Vue and Svelte wrap ordinary objects in proxies of their own. Svelte's keeps writes to itself, so they would
// never reach the transaction. Vue's stops all tracking for good when an array method throws, as one does outside
// a transaction. So a handle gives the answers that make both leave an object unwrapped.

/** The key that Vue's `markRaw` sets. */
const VUE_SKIP = '__v_skip';

/** Svelte takes an object that has this key for one of its proxies. It does not export the symbol. */
export const isSvelteStateKey = (key: PropertyKey): boolean =>
  typeof key === 'symbol' && key.description === '$state';

/** What `handle` gives for a key that it neither has nor inherits. */
export function frameworkAnswer(key: PropertyKey, handle: unknown): unknown {
  if (key === VUE_SKIP) return true;
  return isSvelteStateKey(key) ? handle : undefined;
}
