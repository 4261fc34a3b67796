import { type Abort, type Chain, certify } from '../../machines/certification.ts';
import { FIRST_FORMAT } from '../../machines/format-versions.ts';
import type { SessionTable } from '../../machines/sessions.ts';
import { type BatchId, type Life, parseBatchId, type Slot } from '../../machines/vocabulary.ts';
import { WriteHistory } from '../../machines/write-history.ts';
import { MalformedDataError } from '../errors.ts';
import type { BatchOutcome, ReplicatedMemory, SealedBatch } from '../memory/contract.ts';
import { type AssembledSnapshot, SnapshotAssembly, SnapshotStream } from './snapshot.ts';

export interface Certification {
  slot: Slot;
  batch: BatchId;
  chains: readonly Chain[];
  aborts: Abort[];
  /** The indexes of `aborts`. */
  aborted: number[];
}

/** The objects and the write history, which move from slot to slot as one. */
export class Ledger {
  applied: Slot = 0;
  commits = 0;
  aborts = 0;
  readonly #memory: ReplicatedMemory;
  readonly #life: Life;
  readonly #history: WriteHistory;
  readonly #ownBatches = new Map<BatchId, SealedBatch>();
  #streams: SnapshotStream[] = [];
  #snapshots = 0;
  #hasNews = false;

  constructor(memory: ReplicatedMemory, life: Life, fieldsPerGeneration: number) {
    this.#memory = memory;
    this.#life = life;
    this.#history = new WriteHistory(fieldsPerGeneration);
  }

  get history(): Pick<WriteHistory, 'size' | 'forgottenThrough'> {
    return this.#history;
  }

  seal(batch: BatchId, limitBytes: number): Uint8Array {
    const sealed = this.#memory.seal(limitBytes);
    this.#ownBatches.set(batch, sealed);
    return sealed.bytes;
  }

  certify(slot: Slot, batch: BatchId, bytes: Uint8Array): Certification {
    const chains = this.chainsIn(bytes);
    const aborts = certify(chains, slot, this.#history, (transaction) => this.#memory.apply(transaction));
    const aborted = aborts.map(({ index }) => index);
    this.#memory.noteVerdicts(parseBatchId(batch).session, this.#ownBatches.has(batch), chains, aborted);
    for (const { transactions } of chains) this.commits += transactions.length;
    this.commits -= aborts.length;
    this.aborts += aborts.length;
    return { slot, batch, chains, aborts, aborted };
  }

  chainsIn(bytes: Uint8Array): readonly Chain[] {
    try {
      return this.#memory.decode(bytes);
    } catch (error) {
      // Every replica skips such a batch alike. Stopping would let one client halt the cluster for good.
      if (error instanceof MalformedDataError) return [];
      throw error;
    }
  }

  settle(batch: BatchId, outcome: BatchOutcome): void {
    this.#ownBatches.get(batch)?.settle(outcome);
    this.#ownBatches.delete(batch);
    this.#hasNews = true;
  }

  finishSlot(slot: Slot): void {
    this.#history.finishSlot(slot);
    this.#memory.finishSlot(slot);
    this.applied = slot;
    this.#hasNews = true;
  }

  /** Runs user code, so never from inside an event. */
  publish(): void {
    if (!this.#hasNews) return;
    this.#hasNews = false;
    this.#memory.publish();
  }

  readSnapshot(sessions: SessionTable): SnapshotStream {
    const head = { slot: this.applied, sessions, history: this.#history.save() };
    const stream = new SnapshotStream(
      `${this.#life}.${++this.#snapshots}`,
      head,
      this.#memory.readSnapshot(),
    );
    this.#streams = [...this.#streams.filter(({ isOpen }) => isOpen), stream];
    return stream;
  }

  assembleSnapshot(): SnapshotAssembly {
    return new SnapshotAssembly(this.#memory.loadSnapshot(FIRST_FORMAT));
  }

  install({ slot, history, objects }: AssembledSnapshot): void {
    this.closeSnapshots();
    objects.install(slot);
    this.#history.load(history);
    this.applied = slot;
    this.#hasNews = true;
  }

  closeSnapshots(): void {
    for (const stream of this.#streams.splice(0)) stream.close();
  }
}
