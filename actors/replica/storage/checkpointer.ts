import type { Notice } from '../../../machines/events.ts';
import type { Slot } from '../../../machines/vocabulary.ts';
import { NotRunningError } from '../../errors.ts';
import type { StateSize } from '../../memory/contract.ts';
import type { SnapshotStream } from '../log/snapshot.ts';
import type { StableStorage, Standing } from './stable-storage.ts';
import { StaleCheckpoints } from './stale-checkpoints.ts';

/** What a checkpointer needs of the engine. */
interface CheckpointSource {
  stateSize(): StateSize;
  readSnapshot(): SnapshotStream;
  standing(): Standing;
  notify(notice: Notice): void;
}

interface CommitRequest {
  data: Uint8Array;
  resolve(): void;
  reject(error: unknown): void;
}

/** Writes the checkpoints that the recovery machine asks for, with the application's commit if one waits. */
export class Checkpointer {
  readonly #engine: CheckpointSource;
  readonly #storage: StableStorage;
  readonly #minimumBytes: number;
  readonly #stale: StaleCheckpoints;
  #request: CommitRequest | undefined;
  #writing: Promise<void> = Promise.resolve();
  #installed: Slot = 0;
  /** The last snapshot that was installed before the latest change of the voters, or brought it. */
  #installedBeforeChange: Slot = 0;
  #isClosed = false;

  constructor(engine: CheckpointSource, storage: StableStorage, minimumBytes: number) {
    this.#engine = engine;
    this.#storage = storage;
    this.#minimumBytes = minimumBytes;
    this.#stale = new StaleCheckpoints(minimumBytes);
  }

  /** The journal has grown long, or the store holds far more than the state. */
  get isDue(): boolean {
    if (this.#storage.isCheckpointDue(this.#minimumBytes)) return true;
    return this.#storage.storesState && this.#stale.isCheckpointDue(this.#engine.stateSize());
  }

  /** Follows every slot. */
  noteSize(): void {
    this.#stale.noteSize(this.#engine.stateSize());
  }

  /** Resolves once a checkpoint that carries `data` is stored. One call at a time. */
  commit(data: Uint8Array): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#request = { data, resolve, reject };
      if (this.#isClosed) this.#abandon();
      else this.#engine.notify({ type: 'checkpointWanted' });
    });
  }

  /** Begins in a later job, when no event is half handled and all machines agree on the slot. */
  begin(onFailure: (error: unknown) => void): void {
    this.#writing = this.#writing.then(async () => {
      if (this.#isClosed) return;
      const request = this.#request;
      try {
        const engine = this.#engine;
        this.#stale.noteCheckpoint(engine.stateSize());
        // An interrupted checkpoint is followed by another, which takes the request along.
        const isWritten = await this.#storage.checkpoint(
          engine.readSnapshot(),
          engine.standing(),
          request?.data,
        );
        if (isWritten) this.#take(request)?.resolve();
      } catch (error) {
        (this.#take(request)?.reject ?? onFailure)(error);
      }
      this.#engine.notify({ type: 'checkpointEnded' });
    });
  }

  noteInstalled(slot: Slot): void {
    this.#installed = slot;
    this.noteSize();
  }

  noteVotersChanged(): void {
    this.#installedBeforeChange = this.#installed;
  }

  /** A restart would not find the latest change of the voters, which is in or after a snapshot that is not stored. */
  get lacksVoters(): boolean {
    return this.#storage.checkpointed < this.#installedBeforeChange;
  }

  /** Waits for the checkpoint under way, and for any more that it takes to store a peer's snapshot. */
  async secure(): Promise<void> {
    let awaited: Promise<void>;
    do {
      awaited = this.#writing;
      await awaited;
    } while (this.#storage.checkpointed < this.#installed && this.#writing !== awaited);
  }

  #take(request: CommitRequest | undefined): CommitRequest | undefined {
    if (request) this.#request = undefined;
    return request;
  }

  #abandon(): void {
    this.#take(this.#request)?.reject(
      new NotRunningError('The replica stopped before the checkpoint was stored.'),
    );
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#writing;
    this.#abandon();
  }
}
