import type { Chain, Footprint } from '../../machines/certifier/certification.ts';
import type { Format } from '../../machines/format-versions.ts';
import type { Session, Slot } from '../../machines/vocabulary.ts';
import type { Clock } from '../ports.ts';

/** What the memory needs from the replica that hosts it. */
export interface MemoryHost {
  readonly clock: Clock;
  /** Says that `hasUnsent()` has become true. The replica calls `seal` later, never from inside this call. */
  wake(): void;
  /** An error from a user's callback that has no promise to reject. */
  report(error: unknown): void;
}

export type Verdict = 'committed' | 'aborted';

/**
 * What became of a sealed batch: a verdict for each transaction that was judged, or 'dropped' when it
 * never was and never will be certified, or 'unknown' when a checkpoint has hidden its verdicts.
 */
export type BatchOutcome = readonly Verdict[] | 'dropped' | 'unknown';

export interface SealedBatch {
  /** Empty when the batch only marks a position, for fresh reads. A read token may send those. */
  readonly bytes: Uint8Array;
  /** Called once, after the batch's commits are part of the state here. Runs no user code. */
  settle(outcome: BatchOutcome): void;
}

export interface StateSize {
  /** An estimate of what the shared objects take in memory, with the garbage that is not yet freed. */
  readonly bytes: number;
  /** The limit in force, or 0. */
  readonly limitBytes: number;
  /** How many objects and entries `collect` commands have made this replica look at. */
  readonly collectedUnits: number;
}

/** The state as it stood when the reader was made, however many slots are applied meanwhile. */
export interface SnapshotReader {
  /** A few hundred kilobytes and a few milliseconds per call; `undefined` at the end. */
  next(): Uint8Array | undefined;
  close(): void;
}

/** Checks a snapshot and keeps its chunks, which must not change. Dropping it before `install` leaves no trace. */
export interface SnapshotLoader {
  /** Throws `MalformedDataError`. */
  add(chunk: Uint8Array): void;
  /** Replaces the state at once. References that users hold stay valid. Runs no user code. */
  install(slot: Slot): void;
}

/**
 * What the replica needs from the memory. Given the same slots, or a snapshot and the slots after it,
 * every memory answers `apply` alike. Only `seal` and `publish` may run user code.
 */
export interface ReplicatedMemory<T extends Footprint = Footprint> {
  hasUnsent(): boolean;
  /** Takes unsent transactions, up to about `limitBytes` but at least one chain. Batches settle in order. */
  seal(limitBytes: number): SealedBatch;
  /** Throws `MalformedDataError`, and every replica then skips the batch. */
  decode(bytes: Uint8Array): readonly Chain<T>[];
  /** Applies all of a certified transaction, or returns false and changes nothing. Never throws. */
  apply(transaction: T): boolean;
  /** Follows each certified batch, so that replicas can give way to one whose transactions keep losing. */
  noteVerdicts(
    origin: Session,
    isOwn: boolean,
    chains: readonly Chain<T>[],
    aborted: readonly number[],
    forgottenThrough: Slot,
  ): void;
  /** Comes between the same two batches on every replica. */
  raiseFormat(format: Format): void;
  /** Follows the commands of the same names in the log. Both do nothing at format 1. */
  collect(): void;
  setLimit(bytes: number): void;
  finishSlot(slot: Slot): void;
  /** Frees garbage for a few milliseconds. Returns whether it needs a `collect` command to go on. */
  tick(): boolean;
  size(): StateSize;
  /** A digest of the values that were overwritten since the last call, which shows states that differ. */
  takeDigest(): number;
  stateHash(): string;
  /** Follows a run of slots or an install: resolves calls, reruns bodies, tells watchers. */
  publish(): void;
  /** Several readers may be open at once. */
  readSnapshot(): SnapshotReader;
  loadSnapshot(format: Format): SnapshotLoader;
  /** Resolves once everything committed anywhere before the call is applied here. Works before `open`. */
  barrier(): Promise<void>;
  /** Lets bodies run. Calls made earlier have waited. */
  open(): void;
  /** While set, a transaction that writes rejects with `error` before anything is sent. */
  refuseWrites(error: Error | undefined): void;
  /** Rejects sealed calls with `OutcomeUnknownError`, all other and later calls with `reason`; clears timers. */
  close(reason: Error): void;
}
