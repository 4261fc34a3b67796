import type { Format } from '../machines/format-versions.ts';
import type { Member } from '../machines/membership.ts';
import type { Epoch, ReplicaId } from '../machines/vocabulary.ts';

/** Everything a replica needs from its platform. Node, browsers and the simulation each supply one. */
export interface Ports {
  transport: Transport;
  store: Store;
  clock: Clock;
  /** How much of the heap the replica may count on. Without it, only `maxStateBytes` limits the state. */
  heapBytes?: number;
  /** Where a replica without a logger says the few things that must not go unseen. */
  console?: { warn(message: string): void };
}

export type Access = 'read' | 'write';

/** What a sender may do. A joiner has shown the voters' secret, and may also ask to become one. */
export type Privilege = Access | 'join';

/** Who this replica is and who the voters are, as far as it has heard. */
export interface Roster {
  /** `id` is `null` until a joiner has become a voter. A voter that was removed is missing from `voters`. */
  own: { id: ReplicaId | null; address: string; since: Epoch };
  epoch: Epoch;
  /** Empty until a joiner has met a voter. */
  voters: readonly Member[];
  /** The addresses at the founding, which release 1 compares. Empty until a joiner has met a voter. */
  founders: readonly string[];
  clusterId: string | null;
}

/**
 * Carries packets. It may lose, repeat or reorder them, and drops rather than queue without bound.
 * It vouches for `from`: a non-voter never appears under a voter's id.
 */
export interface Transport {
  /** Resolves once listening, without waiting for peers. Rejects if it cannot listen. */
  open(listener: TransportListener): Promise<void>;
  /** Never called with the replica's own id. The packet is not changed afterwards. */
  send(to: ReplicaId, packet: Uint8Array): void;
  /** Sends to every other voter within reach. A non-voter may have just one. */
  broadcast(packet: Uint8Array): void;
  /** Whether a good deal of what was sent to `peer` is still on its way. */
  isBusy?(peer: ReplicaId): boolean;
  /**
   * The peers that are present, silent ones too, and have not said that they know the newest format. Without
   * this method, a voter that starts gives non-voters some time to turn up before the format is raised.
   */
  olderPeers?(): ReplicaId[];
  /** Tells the format in force, before `open` and whenever it rises. Peers that do not know it are refused. */
  raiseFormat?(format: Format): void;
  /**
   * Tells a voter or joiner whom to reach, before `open` and after every change. Links to voters that are
   * not listed must be kept, since either side may be behind. Without this method the voters cannot change.
   */
  setRoster?(roster: Roster): void;
  close(): Promise<void>;
}

export interface TransportListener {
  /** The replica keeps views of `packet`, so its bytes must not be reused. */
  receive(from: ReplicaId, packet: Uint8Array, access: Privilege): void;
  /** Hints that spare a timeout. Either may be wrong or missing. */
  linkUp(peer: ReplicaId): void;
  linkDown(peer: ReplicaId): void;
  /** A piece of a long packet has arrived, so its sender is alive. */
  receiving?(from: ReplicaId): void;
  /** Tells a non-voter what the cluster lets it do. Until then it assumes 'write'. */
  granted(access: Access): void;
  /** Stops the replica for a reason that retrying cannot cure, such as a refused token. */
  fail(error: Error): void;
}

/** A put, or without `value` a deletion. */
export interface StoreChange {
  key: string;
  value?: Uint8Array;
}

/** A store that finds it has lost finished writes puts this key, with any value, before `open` resolves. */
export const DAMAGE_KEY = 'damage';

/** A durable map with one owner at a time. Failures reject with a `StorageError`. */
export interface Store {
  /** `onFailure` hears of a failure that no call was there to reject with, such as the loss of its files. */
  open(onFailure?: (error: Error) => void): Promise<void>;
  get(key: string): Promise<Uint8Array | undefined>;
  /** The keys that start with `prefix`, in any order. */
  keys(prefix: string): Promise<string[]>;
  /** All or nothing, and synced before it resolves. Several writes may be under way at once. */
  write(changes: readonly StoreChange[]): Promise<void>;
  close(): Promise<void>;
}

export type Cancel = () => void;

/** Time and chance: what the simulation must control for a seed to replay a run. */
export interface Clock {
  /** Monotonic milliseconds from any origin. */
  now(): number;
  /** A timer that `isBackground` does not keep the process alive. */
  after(delayMs: number, callback: () => void, options?: { isBackground: boolean }): Cancel;
  /** Runs `callback` once pending promise jobs and ready I/O have had their turn. Never a timer. */
  defer(callback: () => void): void;
  /** Uniform in [0, 1), and unrelated between replicas. */
  random(): number;
}

/** The part of pino's interface that a replica uses; `console` fits too. */
export type Logger = Record<'debug' | 'info' | 'warn' | 'error', (details: object, message: string) => void>;
