import { formatToHold } from '../../../machines/certifier/commands.ts';
import { FIRST_FORMAT, type Format } from '../../../machines/format-versions.ts';
import { isSameValue, type Slot, type Value } from '../../../machines/vocabulary.ts';
import { StorageError } from '../../errors.ts';
import type { Store, StoreChange } from '../../ports.ts';
import type { Blobs } from '../frame.ts';
import { weightOf } from '../messaging/packet.ts';
import { type JournalEntry, journalKey, put } from './records.ts';

export const ENTRY_OVERHEAD_BYTES = 128;

/**
 * The numbered records of promises, votes and decided slots. One write is under way at a time, so a
 * crash leaves no hole, and everything appended meanwhile shares the next sync.
 */
export class Journal {
  /** All that was ever appended, and the part of it that is not yet stored. */
  appendedBytes = 0;
  backlogBytes = 0;
  /** The format in force. A release that does not know it must not replay what is written from now on. */
  format: Format = FIRST_FORMAT;
  readonly #store: Store;
  readonly #isDispensable: boolean;
  readonly #lastVotes = new Map<Slot, Value>();
  #sequence: number;
  #entries: JournalEntry[] = [];
  #payloads: Blobs = new Map();
  readonly #companions = new Map<string, StoreChange>();
  #lastWrite: Promise<void> = Promise.resolve();
  #isWriteQueued = false;
  /** No write is under way or queued, and none has failed. */
  #isIdle = true;

  /** A non-voter's journal `isDispensable`: a hole in it only means fetching more at the next start. */
  constructor(store: Store, nextSequence: number, isDispensable: boolean) {
    this.#isDispensable = isDispensable;
    this.#store = store;
    this.#sequence = nextSequence;
  }

  /** The number of the record that will hold the next entry. */
  get nextSequence(): number {
    return this.#sequence;
  }

  append(entry: JournalEntry, payloads?: Blobs): void {
    if (entry.type === 'voted') this.#lastVotes.set(entry.slot, entry.value);
    this.#entries.push(entry);
    for (const [batch, payload] of payloads ?? []) this.#payloads.set(batch, payload);
    const bytes = ENTRY_OVERHEAD_BYTES + (payloads ? weightOf(payloads) : 0);
    this.appendedBytes += bytes;
    this.backlogBytes += bytes;
  }

  appendDecided(slot: Slot, value: Value, payloads: Blobs): void {
    const voted = this.#lastVotes.get(slot);
    this.#lastVotes.delete(slot);
    if (voted && isSameValue(voted, value)) this.append({ type: 'chosen', slot });
    else this.append({ type: 'decided', slot, value }, payloads);
  }

  /** Starts the part of the journal that a checkpoint relies on. Nothing in it refers to what came before. */
  restate(): number {
    this.#lastVotes.clear();
    return this.#sequence;
  }

  /** Stores `change` atomically with the entries appended so far. */
  attach(change: StoreChange): void {
    this.#companions.set(change.key, change);
  }

  /** Resolves once everything appended so far is stored. After one failure, every call rejects. */
  sync(): Promise<void> {
    if (this.#entries.length === 0) return this.#lastWrite;
    if (this.#isIdle) {
      this.#lastWrite = this.#write();
    } else if (!this.#isWriteQueued) {
      this.#isWriteQueued = true;
      this.#lastWrite = this.#lastWrite.then(() => this.#write());
    }
    return this.#lastWrite;
  }

  async #write(): Promise<void> {
    this.#isIdle = this.#isWriteQueued = false;
    const format = formatToHold(this.#payloads.keys(), this.format);
    const record = put(journalKey(this.#sequence++), this.#entries, this.#payloads, format);
    const changes = [record, ...this.#companions.values()];
    const bytes = this.backlogBytes;
    this.#entries = [];
    this.#payloads = new Map();
    this.#companions.clear();
    try {
      await this.#store.write(changes);
    } catch (error) {
      const isFull = error instanceof StorageError && error.code === 'STORAGE_FULL';
      if (!isFull || !this.#isDispensable || changes.length > 1) throw error;
    }
    this.backlogBytes -= bytes;
    this.#isIdle = !this.#isWriteQueued;
  }
}
