import { messageOf, StorageError } from '../../actors/errors.ts';
import type { Cancel, Logger, Transport } from '../../actors/ports.ts';
import { replicaOf, Stm, stopAtOnce } from '../../actors/replica/api/stm.ts';
import type { CommonOptions } from '../../actors/replica/settings.ts';
import type { Status } from '../../actors/replica/status/status.ts';
import type { Format } from '../../machines/format-versions.ts';
import type { ReplicaId } from '../../machines/vocabulary.ts';
import { browserClock } from '../clock.ts';
import { heapBytesFor } from '../heap-size.ts';
import { type Release, takeLock } from '../locks.ts';
import { FencedStore } from '../storage/fenced-store.ts';
import type { Envelope } from './peer.ts';
import { afterLastWrites, isHeldByRelease1, runsRelease1 } from './release-1.ts';
import { tabLockPrefixOf } from './roster.ts';
import type { Router } from './router.ts';
import type { SeatClaim, TabId } from './seating.ts';

// A seat is one voter of a cluster of tabs. Whichever tab holds its lock runs it, on its database.

/** When all databases are cleared, every seat notices within this time, so none rejoins a doomed cluster. */
const FIRST_RESTART_DELAY_MS = 1000;
const MAX_RESTART_DELAY_MS = 30_000;
const PASSING_FAILURES = ['STORAGE_CLEARED', 'STORAGE_FULL', 'STORAGE_FAILED'];

/** A voter that this tab hosts. */
export interface SeatStatus extends Pick<Status, 'phase' | 'role' | 'reason' | 'cause'> {
  id: ReplicaId;
}

export interface TabSettings {
  namespace: string;
  seatCount: number;
  options: CommonOptions;
  /** The page's own store, whose loss shows that the whole site is being cleared. */
  copy: { readonly isInDoubt: boolean };
}

interface SeatOwner {
  changed(): void;
  /** Another tab has taken the seat. */
  lost(): void;
  olderTabs(): TabId[];
  raiseFormat(format: Format): void;
  report(error: unknown): void;
  fail(error: unknown): void;
}

/** The core names the command line's remedy, which tabs do not have. */
const inTabTerms = (reason: string | null): string | null =>
  reason?.replace(
    /[^.]*`paxos-stm restore`.*/,
    ' Only deleteStoredData() starts this cluster again, empty.',
  ) ?? null;

/** Losing a seat is no error, and what is one reaches the log through the seat's owner. */
const withoutErrors = (logger: Logger): Logger => ({
  debug: (details, message) => logger.debug(details, message),
  info: (details, message) => logger.info(details, message),
  warn: (details, message) => logger.warn(details, message),
  error: (details, message) => 'err' in details || logger.error(details, inTabTerms(message) ?? message),
});

/** Takes a seat from whoever has it, unless that is release 1, and runs its voter, which no application code sees. */
export class Seat {
  readonly id: ReplicaId;
  status: SeatStatus;
  stm: Stm | undefined;
  /** It has had to wait for a tab of release 1, and has not started yet. */
  isWaiting = false;
  readonly #name: string;
  readonly #settings: TabSettings;
  readonly #router: Router;
  readonly #owner: SeatOwner;
  readonly #lock: Promise<Release | undefined>;
  readonly #closed = new AbortController();
  #isListening = false;
  #restartDelayMs = FIRST_RESTART_DELAY_MS;
  #cancelRestart: Cancel | undefined;

  constructor(id: ReplicaId, settings: TabSettings, router: Router, owner: SeatOwner) {
    this.id = id;
    this.status = { id, phase: 'loading', role: 'passive', reason: null, cause: null };
    this.#name = `${settings.namespace}seat/${id}`;
    this.#settings = settings;
    this.#router = router;
    this.#owner = owner;
    this.#lock = this.#takeLock();
    this.#lock.then((release) => (release ? this.#start() : owner.lost())).catch(owner.fail);
  }

