export {
  type CrashOptions,
  SimulatedCluster,
  type SimulatedReplica,
  type SimulationOptions,
} from './cluster.ts';
export { InvariantError } from './invariants.ts';
export { type GeneratedTests, generateTests } from './model/generate.ts';
export { type MachineRun, startMachine } from './model/machine-run.ts';
export { RuleBrokenError } from './model/trace.ts';
export type { Flight, NetworkFaults } from './network.ts';
export type { FaultName } from './soak/faults.ts';
export { type FaultRecord, Nemesis, type NemesisOptions } from './soak/nemesis.ts';
