import type { Report, Tally, TransactionReport } from '../../actors/observation/report.ts';
import { type BatchId, READER_MARK, type ReplicaId, type Slot } from '../../machines/vocabulary.ts';
import type { Bucket, Picture, ReplicaView, TransactionView } from './scene.ts';

export const BUCKETS_KEPT = 40;
const TRANSACTIONS_KEPT = 24;
const SLOTS_KEPT = 128;
const LIVES_KEPT = 256;

const EMPTY_BUCKET: Bucket = { commits: 0, aborts: 0, latencyCount: 0, latencyTotalMs: 0 };

function keepLatest(map: Map<unknown, unknown>, limit: number): void {
  for (const key of map.keys()) if (map.size > limit) map.delete(key);
}

/** Merges the reports of all replicas into one picture of bounded size. */
export class Board {
  readonly #bucketMs: number;
  readonly #replicas = new Map<ReplicaId, ReplicaView>();
  readonly #idsByLife = new Map<string, ReplicaId>();
  readonly #verdicts = new Map<Slot, Tally>();
  #transactions: readonly TransactionView[] = [];
  #buckets: readonly Bucket[] = [EMPTY_BUCKET];
  #bucketNumber: number | undefined;
  #totals = { commits: 0, aborts: 0 };
  /** Every replica reports the same verdicts, and each is counted once. */
  #countedThrough: Slot = 0;
  #clusterId: string | null = null;
  #picture: Picture | undefined;

  constructor(bucketMs: number) {
    this.#bucketMs = bucketMs;
  }

  get picture(): Picture {
    this.#picture ??= {
      replicas: [...this.#replicas.values()].sort((a, b) => a.id - b.id),
      transactions: this.#transactions,
      verdicts: new Map(this.#verdicts),
      buckets: this.#buckets,
      bucketMs: this.#bucketMs,
      totals: this.#totals,
    };
    return this.#picture;
  }

  update(id: ReplicaId, changes: Partial<Omit<ReplicaView, 'id'>>): void {
    const known = this.#replicas.get(id) ?? { id, report: undefined, absence: undefined, place: undefined };
    this.#replicas.set(id, { ...known, ...changes });
    this.#picture = undefined;
  }

  remove(id: ReplicaId): void {
    if (this.#replicas.delete(id)) this.#picture = undefined;
  }

  add(id: ReplicaId, report: Report): void {
    this.#noteCluster(report.status.clusterId);
    this.update(id, { report, absence: undefined });
    this.#idsByLife.set(report.life, id);
    keepLatest(this.#idsByLife, LIVES_KEPT);
    for (const tally of report.tallies) this.#count(tally);
    this.#fill({ latencyCount: report.latency.count, latencyTotalMs: report.latency.totalMs });
    this.#list(report.transactions);
  }

  /** Moves the charts on. What is added next counts as having happened at `nowMs`. */
  passTime(nowMs: number): void {
    const number = Math.floor(nowMs / this.#bucketMs);
    const passed = Math.min(number - (this.#bucketNumber ?? number), BUCKETS_KEPT);
    this.#bucketNumber = number;
    if (passed <= 0) return;
    this.#buckets = [...this.#buckets, ...Array<Bucket>(passed).fill(EMPTY_BUCKET)].slice(-BUCKETS_KEPT);
    this.#picture = undefined;
  }

  /** A cluster that is founded anew counts its slots from 1 again. */
  #noteCluster(clusterId: string | null): void {
    if (clusterId === null) return;
    if (this.#clusterId !== null && this.#clusterId !== clusterId) this.#forgetLog();
    this.#clusterId = clusterId;
  }

  #forgetLog(): void {
    this.#countedThrough = 0;
    this.#verdicts.clear();
    this.#transactions = [];
  }

  #count(tally: Tally): void {
    const { first, last } = tally;
    if (last <= this.#countedThrough) return;
    const share = (last - Math.max(first - 1, this.#countedThrough)) / (last - first + 1);
    const commits = Math.round(tally.commits * share);
    const aborts = Math.round(tally.aborts * share);
    this.#countedThrough = last;
    this.#totals = { commits: this.#totals.commits + commits, aborts: this.#totals.aborts + aborts };
    this.#fill({ commits, aborts });
    if (first === last) this.#verdicts.set(last, tally);
    keepLatest(this.#verdicts, SLOTS_KEPT);
  }

  #fill({ commits = 0, aborts = 0, latencyCount = 0, latencyTotalMs = 0 }: Partial<Bucket>): void {
    if (commits + aborts + latencyCount === 0) return;
    const bucket = this.#buckets.at(-1) ?? EMPTY_BUCKET;
    this.#buckets = this.#buckets.with(-1, {
      commits: bucket.commits + commits,
      aborts: bucket.aborts + aborts,
      latencyCount: bucket.latencyCount + latencyCount,
      latencyTotalMs: bucket.latencyTotalMs + latencyTotalMs,
    });
  }

  #list(reports: readonly TransactionReport[]): void {
    const known = new Set(this.#transactions.map(({ key }) => key));
    const added = reports
      .map((report) => ({
        ...report,
        key: `${report.batch}/${report.index}`,
        origin: this.#originOf(report.batch),
        winnerOrigin: this.#originOf(report.abort?.winner?.batch ?? ''),
      }))
      .filter(({ key }) => !known.has(key));
    if (added.length === 0) return;
    this.#transactions = [...added.reverse(), ...this.#transactions]
      .sort((a, b) => b.slot - a.slot)
      .slice(0, TRANSACTIONS_KEPT);
  }

  #originOf(batch: BatchId): ReplicaId | undefined {
    return this.#idsByLife.get(batch.slice(0, batch.indexOf('@')).replace(READER_MARK, ''));
  }
}
