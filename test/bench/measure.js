import { setImmediate } from 'node:timers/promises';

/** Latencies fall into buckets that are 2% wide, from 0.1 µs up. */
const BUCKETS = 1100;
const SMALLEST_MS = 1e-4;
const BUCKETS_PER_E = 1 / Math.log(1.02);
const YIELD_EVERY_MS = 10;

/**
 * Keeps `callers` operations in flight, and counts those acknowledged in the `durationMs` after `warmUpMs`.
 * The ones still under way at the end add to the latencies, since they may be the slowest.
 */
export async function measure(operation, { callers, warmUpMs, durationMs }) {
  const histogram = new Float64Array(BUCKETS);
  const from = performance.now() + warmUpMs;
  const until = from + durationMs;
  let [count, longestStallMs, lastAcknowledged] = [0, 0, from];
  let yieldAt = 0;
  let pause = null;

  async function call() {
    for (let began = performance.now(); began < until; ) {
      await operation();
      const now = performance.now();
      if (now >= from) {
        const bucket = Math.log(Math.max(now - began, SMALLEST_MS) / SMALLEST_MS) * BUCKETS_PER_E;
        histogram[Math.min(Math.ceil(bucket), BUCKETS - 1)]++;
        if (now <= until) count++;
        longestStallMs = Math.max(longestStallMs, now - lastAcknowledged);
        lastAcknowledged = now;
      }
      began = now;
      if (now < yieldAt) continue;
      // Reads never leave the promise queue, and would keep a replica from its sockets.
      pause ??= setImmediate().then(() => {
        [pause, yieldAt] = [null, performance.now() + YIELD_EVERY_MS];
      });
      await pause;
      began = performance.now();
    }
  }

  await Promise.all(Array.from({ length: callers }, call));
  return { count, longestStallMs, histogram: [...histogram] };
}

export function summarize(parts, durationMs) {
  const histogram = Array.from({ length: BUCKETS }, (_, bucket) =>
    sum(parts.map((part) => part.histogram[bucket])),
  );
  const percentile = (fraction) => {
    let remaining = fraction * sum(histogram);
    const bucket = histogram.findIndex((count) => {
      remaining -= count;
      return remaining <= 0;
    });
    return SMALLEST_MS * Math.exp(bucket / BUCKETS_PER_E);
  };
  return {
    perSecond: (sum(parts.map(({ count }) => count)) * 1000) / durationMs,
    medianMs: percentile(0.5),
    p99Ms: percentile(0.99),
    longestStallMs: Math.max(...parts.map(({ longestStallMs }) => longestStallMs)),
  };
}

export const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

export const OPENING_BALANCE = 1000;

export const anyBelow = (limit) => Math.floor(Math.random() * limit);
export const anyOtherBelow = (limit, taken) => (taken + 1 + anyBelow(limit - 1)) % limit;
