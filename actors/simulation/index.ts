export {
  type CrashOptions,
  SimulatedCluster,
  type SimulatedReplica,
  type SimulationOptions,
} from './cluster.ts';
export { InvariantError } from './invariants.ts';
export type { Flight, NetworkFaults } from './network.ts';
