import type { SimulatedCluster, SimulationOptions } from '../../actors/simulation/cluster.ts';
import type { MachineName } from '../../machines/catalogue.ts';
import type { Message } from '../../machines/messages.ts';
import type { ReplicaId } from '../../machines/vocabulary.ts';
import type { Action } from '../model/actions.ts';

/** The parts that replicas play: the leader when the scenario began, and its two lowest followers. */
interface Cast {
  leader: ReplicaId;
  a: ReplicaId;
  b: ReplicaId;
}

/** What a scenario may ask about the run. */
export interface Cue {
  cluster: SimulatedCluster;
  /** The time since the beat before. */
  waitedMs: number;
  /** Whether every call has been answered. */
  isIdle: boolean;
  inFlight(type: Message['type'], from?: ReplicaId): boolean;
}

/** One caption. It waits for what the replicas really do, so a scenario cannot tell a story they do not. */
export interface Beat {
  when?(cue: Cue): boolean;
  act?: Action[];
  say: string;
  show?: readonly [ReplicaId, MachineName];
}

export interface Scenario {
  title: string;
  options?: SimulationOptions;
  /** Transfers that are made before it begins, so that the log is not bare. */
  warmUps: number;
  /** How many replicas its beats add. */
  joiners?: number;
  beats(cast: Cast): Beat[];
}
