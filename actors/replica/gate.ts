/** Holds back the calls that are made before recovery has finished. */
export class Gate {
  readonly #waiting = new Set<() => void>();
  #admitsNewcomers = false;

  /** `call` must reject at once if `signal` has fired, which is how a waiting call ends early. */
  pass<T>(call: () => Promise<T>, options: { signal?: AbortSignal } | undefined): Promise<T> {
    const signal = options?.signal;
    if (this.#admitsNewcomers || (signal && (!(signal instanceof AbortSignal) || signal.aborted)))
      return call();
    return new Promise<void>((resolve) => {
      const proceed = (): void => {
        this.#waiting.delete(proceed);
        signal?.removeEventListener('abort', proceed);
        resolve();
      };
      this.#waiting.add(proceed);
      signal?.addEventListener('abort', proceed);
    }).then(call);
  }

  admitNewcomers(): void {
    this.#admitsNewcomers = true;
  }

  open(): void {
    this.admitNewcomers();
    for (const proceed of this.#waiting) proceed();
  }
}
