// Scores how often this process is blocked, so that a leader that keeps pausing resigns.

/** A pause is forgotten this many times as slowly as it lasted, so pauses add up above a fifth of the time. */
const PAUSE_WEIGHT = 4;
/** In timeouts. Just above `keepsPausing`, as a voter that has stopped pausing should soon count as steady again. */
const MAX_SCORE = PAUSE_WEIGHT + 1;

/**
 * The score of a process's recent pauses after a tick that came `missed` ticks late. Short ones are
 * noise, and a single one, however long, does not make the process `keepsPausing`.
 */
export function pauseScoreAfter(score: number, missed: number, patienceTicks: number): number {
  if (missed < Math.max(2, patienceTicks / 4)) return Math.max(0, score - 1);
  return Math.min(score + PAUSE_WEIGHT * Math.min(missed, patienceTicks), MAX_SCORE * patienceTicks);
}

export const keepsPausing = (score: number, patienceTicks: number): boolean =>
  score > PAUSE_WEIGHT * patienceTicks;
