import type { ReplicaId } from '../../../machines/vocabulary.ts';
import type { SimulatedCluster } from '../cluster.ts';
import type { Flight } from '../network.ts';
import type { Random } from '../random.ts';
import type { Fleet } from './fleet.ts';
import type { MemoryLosses } from './memory-losses.ts';
import type { Operator } from './operator.ts';

// What all kinds of brief fault have in common.

export interface Scene {
  cluster: SimulatedCluster;
  random: Random;
  losses: MemoryLosses;
  fleet: Fleet;
  operator: Operator;
  /** The replica to strike. It is up. */
  victim: ReplicaId;
}

/** A fault under way. `end` undoes it. */
export interface Injury {
  description: string;
  /** By default a random time. */
  durationMs?: number;
  end(): void;
}

/** Returns nothing, and does nothing, where the failure model rules the fault out. */
export type Fault = (scene: Scene) => Injury | undefined;

/** Takes packets off the network until the returned function is called. */
export function drop({ network }: SimulatedCluster, isDropped: (flight: Flight) => boolean): () => void {
  const filter = (flight: Flight): boolean => !isDropped(flight);
  network.filters.add(filter);
  return () => network.filters.delete(filter);
}

export function powerOff({ cluster, random }: Scene, id: ReplicaId): void {
  cluster.crash(id, { isNoticed: random.chance(0.5), survivalChance: random.pick([0, 0.5, 1]) });
}

export const mayCrash = ({ cluster, losses, victim }: Scene): boolean =>
  cluster.failureModel === 'FullStableStorage' || losses.claim(victim);
