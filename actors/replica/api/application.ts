import * as v from 'valibot';
import { NotRunningError, PaxosStmError, StorageError } from '../../errors.ts';
import { decodeValue, encodeValue } from '../../memory/value-codec.ts';
import type { Store } from '../../ports.ts';
import { blobIn } from '../frame.ts';
import type { Replica } from '../replica.ts';
import { EXPLANATIONS, type LongWaits } from '../status/long-waits.ts';
import { APPLICATION_PREFIX, put, read } from '../storage/records.ts';

// The application's own state beside the shared objects: its storage, checkpoints and listeners.

export interface CommitListener<Data = unknown> {
  /** Saves the application's state. The checkpoint counts only once every listener has finished. */
  onCommit(commitData: Data): unknown;
}

export interface RecoveryListener<Data = unknown> {
  /** Restores the application's state from the last finished `commit`. Not called if there was none. */
  recoverFromCommit?(commitData: Data): unknown;
  /** The replica has caught up. Transactions that were called earlier run after this has finished. */
  recoveryFinished?(): unknown;
}

/** The application's own stable storage on this replica. It is not replicated. */
export interface Storage {
  /** Resolves once a copy of `value`, which may be anything shareable, is synced. */
  log(label: string, value: unknown): Promise<void>;
  /** Rejects with a `StorageError` if the label was never logged, or its record is damaged. */
  retrieve<T = unknown>(label: string): Promise<T>;
}

function keyOf(label: string): string {
  if (typeof label !== 'string') throw new StorageError(`A label must be a string, not ${typeof label}.`);
  // JSON escapes lone surrogates, which a store's own encoding would merge.
  return APPLICATION_PREFIX + JSON.stringify(label);
}

/** The application's part in checkpoints and recovery. */
export class Application {
  readonly #replica: Replica;
  readonly #store: Store;
  readonly #longWaits: LongWaits;
  readonly #commitListeners: CommitListener[] = [];
  readonly #recoveryListeners: RecoveryListener[] = [];
  #phase: 'created' | 'starting' | 'loaded' | 'recovered' = 'created';
  #lastCommit: Promise<unknown> = Promise.resolve();
  #lastStorageCall: Promise<unknown> = Promise.resolve();

  constructor(replica: Replica, longWaits: LongWaits) {
    this.#replica = replica;
    this.#store = replica.store;
    this.#longWaits = longWaits;
  }

  readonly storage: Storage = {
    log: async (label, value) => {
      const change = put(keyOf(label), null, new Map([['value', encodeValue(value)]]));
      await this.#inOrder(() => this.#store.write([change]));
    },
    retrieve: async <T>(label: string) => {
      const record = await this.#inOrder(() => read(this.#store, keyOf(label), v.null()));
      if (typeof record === 'object') return decodeValue(blobIn(record.blobs, 'value')) as T;
      throw record === 'absent'
        ? new StorageError(`Nothing was logged under ${JSON.stringify(label)}.`, { code: 'LABEL_NOT_FOUND' })
        : new StorageError(`The record of ${JSON.stringify(label)} is damaged.`, { code: 'STORAGE_DAMAGED' });
    },
  };

  #inOrder<T>(call: () => Promise<T>): Promise<T> {
    if (this.#phase === 'created' || this.#phase === 'starting') {
      throw new NotRunningError(
        'The storage opens during start(). Use it in a recovery listener, or afterwards.',
      );
    }
    const result = this.#lastStorageCall.then(() => {
      this.#replica.throwIfEnded();
      return call();
    });
    this.#lastStorageCall = result.catch(() => undefined);
    return this.#longWaits.during(
      { name: 'A call of getStorage()', explanation: EXPLANATIONS.storage },
      () => result,
    );
  }

  addCommitListener(listener: CommitListener): void {
    this.#checkListener(typeof listener?.onCommit === 'function', 'an onCommit method');
    this.#commitListeners.push(listener);
  }

  addRecoveryListener(listener: RecoveryListener): void {
    const methods = [listener?.recoverFromCommit, listener?.recoveryFinished].filter(
      (method) => method !== undefined,
    );
    const isValid = methods.length > 0 && methods.every((method) => typeof method === 'function');
    this.#checkListener(isValid, 'a recoverFromCommit or a recoveryFinished method');
    this.#recoveryListeners.push(listener);
  }

  #checkListener(isValid: boolean, needs: string): void {
    if (!isValid)
      throw new PaxosStmError('INVALID_LISTENER', `The listener must be an object with ${needs}.`);
    if (this.#phase !== 'created') {
      throw new PaxosStmError(
        'ALREADY_STARTED',
        'Add listeners before start(), so that none misses the recovery.',
      );
    }
  }

  noteStart(): void {
    this.#phase = 'starting';
  }

  async recover(): Promise<void> {
    this.#phase = 'loaded';
    const { commit } = this.#replica.engine.storage;
    if (!commit) return;
    for (const listener of this.#recoveryListeners) await listener.recoverFromCommit?.(decodeValue(commit));
  }

  async finishRecovery(): Promise<void> {
    this.#phase = 'recovered';
    for (const listener of this.#recoveryListeners) await listener.recoveryFinished?.();
  }

  async commit(commitData: unknown): Promise<void> {
    this.#replica.throwIfEnded();
    if (this.#phase !== 'recovered') throw new NotRunningError('Wait for start() before calling commit().');
    const { storage, checkpointer } = this.#replica.engine;
    if (!storage.storesState) return;
    const data = encodeValue(commitData);
    const result = this.#lastCommit.then(async () => {
      this.#replica.throwIfEnded();
      for (const listener of this.#commitListeners) await listener.onCommit(commitData);
      // A listener need not wait for its own log() calls for them to precede the checkpoint.
      await this.#lastStorageCall;
      await checkpointer.commit(data);
    });
    this.#lastCommit = result.catch(() => undefined);
    await this.#longWaits.during({ name: 'commit()', explanation: EXPLANATIONS.commit }, () => result);
  }
}
