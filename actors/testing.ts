export {
  type CrashOptions,
  SimulatedCluster,
  type SimulatedReplica,
  type SimulationOptions,
} from './simulation/cluster.ts';
export { InvariantError } from './simulation/invariants.ts';
export type { Flight, NetworkFaults } from './simulation/network.ts';
export type { FaultName } from './simulation/soak/faults.ts';
export { type FaultRecord, Nemesis, type NemesisOptions } from './simulation/soak/nemesis.ts';
export { type GeneratedTests, generateTests } from './test-generation/generate.ts';
export { type MachineRun, startMachine } from './test-generation/machine-run.ts';
export { RuleBrokenError } from './test-generation/trace.ts';
