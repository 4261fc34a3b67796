/** The base of every error that paxos-stm raises. `code` is stable; the message says what to do. */
export class PaxosStmError extends Error {
  override name = 'PaxosStmError';
  readonly code: string;

  constructor(code: string, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** An option or a configuration file is wrong. Nothing was changed. */
export class ConfigurationError extends PaxosStmError {
  override name = 'ConfigurationError';
  constructor(message: string, options?: ErrorOptions) {
    super('INVALID_CONFIGURATION', message, options);
  }
}

/** The store cannot be opened, read or written. */
export class StorageError extends PaxosStmError {
  override name = 'StorageError';
  constructor(message: string, options?: ErrorOptions & { code?: string }) {
    super(options?.code ?? 'STORAGE_FAILED', message, options);
  }
}

/** A port cannot be opened, or an address cannot be reached. */
export class NetworkError extends PaxosStmError {
  override name = 'NetworkError';
  constructor(message: string, options?: ErrorOptions & { code?: string }) {
    super(options?.code ?? 'NETWORK_FAILED', message, options);
  }
}

/** The cluster does not let this replica in, or does not let it write. */
export class AccessDeniedError extends PaxosStmError {
  override name = 'AccessDeniedError';
  constructor(message: string) {
    super('ACCESS_DENIED', message);
  }
}

/** This replica, its stored data and its peers do not describe the same cluster. */
export class ClusterMismatchError extends PaxosStmError {
  override name = 'ClusterMismatchError';
  constructor(message: string) {
    super('CLUSTER_MISMATCH', message);
  }
}

/** This replica and a voter have applied the same slots and hold different state. The call had no effect. */
export class DivergenceError extends PaxosStmError {
  override name = 'DivergenceError';
  constructor(message: string) {
    super('DIVERGED', message);
  }
}

/** The call needs a newer format than the cluster has yet. It had no effect. */
export class UpgradePendingError extends PaxosStmError {
  override name = 'UpgradePendingError';
  constructor(message: string) {
    super('UPGRADE_PENDING', message);
  }
}

/** The voters or the leader cannot be changed as asked. Nothing was changed. */
export class MembershipError extends PaxosStmError {
  override name = 'MembershipError';
  constructor(message: string) {
    super('CHANGE_REFUSED', message);
  }
}

/** This voter was removed from its cluster, and has stopped. */
export class RemovedError extends PaxosStmError {
  override name = 'RemovedError';
  constructor(message: string) {
    super('REMOVED', message);
  }
}

/** Bytes from a peer or from the store are not what this version writes. */
export class MalformedDataError extends PaxosStmError {
  override name = 'MalformedDataError';
  constructor(message: string, options?: ErrorOptions) {
    super('MALFORMED_DATA', message, options);
  }
}

/** The replica has not been started, or has stopped. The call had no effect. */
export class NotRunningError extends PaxosStmError {
  override name = 'NotRunningError';
  constructor(message: string, options?: ErrorOptions) {
    super('NOT_RUNNING', message, options);
  }
}

/** The transaction was sent, and may have committed or may yet commit. */
export class OutcomeUnknownError extends PaxosStmError {
  override name = 'OutcomeUnknownError';
  constructor(why: string, options?: ErrorOptions) {
    super(
      'OUTCOME_UNKNOWN',
      `The transaction may or may not commit: ${why}. Check with a fresh read before you repeat it.`,
      options,
    );
  }
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));
