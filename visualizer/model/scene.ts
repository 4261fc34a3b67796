import type { Report, Tally, TransactionReport } from '../../actors/observation/report.ts';
import { FIRST_NON_VOTER, isVoter, type ReplicaId, type Slot } from '../../machines/vocabulary.ts';

export interface ReplicaView {
  id: ReplicaId;
  /** Its latest report, which is history while `absence` is set. */
  report: Report | undefined;
  /** Why it is not reporting: one word, and a sentence if there is more to say. */
  absence: { word: string; detail?: string } | undefined;
  /** Where it runs, such as an address or a tab. */
  place: string | undefined;
}

export interface TransactionView extends TransactionReport {
  key: string;
  origin: ReplicaId | undefined;
  winnerOrigin: ReplicaId | undefined;
}

/** What happened in one stretch of time. */
export interface Bucket {
  commits: number;
  aborts: number;
  latencyCount: number;
  latencyTotalMs: number;
}

/** All that the reports so far add up to. Never changed, so views can skip what is the same. */
export interface Picture {
  replicas: readonly ReplicaView[];
  /** Newest first. */
  transactions: readonly TransactionView[];
  verdicts: ReadonlyMap<Slot, Tally>;
  /** Oldest first. The last is still filling. */
  buckets: readonly Bucket[];
  bucketMs: number;
  totals: { commits: number; aborts: number };
}

export interface PacketView {
  key: number;
  from: ReplicaId;
  to: ReplicaId;
  sentAtMs: number;
  arrivesAtMs: number;
  isHeartbeat: boolean;
  /** The most telling one first. `count` is how many like it a sample stands for. */
  messages: { type: string; text: string; count?: number }[];
}

/** A call that has yet to be answered. */
export interface PendingCall {
  key: number;
  origin: ReplicaId;
  label: string;
}

export const NO_CALLS: readonly PendingCall[] = [];

/** One moment of a cluster, whichever source it comes from. */
export interface Scene {
  nowMs: number;
  picture: Picture;
  packets: readonly PacketView[];
  cuts: readonly (readonly [from: ReplicaId, to: ReplicaId])[];
  pending: readonly PendingCall[];
}

export const nameOf = (id: ReplicaId): string => (isVoter(id) ? `R${id}` : `N${id - FIRST_NON_VOTER}`);
