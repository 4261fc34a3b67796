import { PaxosStmError } from '../../errors.ts';

/** The body called `tx.rollback(reason)`, on a copy that may lag unless the call was `fresh`. Nothing was written. */
export class RollbackError extends PaxosStmError {
  override name = 'RollbackError';
  readonly reason: unknown;

  constructor(reason?: unknown) {
    const why = reason instanceof Error ? reason.message : reason;
    super(
      'ROLLED_BACK',
      typeof why === 'string'
        ? `The transaction was rolled back: ${why}`
        : 'The transaction was rolled back.',
      reason === undefined ? undefined : { cause: reason },
    );
    this.reason = reason;
  }
}

/** A shared object was changed where no transaction could replicate the change. */
export class NoTransactionError extends PaxosStmError {
  override name = 'NoTransactionError';
  constructor(what: string, where = 'outside a transaction') {
    super(
      'NO_TRANSACTION',
      `${what} cannot be changed ${where}. Make the change inside stm.atomic(() => ...).`,
    );
  }
}

/** Something that belongs to one run of a body was used after that run. */
export class TransactionEndedError extends PaxosStmError {
  override name = 'TransactionEndedError';
  constructor(what: string) {
    super('TRANSACTION_ENDED', `${what} belongs to no running body. Get it inside the body that uses it.`);
  }
}

/** The body is async, or returned a promise. Nothing was written. */
export class AsyncBodyError extends PaxosStmError {
  override name = 'AsyncBodyError';
  constructor() {
    super(
      'ASYNC_BODY',
      'A transaction body must be synchronous. Await what it needs before the call, and put side effects in tx.onCommit.',
    );
  }
}

/** A value, or a way of changing one, cannot be replicated. */
export class NotShareableError extends PaxosStmError {
  override name = 'NotShareableError';
  /** Where the value is, such as `registry["bank"].alice.onChange`. */
  readonly path: string;

  constructor(path: string, problem: string) {
    super('NOT_SHAREABLE', `Cannot share ${path}: ${problem}.`);
    this.path = path;
  }
}

/** One transaction involved two replicas of the same process. */
export class WrongReplicaError extends PaxosStmError {
  override name = 'WrongReplicaError';
  constructor(what: string) {
    super(
      'WRONG_REPLICA',
      `${what} belongs to another replica than the running transaction. Use one replica in a body, and get its objects from its own registry.`,
    );
  }
}

/** `addToRegistry` found its label in use. */
export class LabelTakenError extends PaxosStmError {
  override name = 'LabelTakenError';
  constructor(label: string) {
    super(
      'LABEL_TAKEN',
      `The registry already holds ${JSON.stringify(label)}. Remove it first, or use stm.shared to get or create it.`,
    );
  }
}

/** A stated limit was passed. Nothing was sent. */
export class LimitExceededError extends PaxosStmError {
  override name = 'LimitExceededError';
  constructor(message: string) {
    super('LIMIT_EXCEEDED', message);
  }
}

/** The transaction would make the shared objects larger than the cluster allows. Nothing was written. */
export class StateFullError extends PaxosStmError {
  override name = 'StateFullError';
  constructor(stateBytes: number, maxStateBytes: number, addedBytes: number) {
    super(
      'STATE_FULL',
      `This transaction would add ${addedBytes} bytes to shared objects that take ${stateBytes}, and the limit is ${maxStateBytes}. Delete something, or give every voter a larger heap or a higher maxStateBytes.`,
    );
  }
}

/** A call got an argument that it cannot use. */
export class InvalidArgumentError extends PaxosStmError {
  override name = 'InvalidArgumentError';
  constructor(message: string) {
    super('INVALID_ARGUMENT', message);
  }
}
