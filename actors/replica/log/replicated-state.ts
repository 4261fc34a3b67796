import CRC32 from 'crc-32';
import { type Abort, type Chain, certify } from '../../../machines/certifier/certification.ts';
import type { CertifierContext } from '../../../machines/certifier/certifier.ts';
import { DigestHistory } from '../../../machines/certifier/digests.ts';
import { WriteHistory } from '../../../machines/certifier/write-history.ts';
import type { EffectOf } from '../../../machines/events.ts';
import { FIRST_FORMAT, type Format } from '../../../machines/format-versions.ts';
import { type BatchId, type Life, parseBatchId, type Slot } from '../../../machines/vocabulary.ts';
import { MalformedDataError } from '../../errors.ts';
import type { ReplicatedMemory, SealedBatch, Verdict } from '../../memory/contract.ts';
import { type AssembledSnapshot, SnapshotAssembly, SnapshotStream } from './snapshot.ts';

export interface Certification {
  slot: Slot;
  batch: BatchId;
  chains: readonly Chain[];
  aborts: Abort[];
  /** How many transactions got a verdict. None did if the batch cannot be decoded. */
  judged: number;
  /** The indexes of `aborts`. */
  aborted: number[];
}

function verdictsOf({ judged, outcome: aborted }: { judged: number; outcome: number[] }): Verdict[] {
  const verdicts = new Array<Verdict>(judged).fill('committed');
  for (const index of aborted) verdicts[index] = 'aborted';
  return verdicts;
}

/** The objects, the write history, the format and the digest, which move from slot to slot as one. */
export class ReplicatedState {
  applied: Slot = 0;
  format: Format = FIRST_FORMAT;
  commits = 0;
  aborts = 0;
  readonly digests = new DigestHistory();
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
    const isOwn = this.#ownBatches.has(batch);
    this.#memory.noteVerdicts(
      parseBatchId(batch).session,
      isOwn,
      chains,
      aborted,
      this.#history.forgottenThrough,
    );
    const judged = chains.reduce((sum, { transactions }) => sum + transactions.length, 0);
    this.commits += judged - aborts.length;
    this.aborts += aborts.length;
    this.digests.add(CRC32.buf(bytes, CRC32.bstr(batch)));
    this.digests.add(judged);
    for (const index of aborted) this.digests.add(index);
    return { slot, batch, chains, aborts, judged, aborted };
  }

  chainsIn(bytes: Uint8Array): readonly Chain[] {
    try {
      return this.#memory.decode(bytes);
    } catch (error) {
      // Every replica skips such a batch alike, and its origin learns that nothing in it was judged.
      // Stopping would let one client halt the cluster for good.
      if (error instanceof MalformedDataError) return [];
      throw error;
    }
  }

  settle(settlement: EffectOf<'settle'>): void {
    const { batch } = settlement;
    this.#ownBatches.get(batch)?.settle('judged' in settlement ? verdictsOf(settlement) : settlement.outcome);
    this.#ownBatches.delete(batch);
    this.#hasNews = true;
  }

  raiseFormat(format: Format): void {
    // The digest starts from the whole state, so that replicas which came apart before it are found out too.
    if (this.format === FIRST_FORMAT) this.digests.running = CRC32.bstr(this.#memory.stateHash()) >>> 0;
    this.format = format;
    this.#memory.raiseFormat(format);
  }

  finishSlot(slot: Slot): void {
    this.#history.finishSlot(slot);
    this.#memory.finishSlot(slot);
    this.digests.add(this.#memory.takeDigest());
    if (this.format > FIRST_FORMAT) this.digests.record(slot);
    this.applied = slot;
    this.#hasNews = true;
  }

  /** Runs user code, so never from inside an event. */
  publish(): void {
    if (!this.#hasNews) return;
    this.#hasNews = false;
    this.#memory.publish();
  }

  readSnapshot({ sessions, membership }: Pick<CertifierContext, 'sessions' | 'membership'>): SnapshotStream {
    const { applied: slot, format } = this;
    const digest = format > FIRST_FORMAT ? this.digests.running : undefined;
    const head = {
      slot,
      sessions,
      history: this.#history.save(),
      format,
      digest,
      membership: membership ?? undefined,
    };
    const stream = new SnapshotStream(
      `${this.#life}.${++this.#snapshots}`,
      head,
      this.#memory.readSnapshot(),
    );
    this.#streams = [...this.#streams.filter(({ isOpen }) => isOpen), stream];
    return stream;
  }

  assembleSnapshot(): SnapshotAssembly {
    return new SnapshotAssembly((format) => this.#memory.loadSnapshot(format));
  }

  install({ slot, history, objects, format, digest }: AssembledSnapshot): void {
    this.closeSnapshots();
    objects.install(slot);
    this.#history.load(history);
    this.format = format;
    if (digest !== undefined) {
      this.digests.running = digest;
      this.digests.record(slot);
    }
    this.applied = slot;
    this.#hasNews = true;
  }

  closeSnapshots(): void {
    for (const stream of this.#streams.splice(0)) stream.close();
  }
}
