import type { Logger } from '../../ports.ts';
import type { Cause, Phase, Status } from './status.ts';

export type StatusListener = (status: Status) => void;

/** Tells listeners and the log when the status changes. It costs nothing while there are neither. */
export class StatusFeed {
  readonly #read: () => Status;
  readonly #report: (error: unknown) => void;
  readonly #listeners = new Set<{ listener: StatusListener }>();
  #latest: { status: Status; text: string } | undefined;
  #announced: Status | undefined;

  constructor(read: () => Status, report: (error: unknown) => void) {
    this.#read = read;
    this.#report = report;
  }

  /** The same object until something changes, as React's `useSyncExternalStore` requires. */
  current(): Status {
    const status = this.#read();
    const text = JSON.stringify(status);
    if (text !== this.#latest?.text) this.#latest = { status, text };
    return this.#latest.status;
  }

  subscribe(listener: StatusListener): () => void {
    const subscription = { listener };
    if (this.#listeners.size === 0) this.#announced = this.current();
    this.#listeners.add(subscription);
    return () => void this.#listeners.delete(subscription);
  }

  announce(): void {
    if (this.#listeners.size === 0 || this.current() === this.#announced) return;
    const status = this.current();
    this.#announced = status;
    for (const { listener } of [...this.#listeners]) {
      try {
        listener(status);
      } catch (error) {
        this.#report(error);
      }
    }
  }
}

function levelOf(phase: Phase, cause: Cause | null): keyof Logger {
  if (phase === 'stranded') return 'error';
  // A store that does not close is logged as an error of its own.
  if (cause && (phase === 'stopped' || phase === 'failed')) return 'debug';
  // Every start and every change of leader passes through these.
  const isRoutine =
    cause === 'electing' || ((phase === 'catchingUp' || phase === 'joining') && cause !== 'diskHangs');
  return cause === null || isRoutine ? 'info' : 'warn';
}

/** Logs what an operator would want to know of, and not each slot. */
export function statusLogger(logger: Logger): StatusListener {
  let logged = '';
  return ({ id, phase, role, leader, ballot, clusterId, format, reason, cause, waitingFor }) => {
    const details = {
      id,
      phase,
      role,
      leader,
      ballot,
      clusterId,
      format,
      ...(cause && { cause, waitingFor }),
    };
    const text = JSON.stringify([details, reason]);
    if (text === logged) return;
    logged = text;
    logger[levelOf(phase, cause)](details, reason ?? `The replica is ${phase}.`);
  };
}
