import { messageOf, PaxosStmError } from '../actors/errors.ts';

/** The page lacks a browser feature that replicas need, or is not allowed to use it. */
export class UnsupportedEnvironmentError extends PaxosStmError {
  override name = 'UnsupportedEnvironmentError';
  constructor(message: string, options?: ErrorOptions) {
    super('UNSUPPORTED_ENVIRONMENT', message, options);
  }
}

function remedy(): string {
  if (typeof isSecureContext === 'undefined') {
    return 'This is not a browser: call start() on the client only, or use paxos-stm/node.';
  }
  return isSecureContext
    ? 'Use a current browser, and let this site store data.'
    : 'This origin is not secure: serve the page over HTTPS, or from localhost.';
}

export async function checkEnvironment(): Promise<void> {
  const features = {
    'Web Locks': globalThis.navigator?.locks,
    IndexedDB: globalThis.indexedDB,
    BroadcastChannel: globalThis.BroadcastChannel,
  };
  const missing = Object.entries(features).flatMap(([name, feature]) => (feature ? [] : name));
  if (missing.length > 0) {
    throw new UnsupportedEnvironmentError(`A replica needs ${missing.join(' and ')}. ${remedy()}`);
  }
  // A sandboxed frame, or a site whose storage is blocked, has the features but may not use them.
  await navigator.locks.query().catch((cause: unknown) => {
    const message = `A replica needs Web Locks, which this page may not use (${messageOf(cause)}). ${remedy()}`;
    throw new UnsupportedEnvironmentError(message, { cause });
  });
}

/**
 * Asks the browser never to evict this origin's data, and resolves with whether it agreed.
 * Some browsers ask the user, so call it in response to a click.
 */
export async function persistStorage(): Promise<boolean> {
  return (await globalThis.navigator?.storage?.persist?.()) ?? false;
}
