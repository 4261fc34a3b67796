export { createReplica } from './create-replica.ts';
export type { Authorize, ReplicaOptions, TlsOptions } from './options.ts';
