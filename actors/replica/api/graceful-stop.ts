import { holdoutsOf } from '../../../machines/recovery/upgrade.ts';
import { handOver, leaderOf, successorsIn } from '../engine/hand-over.ts';
import type { Replica } from '../replica.ts';
import type { Cause } from '../status/status.ts';

// What `stop()` does before the replica halts, so that no caller anywhere has to notice.

/** However long `suspectMs` is, a supervisor will not wait for ever. */
const MAX_STEP_MS = 3000;

/** With these, waiting would help no call. */
const HOPELESS: ReadonlySet<Cause | null> = new Set(['noMajority', 'noVoter', 'noLeader', 'diskHangs']);

/** Release 1 does not understand a resignation, and elects sooner when the leader's link closes. */
function shouldHandOver({ engine }: Replica): boolean {
  const { context } = engine.system.snapshotOf('recovery');
  if (leaderOf(engine) !== context.id || successorsIn(engine).length === 0) return false;
  return !holdoutsOf(context).some(({ cause }) => cause === 'older');
}

/** Whether a replica has anything to see to before it stops. */
export function needsWindingDown(replica: Replica): boolean {
  const { phase, cause } = replica.status.current();
  if ((phase !== 'running' && phase !== 'suspended') || HOPELESS.has(cause)) return false;
  return shouldHandOver(replica) || !replica.isIdle;
}

/** Hands over the leadership, then gives the calls under way a moment to finish. */
export async function windDown(replica: Replica): Promise<void> {
  const { engine } = replica;
  replica.noteWindingDown();
  const timeoutMs = Math.min(replica.suspectMs, MAX_STEP_MS);
  if (shouldHandOver(replica)) {
    const own = leaderOf(engine);
    await handOver(replica, {
      successor: () => successorsIn(engine)[0],
      isDone: (leader) => leader !== own,
      timeoutMs,
    });
  }
  // Twice as long, since the calls may have to sit out an election first.
  await replica.conditions.until(() => replica.isIdle, { timeoutMs: 2 * timeoutMs });
}
