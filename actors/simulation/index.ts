export {
  type CrashOptions,
  SimulatedCluster,
  type SimulatedReplica,
  type SimulationOptions,
} from './cluster.ts';
export { InvariantError } from './invariants.ts';
export type { Flight, NetworkFaults } from './network.ts';
export type { FaultName } from './soak/faults.ts';
export { type FaultRecord, Nemesis, type NemesisOptions } from './soak/nemesis.ts';
