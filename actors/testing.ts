export type { Cancel } from './ports.ts';
export {
  type BootOverrides,
  type CrashOptions,
  SimulatedCluster,
  type SimulatedReplica,
  type SimulationOptions,
} from './simulation/cluster.ts';
export type { SimulatedDisk } from './simulation/disk.ts';
export { InvariantError, type Invariants } from './simulation/invariants.ts';
export type { Flight, NetworkFaults, SimulatedNetwork } from './simulation/network.ts';
export type { SimulatedProcess } from './simulation/process.ts';
export type { Random } from './simulation/random.ts';
export type { Scheduler } from './simulation/scheduler.ts';
export type { FaultName } from './simulation/soak/faults.ts';
export type { LastingFaultName } from './simulation/soak/lasting-faults.ts';
export { type FaultRecord, Nemesis, type NemesisOptions } from './simulation/soak/nemesis.ts';
export type { Operator } from './simulation/soak/operator.ts';
export type { Coverage, Tally } from './test-generation/coverage.ts';
export { type GeneratedTests, generateTests } from './test-generation/generate.ts';
export { type MachineRun, startMachine } from './test-generation/machine-run.ts';
export type { PathStep, TestPath } from './test-generation/paths.ts';
export { type Exchange, RuleBrokenError } from './test-generation/trace.ts';
