export {
  AccessDeniedError,
  ClusterMismatchError,
  ConfigurationError,
  DivergenceError,
  MalformedDataError,
  MembershipError,
  NetworkError,
  NotRunningError,
  OutcomeUnknownError,
  PaxosStmError,
  RemovedError,
  StorageError,
  UpgradePendingError,
} from './errors.ts';
export { ArrayWrapper } from './memory/api/array-wrapper.ts';
export * from './memory/api/errors.ts';
export { ObjectWrapper } from './memory/api/object-wrapper.ts';
export { Transaction } from './memory/api/transaction.ts';
export {
  type AnyClass,
  type ClassMarker,
  TransactionObject,
  type TransactionObjectOptions,
} from './memory/api/transaction-object.ts';
export { snapshotOf } from './memory/copies/snapshot-of.ts';
export type { SharedStore } from './memory/copies/store.ts';
export type { ObjectCodec, TypedArray } from './memory/heap/types.ts';
export type { AtomicOptions, RegistryOptions } from './memory/transactions/call.ts';
export type { Body, Registry, Synchronous, TransactionContext } from './memory/transactions/context.ts';
export { copyOf } from './memory/value-codec.ts';
export type * from './replica/api/public-types.ts';
