export {
  AccessDeniedError,
  ClusterMismatchError,
  ConfigurationError,
  DivergenceError,
  MalformedDataError,
  NetworkError,
  NotRunningError,
  OutcomeUnknownError,
  PaxosStmError,
  StorageError,
  UpgradePendingError,
} from './errors.ts';
export { ArrayWrapper } from './memory/array-wrapper.ts';
export * from './memory/errors.ts';
export { ObjectWrapper } from './memory/object-wrapper.ts';
export type { ObjectCodec } from './memory/objects/types.ts';
export { Transaction } from './memory/transaction.ts';
export { TransactionObject } from './memory/transaction-object.ts';
export type { AtomicOptions } from './memory/transactions/call.ts';
export type { Body, Registry, TransactionContext } from './memory/transactions/context.ts';
export { copyOf } from './memory/value-codec.ts';
export type * from './replica/public.ts';
