/** A stall is forgotten this many times as slowly as it lasted, so stalls add up above a fifth of the time. */
const STALL_WEIGHT = 4;

/**
 * The score of a process's recent stalls after a tick that came `missed` ticks late. Short ones are
 * noise, and a single one, however long, does not make the process `keepsStalling`.
 */
export function stallScoreAfter(score: number, missed: number, patienceTicks: number): number {
  if (missed < Math.max(2, patienceTicks / 4)) return Math.max(0, score - 1);
  return Math.min(score + STALL_WEIGHT * Math.min(missed, patienceTicks), 3 * STALL_WEIGHT * patienceTicks);
}

export const keepsStalling = (score: number, patienceTicks: number): boolean =>
  score > STALL_WEIGHT * patienceTicks;
