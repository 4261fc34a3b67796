/** The upper bounds of the buckets. A last one takes all that is longer. */
export const BUCKET_BOUNDS_MS: readonly number[] = [
  0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000,
];

/** Counts durations by size, in constant memory and without allocating. */
export class Histogram {
  /** By bucket, and not cumulative. */
  readonly counts = new Float64Array(BUCKET_BOUNDS_MS.length + 1);
  sumMs = 0;

  add(durationMs: number): void {
    let bucket = 0;
    while (durationMs > (BUCKET_BOUNDS_MS[bucket] ?? Number.POSITIVE_INFINITY)) bucket++;
    this.counts[bucket] = (this.counts[bucket] ?? 0) + 1;
    this.sumMs += durationMs;
  }
}

/** How long the commits and the synced writes of one replica have taken. */
export interface Timings {
  commit: Histogram;
  sync: Histogram;
}