  get claim(): SeatClaim {
    return { id: this.id, role: this.status.role, isListening: this.#isListening };
  }

  async close(): Promise<void> {
    this.#closed.abort();
    this.#cancelRestart?.();
    // The fence keeps a successor safe, so the lock need not wait for a page that may be about to freeze.
    const released = this.#lock.then((release) => release?.()).catch(() => undefined);
    await Promise.all([this.stm && stopAtOnce(this.stm), released]);
  }

  async #takeLock(): Promise<Release | undefined> {
    const mustWait =
      this.#owner.olderTabs().some(runsRelease1) &&
      (await isHeldByRelease1(this.#name, tabLockPrefixOf(this.#settings.namespace)));
    const { signal } = this.#closed;
    if (signal.aborted) return undefined;
    if (!mustWait) return takeLock(this.#name, { steal: true }, this.#owner.lost);

    this.isWaiting = true;
    const reason = `Seat ${this.id} is in a tab that runs an older release and does not respond. Close or reload that tab.`;
    this.#show({ phase: 'failed', role: 'passive', reason, cause: null });
    const release = await takeLock(this.#name, { signal }, this.#owner.lost);
    if (release) await afterLastWrites();
    this.isWaiting = false;
    return release;
  }

  #start(): void {
    if (this.#closed.signal.aborted) return;
    const { seatCount, options } = this.#settings;
    const members = Array.from({ length: seatCount }, (_, seat) => `seat ${seat}`);
    const onError = (error: unknown): void => {
      if (this.stm === stm) this.#recoverFrom(error);
    };
    const store = new FencedStore(this.#name, onError);
    const stm = new Stm(
      { ...options, id: this.id, members, onError, logger: options.logger && withoutErrors(options.logger) },
      { transport: this.#newTransport(store), store, clock: browserClock, heapBytes: heapBytesFor(options) },
    );
    this.stm = stm;
    stm.onStatus((status) => this.stm === stm && this.#show(status));
    stm.start().then(() => {
      this.#restartDelayMs = FIRST_RESTART_DELAY_MS;
    }, onError);
  }

  #recoverFrom(error: unknown): void {
    if (this.#closed.signal.aborted) return;
    const { stm } = this;
    this.stm = undefined;
    if (stm) void stopAtOnce(stm);
    const code = error instanceof StorageError ? error.code : '';
    if (code === 'STORAGE_LOCKED') {
      this.#owner.lost();
    } else if (PASSING_FAILURES.includes(code)) {
      this.#cancelRestart = browserClock.after(this.#restartDelayMs, () => this.#start());
      this.#restartDelayMs = Math.min(2 * this.#restartDelayMs, MAX_RESTART_DELAY_MS);
      const reason = `Seat ${this.id} has stopped voting, and will try again. ${messageOf(error)}`;
      this.#show({ phase: 'failed', role: 'passive', reason, cause: null });
      this.#owner.report(new StorageError(reason, { code, cause: error }));
    } else {
      this.#owner.fail(error);
    }
  }

  #show({ phase, role, reason, cause }: Omit<SeatStatus, 'id'>): void {
    const status = { id: this.id, phase, role, reason: inTabTerms(reason), cause };
    if (phase === this.status.phase && role === this.status.role && status.reason === this.status.reason)
      return;
    this.status = status;
    this.#owner.changed();
  }

  #newTransport(store: FencedStore): Transport {
    const from = this.id;
    // Were seats to talk while the site is being cleared, an emptied one could store the name of a cluster
    // whose data is gone, and so keep a new one from ever being founded.
    const send = (to: Envelope['to'], packet: Uint8Array): void => {
      if (!store.isInDoubt && !this.#settings.copy.isInDoubt) this.#router.send({ from, to, packet });
    };
    let detach: (() => void) | undefined;
    return {
      open: async (listener) => {
        const linkUp = (peer: ReplicaId): void => {
          listener.linkUp(peer);
          // What the newcomer missed is resent on a tick, which in a hidden tab would be slow to come.
          if (this.stm) replicaOf(this.stm).engine.tick();
        };
        detach = this.#router.attach(from, { ...listener, linkUp });
        this.#isListening = true;
        this.#owner.changed();
      },
      send,
      broadcast: (packet) => send('voters', packet),
      olderPeers: this.#owner.olderTabs,
      raiseFormat: this.#owner.raiseFormat,
      close: async () => {
        if (!detach) return;
        detach();
        this.#isListening = false;
        this.#owner.changed();
      },
    };
  }
}
