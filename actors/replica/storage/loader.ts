import type { Trust } from '../../../machines/events.ts';
import type { Format } from '../../../machines/format-versions.ts';
import type { Slot, Value, Vote } from '../../../machines/vocabulary.ts';
import { DAMAGE_KEY, type Store } from '../../ports.ts';
import type { Blobs } from '../frame.ts';
import type { AssembledSnapshot, SnapshotAssembly } from '../log/snapshot.ts';
import { weightOf } from '../messaging/packet.ts';
import { GENESIS } from './checkpoints.ts';
import { ENTRY_OVERHEAD_BYTES } from './journal.ts';
import {
  chunkKey,
  IDENTITY_KEY,
  identitySchema,
  isDamage,
  JOURNAL_PREFIX,
  type JournalEntry,
  journalKey,
  journalSchema,
  MANIFEST_PREFIX,
  type Manifest,
  manifestKey,
  manifestSchema,
  numbersUnder,
  read,
} from './records.ts';

// Reads a store at the start: the newest intact checkpoint, then the journal after it.

const READ_AHEAD_RECORDS = 64;

/** Where stored state goes as it is read. */
export interface ReplayTarget {
  assembleSnapshot(): SnapshotAssembly;
  install(snapshot: AssembledSnapshot): void;
  raiseFormat(format: Format): void;
  /** Called for consecutive slots, starting after the installed snapshot. */
  replay(slot: Slot, value: Value, payloads: Blobs): void;
}

export interface StoredVote extends Vote {
  payloads: Blobs;
}

export interface StoredState {
  checkpoint: Manifest;
  checkpointBytes: number;
  /** The application's data from the newest manifest that can be read. */
  commit: Uint8Array | undefined;
  nextSequence: number;
  /** How much journal follows the checkpoint. */
  journalBytes: number;
  trust: Trust | null;
  votes: StoredVote[];
  /** Promises or votes may be missing. */
  isDamaged: boolean;
  /** What was found wrong, including what an older checkpoint made up for. */
  findings: string[];
}

/** Installs the newest intact checkpoint and replays the journal after it, as far as it is whole. */
export async function loadState(store: Store, target: ReplayTarget): Promise<StoredState> {
  const findings: string[] = [];
  const identity = await read(store, IDENTITY_KEY, identitySchema);
  const foundedAt = typeof identity === 'object' ? identity.body.cluster?.format : undefined;
  if (foundedAt) target.raiseFormat(foundedAt);
  const start = await loadCheckpoint(store, target, findings);
  const last = (await numbersUnder(store, JOURNAL_PREFIX)).at(-1) ?? -1;
  const { journalFrom, slot } = start.checkpoint;
  // A manifest is written after the record it points at. With none left whole, record 0 has to be there.
  const required = journalFrom > 0 || findings.length > 0 ? Math.max(last, journalFrom) : last;

  const replay = new JournalReplay(slot, target);
  const brokenAt = await replay.run(store, journalFrom, required);
  if (brokenAt !== undefined) findings.push(`journal record ${brokenAt} is damaged or missing`);
  const lostWrites = (await store.keys(DAMAGE_KEY)).length > 0;
  if (lostWrites) findings.push('the store has lost finished writes');

  const isDamaged = brokenAt !== undefined || lostWrites;
  const [trust, votes] = [isDamaged ? null : replay.trust, [...replay.votes.values()]];
  return {
    ...start,
    nextSequence: required + 1,
    journalBytes: replay.bytes,
    trust,
    votes,
    isDamaged,
    findings,
  };
}

type Start = Pick<StoredState, 'checkpoint' | 'checkpointBytes' | 'commit'>;

async function loadCheckpoint(store: Store, target: ReplayTarget, findings: string[]): Promise<Start> {
  let commit: Uint8Array | undefined;
  for (const number of (await numbersUnder(store, MANIFEST_PREFIX)).reverse()) {
    const manifest = await read(store, manifestKey(number), manifestSchema);
    if (typeof manifest === 'object') {
      commit ??= manifest.blobs.get('commit');
      const checkpointBytes = await installChunks(store, number, target);
      if (checkpointBytes !== undefined)
        return { checkpoint: { number, ...manifest.body }, checkpointBytes, commit };
    }
    findings.push(`checkpoint ${number} is damaged`);
  }
  return { checkpoint: GENESIS, checkpointBytes: 0, commit };
}

async function installChunks(
  store: Store,
  number: number,
  target: ReplayTarget,
): Promise<number | undefined> {
  const assembly = target.assembleSnapshot();
  try {
    for (let [index, bytes] = [0, 0]; ; index++) {
      const chunk = await store.get(chunkKey(number, index));
      if (!chunk) return undefined;
      bytes += chunk.length;
      const snapshot = assembly.add(chunk);
      if (!snapshot) continue;
      target.install(snapshot);
      return bytes;
    }
  } catch (error) {
    if (isDamage(error)) return undefined;
    throw error;
  }
}

class JournalReplay {
  bytes = 0;
  trust: Trust | null = null;
  readonly votes = new Map<Slot, StoredVote>();
  readonly #target: ReplayTarget;
  #applied: Slot;

  constructor(applied: Slot, target: ReplayTarget) {
    this.#applied = applied;
    this.#target = target;
  }

  /** Returns the number of the first record that cannot be read, if there is one. */
  async run(store: Store, first: number, last: number): Promise<number | undefined> {
    for (let start = first; start <= last; start += READ_AHEAD_RECORDS) {
      const length = Math.min(READ_AHEAD_RECORDS, last - start + 1);
      const reads = Array.from({ length }, (_, offset) =>
        read(store, journalKey(start + offset), journalSchema),
      );
      for (const [offset, record] of (await Promise.all(reads)).entries()) {
        if (typeof record !== 'object') return start + offset;
        this.bytes += ENTRY_OVERHEAD_BYTES * record.body.length + weightOf(record.blobs);
        for (const entry of record.body) this.#take(entry, record.blobs);
      }
    }
    return undefined;
  }

  #take(entry: JournalEntry, payloads: Blobs): void {
    if (entry.type === 'untrusted') this.trust = null;
    else if (entry.type === 'trusted') this.trust = { ballot: entry.ballot, through: entry.through };
    else if (entry.type === 'founded') this.#target.raiseFormat(entry.format);
    else if (entry.type === 'decided') this.#decide(entry.slot, { value: entry.value, payloads });
    else if (entry.type === 'chosen') this.#decide(entry.slot, this.votes.get(entry.slot));
    else if (this.trust) this.trust.ballot = Math.max(this.trust.ballot, entry.ballot);

    if (entry.type === 'voted' && entry.slot > this.#applied) {
      this.votes.set(entry.slot, { slot: entry.slot, ballot: entry.ballot, value: entry.value, payloads });
    }
  }

  // Slots past a gap followed a peer's checkpoint that never reached this store. Their votes still count.
  #decide(slot: Slot, decided: { value: Value; payloads: Blobs } | undefined): void {
    if (!decided || slot !== this.#applied + 1) return;
    this.#target.replay(++this.#applied, decided.value, decided.payloads);
    this.votes.delete(slot);
  }
}
