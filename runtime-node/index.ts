export { createReplica } from './create-replica.ts';
export type { Authorize, ReplicaOptions, TlsOptions } from './options.ts';
export { PaxosSTM } from './paxos-stm.ts';
