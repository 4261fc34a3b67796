import { isListed } from '../../../machines/recovery/voters.ts';
import { ownerOf, type ReplicaId } from '../../../machines/vocabulary.ts';
import type { Clock } from '../../ports.ts';
import type { Conditions } from './conditions.ts';
import type { Engine } from './engine.ts';

// Picks a successor for the leader, and asks the machines for the change until it has happened.

/** The request or the resignation may be lost, or another voter may win the election. */
const REPEAT_TICKS = 3;

export interface HandOverHost {
  readonly engine: Engine;
  readonly conditions: Conditions;
  readonly clock: Clock;
  readonly heartbeatMs: number;
  readonly hasEnded: boolean;
}

/** The leader that this voter follows, or is. */
export function leaderOf({ system }: Engine): ReplicaId | null {
  const { hasLeader, ballot } = system.snapshotOf('proposer').context;
  return hasLeader ? ownerOf(ballot) : null;
}

/** The voters that could take over from the leader now, those furthest along first. */
export function successorsIn(engine: Engine): ReplicaId[] {
  const leader = leaderOf(engine);
  if (leader === null) return [];
  const { context } = engine.system.snapshotOf('recovery');
  const proposer = engine.system.snapshotOf('proposer');
  const hasMemory = (id: ReplicaId): boolean =>
    !context.met.some((peer) => peer.id === id && peer.lostMemory);
  const peers = engine.peers
    .followersOf(proposer.context.ballot)
    .filter((id) => id !== leader && isListed(context, id) && hasMemory(id));
  if (proposer.value !== 'following') return peers;
  const ahead = peers.filter((id) => (engine.peers.lagOf(id) ?? 0) < engine.peers.ownLag);
  return [...new Set([...ahead, context.id, ...peers])];
}

interface HandOver {
  /** Asked anew for each attempt. */
  successor(): ReplicaId | undefined;
  isDone(leader: ReplicaId): boolean;
  timeoutMs: number;
  signal?: AbortSignal | undefined;
}

/** Asks the leader to resign until another one is in office. Resolves with false if that does not come about. */
export async function handOver(
  host: HandOverHost,
  { successor, isDone, timeoutMs, signal }: HandOver,
): Promise<boolean> {
  const { engine, clock, conditions } = host;
  const deadlineMs = clock.now() + timeoutMs;
  const isOver = (): boolean => {
    const leader = leaderOf(engine);
    return leader !== null && isDone(leader);
  };
  while (!isOver() && !host.hasEnded && !signal?.aborted && clock.now() < deadlineMs) {
    const chosen = successor();
    if (chosen !== undefined) engine.notify({ type: 'handOverWanted', successor: chosen });
    await conditions.until(isOver, {
      timeoutMs: Math.min(REPEAT_TICKS * host.heartbeatMs, timeoutMs),
      signal,
    });
  }
  return isOver();
}
