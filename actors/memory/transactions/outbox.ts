import type { Field } from '../../../machines/write-history.ts';
import { type EncodedChain, encodeBatch, writeTransaction } from '../format/batch.ts';
import { ByteWriter } from '../format/bytes.ts';
import { MAX_PENDING_BYTES, MAX_TRANSACTION_BYTES, tooMuchPending, transactionTooLarge } from '../limits.ts';
import type { UndoLog } from '../objects/content.ts';
import type { Attempt } from './attempt.ts';
import type { Call } from './call.ts';
import { Capture } from './capture.ts';

/** A chain in the making. Its members' writes stay in place until the last has run. */
export class OpenChain {
  readonly calls: Call[] = [];
  readonly writes = new Set<Field>();
  readonly log: UndoLog = [];
  sizeBytes = 0;

  add(call: Call, attempt: Attempt): void {
    call.stage = 'sealed';
    this.calls.push(call);
    this.sizeBytes += call.bytes?.length ?? 0;
    for (const field of call.writes) this.writes.add(field);
    for (const step of attempt.sharedLog) this.log.push(step);
    attempt.restoreLocals();
    call.capture?.shareTentatively(this.log);
  }
}

/** Encodes transactions, and keeps those that ran by themselves until they are sealed. */
export class Outbox {
  readonly #writer = new ByteWriter();
  #unsent: Call[] = [];
  #pendingBytes = 0;

  get hasUnsent(): boolean {
    return this.#unsent.length > 0;
  }

  /**
   * Gives the call its bytes, while the attempt's writes are still in place. Returns false if it stores
   * an object that another call holds. `forget` must follow, also after a throw.
   */
  encode(call: Call, attempt: Attempt): boolean {
    if (attempt.storedIn || attempt.localSaves?.size) {
      call.capture = new Capture(attempt);
      call.capture.gather();
      if (attempt.metHeldObject) return false;
      call.writes = call.writes.concat(call.capture.knownIds());
    }
    const { losses, reads, writes, capture } = call;
    const creations = capture?.creations ?? [];
    writeTransaction(this.#writer, { losses, reads, writes, creations, changes: attempt.changes });
    call.bytes = this.#writer.take();
    call.start = attempt.heap.slot;
    this.#pendingBytes += call.bytes.length;
    if (call.bytes.length > MAX_TRANSACTION_BYTES) throw transactionTooLarge();
    if (this.#pendingBytes > MAX_PENDING_BYTES) throw tooMuchPending();
    // Not sent, but calls that use the changed local objects have to wait for this one as well.
    if (capture) call.writes = writes.concat(capture.changedIds());
    return true;
  }

  forget(call: Call, hasCommitted: boolean): void {
    this.#pendingBytes -= call.bytes?.length ?? 0;
    call.capture?.release(hasCommitted);
    call.bytes = call.capture = undefined;
  }

  add(call: Call): void {
    call.stage = 'unsent';
    this.#unsent.push(call);
  }

  /** Lets go of withdrawn calls, which would pile up while nothing is sealed. */
  dropAnswered(): void {
    this.#unsent = this.#unsent.filter((call) => !call.isAnswered);
  }

  take(limitBytes: number): { calls: Call[]; sizeBytes: number } {
    const calls: Call[] = [];
    let sizeBytes = 0;
    let passed = 0;
    for (const call of this.#unsent) {
      if (sizeBytes >= limitBytes) break;
      passed++;
      if (call.isAnswered) continue;
      call.stage = 'sealed';
      calls.push(call);
      sizeBytes += call.bytes?.length ?? 0;
    }
    this.#unsent = this.#unsent.slice(passed);
    return { calls, sizeBytes };
  }

  encodeBatch(chains: readonly EncodedChain[]): Uint8Array {
    return encodeBatch(this.#writer, chains);
  }
}
