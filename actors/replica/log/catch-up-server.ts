import type { Message, Received } from '../../../machines/messages.ts';
import { isVoter, type ReplicaId, type Slot } from '../../../machines/vocabulary.ts';
import type { Blobs } from '../frame.ts';
import { DecidedLog } from './decided-log.ts';
import type { Chunk, SnapshotStream } from './snapshot.ts';

const ANSWER_BYTES = 512 * 1024;
const MAX_TRANSFERS = 16;
const MAX_TRANSFERS_PER_PEER = 2;
/** While a peer is known to need them, slots are kept up to this multiple of the usual amount. */
const PINNED_LOG_FACTOR = 64;
/** A slot takes about 500 bytes of the heap besides its batches, so those kept take a twelfth of the state's room. */
const STATE_BYTES_PER_PINNED_SLOT = 6000;

export interface CatchUpOptions {
  retainedLogBytes: number;
  /** The most state that this replica has room for. */
  stateLimitBytes: number;
  /** How long a peer may stay silent before its transfer and its claim on the log are dropped. */
  patienceTicks: number;
  /** RamHeterogeneous shortens its log only as far as every voter has got. */
  waitsForVoters: boolean;
  readSnapshot(): SnapshotStream;
  send(to: ReplicaId, message: Message, payloads?: Blobs): void;
}

/** A peer's latest fetch. */
interface Need {
  first: Slot;
  isWaiting: boolean;
  idleTicks: number;
}

interface Transfer {
  peer: ReplicaId;
  name: string;
  stream: SnapshotStream;
  latest: Chunk | undefined;
  idleTicks: number;
}

/** Hands peers what they ask for: decided slots, or a snapshot once those are gone. */
export class CatchUpServer {
  readonly log = new DecidedLog();
  readonly #options: CatchUpOptions;
  readonly #needs = new Map<ReplicaId, Need>();
  readonly #pulls = new Map<ReplicaId, Received<'pull'>>();
  readonly #voterProgress = new Map<ReplicaId, Slot>();
  readonly #idleTicksByClient = new Map<ReplicaId, number>();
  #transfers: Transfer[] = [];

  constructor(options: CatchUpOptions) {
    this.#options = options;
  }

  get clients(): Iterable<ReplicaId> {
    return this.#idleTicksByClient.keys();
  }

  receive(message: Received): void {
    if (!isVoter(message.from)) this.#idleTicksByClient.set(message.from, 0);
    if (message.type === 'fetch') {
      this.#needs.set(message.from, { first: message.first, isWaiting: true, idleTicks: 0 });
    } else if (message.type === 'pull') {
      this.#pulls.set(message.from, message);
    } else if (message.type === 'progress' && this.#options.waitsForVoters && isVoter(message.from)) {
      this.#voterProgress.set(message.from, message.decided);
    }
  }

  /** A peer gets one answer of each kind, however often it has asked since the last call. */
  answer(): void {
    this.#answerFetches();
    for (const pull of this.#pulls.values()) this.#serveChunk(pull);
    this.#pulls.clear();
  }

  #answerFetches(): void {
    const { log } = this;
    for (const [peer, need] of this.#needs) {
      if (!need.isWaiting || need.first > log.last) continue;
      need.isWaiting = false;
      if (need.first < log.first) {
        this.#needs.delete(peer);
        this.#options.send(peer, { type: 'compacted', through: log.first - 1 });
      } else {
        const { values, payloads } = log.read(need.first, ANSWER_BYTES);
        this.#options.send(peer, { type: 'entries', first: need.first, values, decided: log.last }, payloads);
      }
    }
  }

  #serveChunk({ from, transfer: name, index }: Received<'pull'>): void {
    const known = this.#transfers.find((transfer) => transfer.peer === from && transfer.name === name);
    const transfer = known ?? (index === 0 ? this.#beginTransfer(from, name) : undefined);
    if (!transfer) return;
    transfer.idleTicks = 0;
    if (index === (transfer.latest?.index ?? -1) + 1) transfer.latest = transfer.stream.next();
    if (transfer.latest?.index !== index) return;
    this.#options.send(from, { type: 'chunk', transfer: name, ...transfer.latest });
  }

  #beginTransfer(peer: ReplicaId, name: string): Transfer | undefined {
    const stale = this.#transfers.filter((transfer) => transfer.peer === peer).at(-MAX_TRANSFERS_PER_PEER);
    this.#dropTransfers((transfer) => transfer === stale);
    // Voters are few, and must not be crowded out by clients.
    const open = this.#transfers.filter(({ stream }) => stream.isOpen);
    if (!isVoter(peer) && open.length >= MAX_TRANSFERS) return undefined;
    const transfer = { peer, name, stream: this.#options.readSnapshot(), latest: undefined, idleTicks: 0 };
    this.#transfers.push(transfer);
    return transfer;
  }

  #dropTransfers(isOver: (transfer: Transfer) => boolean): void {
    for (const { stream } of this.#transfers.filter(isOver)) stream.close();
    this.#transfers = this.#transfers.filter((transfer) => !isOver(transfer));
  }

  tick(voters: ReplicaId[]): void {
    for (const peer of this.#voterProgress.keys())
      if (!voters.includes(peer)) this.#voterProgress.delete(peer);
    const { patienceTicks } = this.#options;
    for (const transfer of this.#transfers) transfer.idleTicks++;
    this.#dropTransfers(({ idleTicks }) => idleTicks > patienceTicks);
    for (const [peer, need] of this.#needs) {
      if (++need.idleTicks > patienceTicks) this.#needs.delete(peer);
    }
    for (const [client, idleTicks] of this.#idleTicksByClient) {
      if (idleTicks < patienceTicks) this.#idleTicksByClient.set(client, idleTicks + 1);
      else this.#idleTicksByClient.delete(client);
    }
    this.trimLog();
  }

  trimLog(): void {
    const { retainedLogBytes, stateLimitBytes } = this.#options;
    const neededFrom = Math.min(
      ...this.#transfers.map(({ stream }) => stream.slot + 1),
      ...[...this.#needs.values()].map(({ first }) => first),
      ...[...this.#voterProgress.values()].map((decided) => decided + 1),
    );
    const affordableFrom = this.log.last - stateLimitBytes / STATE_BYTES_PER_PINNED_SLOT;
    this.log.trim(retainedLogBytes, Math.max(neededFrom, affordableFrom));
    this.log.trim(retainedLogBytes * PINNED_LOG_FACTOR);
  }
}
