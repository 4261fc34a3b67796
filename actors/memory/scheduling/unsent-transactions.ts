import type { Chain } from '../../../machines/certifier/certification.ts';
import type { Slot } from '../../../machines/vocabulary.ts';
import type { UndoLog } from '../contents/content.ts';
import {
  type DecodedTransaction,
  decodeTransaction,
  encodeBatch,
  encodeTransaction,
} from '../format/batch.ts';
import { ByteWriter } from '../format/bytes.ts';
import { readBack } from '../format/read-back.ts';
import { distinct, FieldFilter } from '../heap/fields.ts';
import { MAX_PENDING_BYTES, MAX_TRANSACTION_BYTES, tooMuchPending, transactionTooLarge } from '../limits.ts';
import type { Attempt } from '../transactions/attempt.ts';
import type { Call } from '../transactions/call.ts';
import { Capture } from '../transactions/capture.ts';
import { defaultsLeftBehind, storeDefaults } from '../transactions/captured-defaults.ts';

/** A decoded transaction takes many times the room of its bytes. Past this backlog, it is decoded again when needed. */
const KEEP_DECODED_UP_TO_BYTES = 2 ** 20;

interface CallChain {
  readonly start: Slot;
  readonly members: readonly Call[];
}

/** A chain whose bodies are being run. Each one's writes stay in place for the next, until the last has run. */
export class OpenChain {
  readonly calls: Call[] = [];
  readonly writes = new FieldFilter();
  readonly log: UndoLog = [];
  sizeBytes = 0;

  add(call: Call, attempt: Attempt): void {
    call.stage = 'sealed';
    this.calls.push(call);
    this.sizeBytes += call.bytes?.length ?? 0;
    this.writes.addAll(call.writes);
    for (const step of attempt.sharedLog) this.log.push(step);
    attempt.restoreLocals();
    call.capture?.shareTentatively(this.log);
  }
}

/** The contents of a batch that is being sealed. */
class BatchDraft {
  readonly calls: Call[] = [];
  readonly chains: CallChain[] = [];
  sizeBytes = 0;

  addChain(start: Slot, members: readonly Call[]): void {
    this.chains.push({ start, members });
    for (const call of members) {
      this.calls.push(call);
      this.sizeBytes += call.bytes?.length ?? 0;
    }
  }
}

/** Encodes transactions, and keeps those that ran outside a chain until they are sealed into a batch. */
export class UnsentTransactions {
  readonly #writer = new ByteWriter();
  /** The batches that are not yet settled, by their bytes. */
  readonly #sealed = new Map<Uint8Array, readonly CallChain[]>();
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
    if (attempt.stores?.length || attempt.localSaves?.size) {
      attempt.size.checkNewObjects(attempt.stores ?? [], Boolean(attempt.localSaves?.size));
      const capture = gatherCapture(call, attempt);
      if (attempt.metHeldObject) {
        call.reads = distinct(attempt.reads);
        return false;
      }
      call.writes = call.writes.concat(capture.knownIds());
    }
    const { losses, reads, writes, capture } = call;
    const creations = capture?.creations ?? [];
    const bytes = encodeTransaction(this.#writer, {
      losses,
      reads,
      writes,
      creations,
      changes: attempt.changes.all,
    });
    call.bytes = bytes;
    call.start = attempt.heap.slot;
    this.#pendingBytes += bytes.length;
    if (bytes.length > MAX_TRANSACTION_BYTES) throw transactionTooLarge();
    if (this.#pendingBytes > MAX_PENDING_BYTES) throw tooMuchPending();
    // Replicas skip a batch that does not decode, so one such transaction would take the others with it.
    const decoded = readBack('a value that this transaction stores', () => decodeTransaction(bytes));
    if (this.#pendingBytes <= KEEP_DECODED_UP_TO_BYTES) call.decoded = decoded;
    // These ids are not sent. They make calls that use the changed local objects wait for this one.
    if (capture) call.writes = writes.concat(capture.changedIds());
    return true;
  }

  forget(call: Call, hasCommitted: boolean): void {
    this.#pendingBytes -= call.bytes?.length ?? 0;
    call.capture?.release(hasCommitted);
    call.bytes = call.decoded = call.capture = undefined;
  }

  add(call: Call): void {
    call.stage = 'unsent';
    this.#unsent.push(call);
  }

  dropAnswered(): void {
    this.#unsent = this.#unsent.filter((call) => !call.isAnswered);
  }

  /** Takes back the unsent calls that `isWanted`, as if they had not run. */
  recall(isWanted: (call: Call) => boolean): Call[] {
    const [recalled, kept]: [Call[], Call[]] = [[], []];
    for (const call of this.#unsent) (!call.isAnswered && isWanted(call) ? recalled : kept).push(call);
    for (const call of recalled) this.forget(call, false);
    this.#unsent = kept;
    return recalled;
  }

  take(limitBytes: number): BatchDraft {
    const draft = new BatchDraft();
    let passed = 0;
    for (const call of this.#unsent) {
      if (draft.sizeBytes >= limitBytes) break;
      passed++;
      if (call.isAnswered) continue;
      call.stage = 'sealed';
      draft.addChain(call.start, [call]);
    }
    this.#unsent = this.#unsent.slice(passed);
    return draft;
  }

  /** `forgetBatch` must follow. */
  encodeBatch(chains: readonly CallChain[]): Uint8Array {
    const encoded = chains.map(({ start, members }) => ({ start, transactions: members.map(bytesOf) }));
    const bytes = encodeBatch(this.#writer, encoded);
    this.#sealed.set(bytes, chains);
    return bytes;
  }

  forgetBatch(bytes: Uint8Array): void {
    this.#sealed.delete(bytes);
  }

  /** What `bytes` decode to, if they are a batch that was sealed here and that is still known. */
  decodedBatch(bytes: Uint8Array): Chain<DecodedTransaction>[] | undefined {
    const sealed = this.#sealed.get(bytes);
    if (!sealed) return undefined;
    const chains: Chain<DecodedTransaction>[] = [];
    for (const { start, members } of sealed) {
      const transactions = members.map((call) => call.decoded);
      if (!transactions.every((transaction) => transaction !== undefined)) return undefined;
      chains.push({ start, transactions });
    }
    return chains;
  }
}

function gatherCapture(call: Call, attempt: Attempt): Capture {
  const capture = new Capture(attempt);
  call.capture = capture;
  capture.gather();
  const defaults = attempt.metHeldObject ? [] : defaultsLeftBehind(capture);
  if (defaults.length === 0) return capture;
  capture.release(false);
  call.capture = undefined;
  storeDefaults(attempt, defaults);
  call.reads = distinct(attempt.reads);
  call.writes = distinct(attempt.writes);
  return gatherCapture(call, attempt);
}

function bytesOf({ bytes }: Call): Uint8Array {
  if (!bytes) throw new Error('A call was sealed without its transaction.');
  return bytes;
}
