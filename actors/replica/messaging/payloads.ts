import { heldMessages } from '../../../machines/acceptor.ts';
import { isCommand } from '../../../machines/certifier/commands.ts';
import type { Message } from '../../../machines/messages.ts';
import type { BatchId } from '../../../machines/vocabulary.ts';
import type { MachineSystem } from '../engine/machine-system.ts';
import { type Blobs, blobIn } from '../frame.ts';
import { batchesIn } from './packet.ts';

const SWEEP_AFTER_BYTES = 16 * 1024 * 1024;
const ENTRY_OVERHEAD_BYTES = 256;
const NO_BYTES = new Uint8Array(0);

/** The bytes behind the batch ids that the machines hold. */
export class Payloads {
  #bytesByBatch: Blobs = new Map();
  /** The batches whose bytes rest on an origin's word alone. */
  readonly #forwarded = new Set<BatchId>();
  #addedBytes = 0;

  add(batch: BatchId, bytes: Uint8Array): void {
    if (this.#bytesByBatch.has(batch)) return;
    this.#bytesByBatch.set(batch, bytes);
    this.#addedBytes += bytes.length + ENTRY_OVERHEAD_BYTES;
  }

  /** A client that sends two voters different bytes under one name must not split them, so the leader's win. */
  addFrom(payloads: Blobs, message: Message): void {
    for (const batch of batchesIn(message)) {
      if (message.type !== 'forward') {
        if (this.#forwarded.delete(batch)) this.#bytesByBatch.delete(batch);
      } else if (!this.#bytesByBatch.has(batch)) {
        this.#forwarded.add(batch);
      }
      this.add(batch, blobIn(payloads, batch));
    }
  }

  addAll(payloads: Blobs): void {
    for (const [batch, bytes] of payloads) this.add(batch, bytes);
  }

  get(batch: BatchId): Uint8Array {
    const bytes = this.#bytesByBatch.get(batch);
    if (bytes) return bytes;
    if (isCommand(batch)) return NO_BYTES;
    throw new Error(`The bytes of batch ${batch} are gone.`);
  }

  of(batches: readonly BatchId[]): Blobs {
    return new Map(batches.map((batch) => [batch, this.get(batch)]));
  }

  get isSweepDue(): boolean {
    return this.#addedBytes > SWEEP_AFTER_BYTES;
  }

  /** Drops what no machine names any longer. Only between events, since queued events name batches too. */
  sweep(system: MachineSystem): void {
    const { campaign, window } = system.snapshotOf('proposer').context;
    const acceptor = system.snapshotOf('acceptor').context;
    const { proposals } = system.snapshotOf('learner').context;
    const { outstanding } = system.snapshotOf('broadcaster').context;
    const { votes: unchecked = [] } = system.snapshotOf('recovery').context.unchecked ?? {};
    this.#bytesByBatch = this.of([
      ...[...campaign.votes, ...window.open, ...acceptor.votes, ...unchecked, ...proposals].flatMap(
        ({ value }) => value,
      ),
      ...[...window.queue, ...outstanding].map(({ batch }) => batch),
      ...heldMessages(acceptor).flatMap(batchesIn),
    ]);
    for (const batch of this.#forwarded) if (!this.#bytesByBatch.has(batch)) this.#forwarded.delete(batch);
    this.#addedBytes = 0;
  }
}
