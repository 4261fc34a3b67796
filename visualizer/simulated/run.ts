import type { SimulatedCluster } from '../../actors/simulation/cluster.ts';
import type { Scene } from '../model/scene.ts';
import type { Beat } from './scenario.ts';

export interface Caption extends Pick<Beat, 'say' | 'show'> {
  /** Counted from 1, in a scenario. */
  progress?: { number: number; total: number };
  /** Missing where there is no story to follow. */
  hasNext?: boolean;
}

/** A simulated cluster with something to do, which can only go forward. */
export interface Run {
  readonly cluster: SimulatedCluster;
  readonly startMs: number;
  readonly endMs: number;
  /** How much simulated time passes in a second at normal speed. */
  readonly msPerSecond: number;
  readonly caption: Caption;
  readonly hasTraffic: boolean;
  /** The whole milliseconds by which something worth a look has happened, so far. */
  readonly moments: readonly number[];
  /** Takes one step, unless all that is due by `untilMs` is done. */
  step(untilMs: number): Promise<boolean>;
  scene(): Scene;
}

export function noteMoment(moments: number[], { scheduler }: SimulatedCluster): void {
  const momentMs = Math.ceil(scheduler.nowMs);
  if (moments.at(-1) !== momentMs) moments.push(momentMs);
}
