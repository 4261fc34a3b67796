export { createReplica } from './create-replica.ts';
export { persistStorage, UnsupportedEnvironmentError } from './environment.ts';
export type { ReplicaOptions } from './options.ts';
export { deleteStoredData } from './storage/delete-data.ts';
export type { TabStatus } from './tab-status.ts';
export type { TabStm } from './tab-stm.ts';
export type { SeatStatus } from './tabs/seat.ts';
