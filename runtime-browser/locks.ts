export type Release = () => Promise<void>;

const isInterruption = (error: unknown): boolean =>
  error instanceof DOMException && (error.name === 'AbortError' || error.name === 'TimeoutError');

/** Takes a Web Lock until it is released or stolen. Resolves with `undefined` if `options` gave up on it. */
export function takeLock(
  name: string,
  options: LockOptions = {},
  onStolen?: () => void,
): Promise<Release | undefined> {
  return new Promise((resolve, reject) => {
    let isHeld = false;
    const hold = (lock: Lock | null) =>
      new Promise<void>((release) => {
        isHeld = lock !== null;
        if (!lock) release();
        const releaseAndWait = (): Promise<void> => {
          release();
          return ended;
        };
        resolve(lock ? releaseAndWait : undefined);
      });
    const ended: Promise<void> = navigator.locks.request(name, options, hold).then(
      () => undefined,
      (error: unknown) => {
        if (isHeld) onStolen?.();
        else if (isInterruption(error)) resolve(undefined);
        else reject(error);
      },
    );
  });
}

/** What follows `prefix` in the names of the locks that any tab holds. */
export async function locksUnder(prefix: string): Promise<string[]> {
  const { held = [] } = await navigator.locks.query();
  return held.flatMap(({ name = '' }) => (name.startsWith(prefix) ? name.slice(prefix.length) : []));
}
