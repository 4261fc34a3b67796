import type { Cancel, Clock } from '../ports.ts';
import type { Stm } from '../replica/api/stm.ts';
import { ReplicaWatch } from './replica-watch.ts';
import type { Report } from './report.ts';

const MIN_INTERVAL_MS = 200;
const LINGER_MS = 3000;
const REPORTS_KEPT = 4;
const QUOTA = 3;

interface FeedPage {
  /** What to ask with next time. */
  cursor: number;
  reports: Report[];
}

/**
 * Serves one replica's reports to any number of watchers, who ask for them. However many ask, at most
 * five reports are made each second, and soon after the last question nothing is observed at all.
 */
export class ReportFeed {
  readonly #stm: Stm;
  readonly #clock: Pick<Clock, 'now' | 'after'>;
  #watch: ReplicaWatch | undefined;
  #reports: Report[] = [];
  #made = 0;
  #madeAtMs = Number.NEGATIVE_INFINITY;
  #cancelClosing: Cancel | undefined;

  constructor(stm: Stm, clock: Pick<Clock, 'now' | 'after'>) {
    this.#stm = stm;
    this.#clock = clock;
  }

  /** The reports made since `cursor`. A newcomer, or one who watched an earlier life, gets the latest. */
  read(cursor: number): FeedPage {
    const now = (): number => this.#clock.now();
    this.#watch ??= new ReplicaWatch(this.#stm, { now, quota: QUOTA });
    this.#cancelClosing?.();
    this.#cancelClosing = this.#clock.after(LINGER_MS, () => this.close());
    if (now() - this.#madeAtMs >= MIN_INTERVAL_MS) {
      this.#reports = [...this.#reports, this.#watch.report()].slice(-REPORTS_KEPT);
      this.#madeAtMs = now();
      this.#made++;
    }
    const missed = cursor > 0 && cursor <= this.#made ? this.#made - cursor : 1;
    return { cursor: this.#made, reports: missed > 0 ? this.#reports.slice(-missed) : [] };
  }

  /** Stops observing until the next `read`. */
  close(): void {
    this.#cancelClosing?.();
    this.#watch?.stop();
    this.#watch = undefined;
    this.#reports = [];
    this.#madeAtMs = Number.NEGATIVE_INFINITY;
  }
}
