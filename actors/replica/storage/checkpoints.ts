import { DAMAGE_KEY, type Store, type StoreChange } from '../../ports.ts';
import type { SnapshotStream } from '../log/snapshot.ts';
import {
  CHUNK_PREFIX,
  chunkKey,
  isDamage,
  JOURNAL_PREFIX,
  MANIFEST_PREFIX,
  type Manifest,
  manifestKey,
  numberIn,
  numbersUnder,
  put,
} from './records.ts';

const WRITE_BYTES = 128 * 1024;
const DELETIONS_PER_WRITE = 1000;
/** So much waste is not worth a checkpoint. */
const TOLERATED_BYTES = 4 * 1024 * 1024;

/** The empty state before any checkpoint, from which the whole journal replays. */
export const GENESIS: Manifest = { number: 0, slot: 0, journalFrom: 0 };

/** Writes checkpoints, and deletes what the last two no longer need. */
export class Checkpoints {
  latest: Manifest;
  latestBytes: number;
  /** The store holds far more than the latest takes, as after a stop between the two that follow deletions. */
  isWasteful = false;
  readonly #store: Store;

  constructor(store: Store, latest: Manifest, latestBytes: number) {
    this.#store = store;
    this.latest = latest;
    this.latestBytes = latestBytes;
  }

  /** Reads the other checkpoints only if they have clearly more chunks. */
  async measure(): Promise<void> {
    const keys = await this.#store.keys(CHUNK_PREFIX);
    const others = keys.filter((key) => numberIn(key) !== this.latest.number);
    if (others.length <= 1.25 * (keys.length - others.length)) return;
    let roomBytes = 2 * this.latestBytes + TOLERATED_BYTES;
    try {
      for (const key of others) if (roomBytes >= 0) roomBytes -= (await this.#store.get(key))?.length ?? 0;
      this.isWasteful = roomBytes < 0;
    } catch (error) {
      if (!isDamage(error)) throw error;
      this.isWasteful = true;
    }
  }

  /** Resolves with false if the stream was closed midway, which leaves the earlier checkpoints in force. */
  async write(stream: SnapshotStream, journalFrom: number, commit: Uint8Array | undefined): Promise<boolean> {
    // Above any damaged manifest too, whose chunks must not mix with the new ones.
    const number = Math.max(this.latest.number, ...(await numbersUnder(this.#store, MANIFEST_PREFIX))) + 1;
    const bytes = await this.#writeChunks(number, stream);
    if (bytes === undefined) return false;
    const body = { slot: stream.slot, journalFrom };
    const manifest = put(manifestKey(number), body, new Map(commit && [['commit', commit]]));
    await this.#store.write([manifest, { key: DAMAGE_KEY }]);
    const previous = this.latest;
    this.latest = { number, ...body };
    this.latestBytes = bytes;
    await this.#prune(previous);
    return true;
  }

  async #writeChunks(number: number, stream: SnapshotStream): Promise<number | undefined> {
    let changes: StoreChange[] = [];
    let [bytes, storedBytes] = [0, 0];
    for (let chunk = stream.next(); chunk; chunk = stream.next()) {
      changes.push({ key: chunkKey(number, chunk.index), value: chunk.bytes });
      bytes += chunk.bytes.length;
      if (!chunk.last && bytes - storedBytes < WRITE_BYTES) continue;
      await this.#store.write(changes);
      if (chunk.last) return bytes;
      [changes, storedBytes] = [[], bytes];
    }
    return undefined;
  }

  async #prune(previous: Manifest): Promise<void> {
    const isObsolete = (key: string): boolean =>
      ![previous.number, this.latest.number].includes(numberIn(key));
    // Manifests go first, so that a crash midway leaves none that points at missing records.
    const keys = [
      ...(await this.#store.keys(MANIFEST_PREFIX)).filter(isObsolete),
      ...(await this.#store.keys(CHUNK_PREFIX)).filter(isObsolete),
      ...(await this.#store.keys(JOURNAL_PREFIX)).filter((key) => numberIn(key) < previous.journalFrom),
    ];
    for (let start = 0; start < keys.length; start += DELETIONS_PER_WRITE) {
      await this.#store.write(keys.slice(start, start + DELETIONS_PER_WRITE).map((key) => ({ key })));
    }
  }
}
