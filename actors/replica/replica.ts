import type { Format } from '../../machines/format-versions.ts';
import type { Dissenter } from '../../machines/recovery/dissent.ts';
import { appliedVoters } from '../../machines/recovery/voters.ts';
import { isVoter, type ReplicaId } from '../../machines/vocabulary.ts';
import {
  AccessDeniedError,
  DivergenceError,
  messageOf,
  NotRunningError,
  PaxosStmError,
  RemovedError,
  StorageError,
  UpgradePendingError,
} from '../errors.ts';
import { Memory } from '../memory/memory.ts';
import type { Access, Clock, Ports, TransportListener } from '../ports.ts';
import { Conditions } from './engine/conditions.ts';
import { Engine } from './engine/engine.ts';
import { SizeWarnings } from './engine/state-limit.ts';
import { Ticker } from './engine/ticker.ts';
import { NewerFormatError } from './frame.ts';
import { Inbox } from './messaging/inbox.ts';
import { RosterFeed } from './messaging/roster-feed.ts';
import { type ResolvedSettings, resolveSettings } from './resolved-settings.ts';
import type { ReplicaSettings } from './settings.ts';
import { explainDivergence, explainRefusedPacket } from './status/explanations.ts';
import type { Timings } from './status/histogram.ts';
import { warnerOf } from './status/long-waits.ts';
import { StallMonitor } from './status/stall-monitor.ts';
import { StatusFeed, statusLogger } from './status/status-feed.ts';
import { type Lifecycle, readStatus } from './status/status-reader.ts';
import { closesInTime, storeStaysOpen } from './storage/closing.ts';
import { checkMembers, removalOf } from './storage/identity.ts';
import type { Recovered } from './storage/stable-storage.ts';
import { TimedStore } from './storage/timed-store.ts';

const OLD_COPY_WARNING =
  'A peer has seen this voter cast a vote that its store lacks, so the store is an old copy. The voter rejoins as one that lost its memory.';

/** The points of a start at which the application takes part. */
export interface StartHooks {
  loaded(): Promise<void>;
  caughtUp(): Promise<void>;
}

/** One life of a replica: opens its ports, feeds its engine, and cleans up however it ends. */
export class Replica {
  readonly memory: Memory;
  readonly engine: Engine;
  readonly status: StatusFeed;
  readonly store: TimedStore;
  readonly conditions: Conditions;
  readonly clock: Clock;
  readonly #settings: ReplicaSettings;
  readonly #resolved: ResolvedSettings;
  readonly #ports: Ports;
  readonly #ticker: Ticker;
  readonly #monitor: StallMonitor;
  readonly #roster: RosterFeed;
  readonly #inbox: Inbox;
  readonly #lifecycle: Lifecycle = { phase: 'created', reason: null };
  #windingDown: { atMs: number; finished: number } | undefined;
  #access: Access = 'write';
  #divergence: DivergenceError | undefined;
  #opening: Promise<unknown> = Promise.resolve();
  #abandonOpening: ((reason: Error) => void) | undefined;
  #readiness: { resolve(): void; reject(error: unknown): void } | undefined;
  #end: { reason: Error; closed: Promise<void> } | undefined;

  constructor(settings: ReplicaSettings, ports: Ports) {
    this.#settings = settings;
    this.#ports = ports;
    this.#resolved = resolveSettings(settings, ports);
    this.clock = ports.clock;
    this.conditions = new Conditions(ports.clock);
    this.#roster = new RosterFeed(ports.transport, settings.members[this.#resolved.id]);
    const report = (error: unknown): void => this.report(error);
    this.memory = new Memory(
      { clock: ports.clock, wake: () => this.engine.scheduleFlush(), report },
      { fresh: settings.fresh, strict: settings.strict, warn: warnerOf(settings, ports) },
    );
    this.store = new TimedStore(ports.store, ports.clock);
    this.engine = new Engine(this.#resolved, { ...ports, store: this.store }, this.memory, {
      ready: () => this.#readiness?.resolve(),
      turnEnded: () => this.#endTurn(),
      removed: () => void this.#leave(),
      distrusted: () => settings.logger?.warn({}, OLD_COPY_WARNING),
      diverged: (dissenters) => this.#noteDivergence(dissenters),
      fail: (error) => this.#fail(error),
      report,
    });
    this.#monitor = new StallMonitor(this.#resolved, this.engine, this.store, () => {
      // It is refused only when the replica ends, which is reported by itself.
      this.memory.barrier().catch(() => undefined);
    });
    this.#inbox = new Inbox(this.engine, this.#monitor, {
      received: () => this.#ticker.nudge(),
      refused: (from, error) => this.#noteRefusedPacket(from, error),
    });
    this.status = new StatusFeed(
      () => readStatus(this.#resolved, this.engine, this.#lifecycle, this.#monitor),
      report,
    );
    const sizeWarnings = new SizeWarnings(this.#resolved.stateLimit, (details, message) => {
      if (settings.logger) settings.logger.warn(details, message);
      else ports.console?.warn(`paxos-stm: ${message}`);
    });
    this.#ticker = new Ticker(ports.clock, this.#resolved.tuning.heartbeatMs, (missed) => {
      this.#inbox.tick();
      this.#monitor.tick();
      this.engine.tick(missed);
      sizeWarnings.check(this.memory.size());
    });
    if (settings.logger) this.status.subscribe(statusLogger(settings.logger));
  }

  async start(hooks: StartHooks): Promise<void> {
    this.throwIfEnded();
    this.#lifecycle.phase = undefined;
    try {
      const recovered = await this.#opened(this.#load());
      await hooks.loaded();
      await this.#opened(this.#connect());
      await new Promise<void>((resolve, reject) => {
        this.throwIfEnded();
        this.#readiness = { resolve, reject };
        this.#ticker.start();
        this.engine.run(recovered);
        this.#applyAccess();
      });
      this.#readiness = undefined;
      this.#logFounding(recovered);
      this.#warnIfHoldIsTooLate();
      await hooks.caughtUp();
      this.throwIfEnded();
    } catch (error) {
      await this.#finish('failed', error);
      throw error;
    }
  }

  /** A disk that hangs from here on does not get its full patience again when it is closed. */
  noteWindingDown(): void {
    this.#windingDown = { atMs: this.clock.now(), finished: this.store.finished };
  }

  /** At once. See api/graceful-stop.ts for what comes before. */
  stop(): Promise<void> {
    this.engine.sendWaiting();
    return this.#finish(
      'stopped',
      new NotRunningError('The replica has stopped. Create a new one to go on.'),
    );
  }

  get timings(): Timings {
    return { commit: this.memory.pendingCalls.commitTimes, sync: this.store.syncTimes };
  }

  get heartbeatMs(): number {
    return this.#resolved.tuning.heartbeatMs;
  }

  get suspectMs(): number {
    return this.#resolved.tuning.suspectMs;
  }

  get canChangeVoters(): boolean {
    return this.#resolved.canChangeVoters;
  }

  get hasEnded(): boolean {
    return this.#end !== undefined;
  }

  /** Calls that sleep in `tx.retry()` do not count. */
  get isIdle(): boolean {
    return this.memory.pendingCalls.countWaitingSince(Number.POSITIVE_INFINITY) === 0;
  }

  throwIfEnded(): void {
    if (this.#end) throw this.#end.reason;
  }

  /** Guards a call that older releases could not follow. `what` names it, as the start of a sentence. */
  requireFormat(needed: Format, what: string): void {
    const { format, upgradeWaitsFor } = this.status.current();
    if (format >= needed) return;
    const why = upgradeWaitsFor ?? 'it is being raised just now, so try again';
    throw new UpgradePendingError(
      `${what} needs format ${needed}, but the cluster is at format ${format}: ${why}.`,
    );
  }

  report(error: unknown): void {
    this.#settings.logger?.error({ err: error }, messageOf(error));
    try {
      this.#settings.onError?.(error);
    } catch (failure) {
      this.#settings.logger?.error({ err: failure }, 'The onError handler threw.');
    }
  }

  /** Ports are closed only after the step that opens them, even if `stop` comes in between. */
  async #opened<T>(step: Promise<T>): Promise<T> {
    this.#opening = step.catch(() => undefined);
    const result = await new Promise<T>((resolve, reject) => {
      this.#abandonOpening = reject;
      step.then(resolve, reject);
    });
    this.throwIfEnded();
    return result;
  }

  async #load(): Promise<Recovered> {
    await this.#ports.store.open((error) => this.#fail(error));
    const recovered = await this.engine.storage.load(this.engine.installer);
    const { findings, damaged, cluster, trust } = recovered;
    if (findings.length > 0) this.#settings.logger?.warn({ findings }, 'The store is damaged.');
    const { context } = this.engine.system.snapshotOf('recovery');
    checkMembers(this.engine.storage.identity, this.#resolved.claim, context.membership);
    const [first, ...others] = appliedVoters(context).voters;
    // With `join` it may yet find voters that its damaged log does not tell of.
    const isAlone = first?.id === context.id && others.length === 0 && !this.#settings.joins;
    if (isAlone && (damaged || (cluster && !trust))) {
      const why = findings.join('; ') || 'its failure model does not store votes';
      throw new StorageError(
        `The only voter cannot vouch for its data: ${why}. Nothing was changed. Use \`paxos-stm restore\` with a backup, or with this data folder to keep what is intact.`,
        { code: 'STORAGE_DAMAGED' },
      );
    }
    return recovered;
  }

  async #connect(): Promise<void> {
    this.throwIfEnded();
    this.#ports.transport.raiseFormat?.(this.engine.replicated.format);
    this.#updateRoster();
    await this.#ports.transport.open(this.#listener());
    await this.engine.storage.claim();
  }

  #updateRoster(): void {
    const { system, storage } = this.engine;
    this.#roster.update(system.snapshotOf('recovery').context, storage.identity.cluster);
  }

  #endTurn(): void {
    if (this.#end) return;
    this.#updateRoster();
    this.status.announce();
    this.conditions.check();
  }

  /** Its calls still reach the new leader, so those under way get a moment to finish. */
  async #leave(): Promise<void> {
    const removal = removalOf(this.engine.id);
    this.memory.refuseWrites(removal);
    await this.conditions.until(() => this.isIdle, { timeoutMs: this.suspectMs });
    this.#fail(removal);
  }

  #logFounding({ cluster }: Recovered): void {
    const { own } = this.engine.system.snapshotOf('recovery').context;
    if (cluster || !own.cluster?.founders.includes(own.token)) return;
    const origin = own.cluster.seed ? 'from a restored backup' : 'with no data, as no voter had any';
    this.#settings.logger?.warn({ clusterId: own.cluster.id }, `A new cluster was founded ${origin}.`);
  }

  #warnIfHoldIsTooLate(): void {
    const [{ format }, { accepts }] = [this.engine.replicated, this.#resolved];
    if (format <= accepts) return;
    const message = `Option format is ${accepts}, but the cluster is at format ${format} already, and cannot go back.`;
    this.#settings.logger?.warn({ format }, message);
  }

  #noteDivergence(dissenters: Dissenter[]): void {
    const error = dissenters.length > 0 ? new DivergenceError(explainDivergence(dissenters)) : undefined;
    this.#divergence = error;
    // A voter has to stay up, to keep its peers from going on. Nothing is gained by a non-voter that never starts.
    if (error && !isVoter(this.engine.id) && this.#readiness) throw error;
    // Users' handlers must not run inside an event.
    this.#ports.clock.defer(() => {
      if (this.#end) return;
      this.#applyAccess();
      if (error) this.report(error);
    });
  }

  #listener(): TransportListener {
    const inbox = this.#inbox;
    return {
      receive: (from, bytes, access) => inbox.receive({ id: from, access }, bytes),
      receiving: (from) => inbox.noteReceiving(from),
      linkUp: (peer) => inbox.noteLink('linkUp', peer),
      linkDown: (peer) => inbox.noteLink('linkDown', peer),
      granted: (access) => {
        this.#access = access;
        this.#applyAccess();
      },
      fail: (error) => this.#fail(error),
    };
  }

  #noteRefusedPacket(from: ReplicaId, error: unknown): void {
    const message = explainRefusedPacket(from, error);
    const isNews = error instanceof NewerFormatError && isVoter(from) && this.#lifecycle.reason === null;
    if (isNews) this.#lifecycle.reason = message;
    this.#settings.logger?.[isNews ? 'warn' : 'debug']({ from }, message);
  }

  #applyAccess(): void {
    const isReader = this.#access === 'read';
    const denial = isReader
      ? new AccessDeniedError('This token may only read. Connect with one that may write.')
      : undefined;
    this.memory.refuseWrites(this.#divergence ?? denial);
    if (isReader) this.engine.notify({ type: 'restricted', slot: this.engine.replicated.applied });
  }

  #fail(error: unknown): void {
    if (this.#end) return;
    void this.#finish('failed', error);
    this.report(error);
  }

  #finish(ending: 'stopped' | 'failed', cause: unknown): Promise<void> {
    if (this.#end) return this.#end.closed;
    const reason =
      cause instanceof PaxosStmError
        ? cause
        : new NotRunningError(`The replica failed: ${messageOf(cause)}`, { cause });
    const phase = cause instanceof RemovedError ? 'removed' : ending;
    Object.assign(this.#lifecycle, { phase, reason: phase === 'stopped' ? null : reason.message });
    this.#end = { reason, closed: this.#closeOrGiveUp() };
    this.#ticker.stop();
    this.engine.halt();
    this.memory.close(reason);
    this.conditions.close();
    this.#abandonOpening?.(reason);
    this.#readiness?.reject(reason);
    this.status.announce();
    return this.#end.closed;
  }

  async #closeOrGiveUp(): Promise<void> {
    const closing = this.#closePorts();
    const { store, clock } = this;
    const since = this.#windingDown;
    const silentMs =
      since?.finished === store.finished && store.unfinished > 0 ? clock.now() - since.atMs : 0;
    if (await closesInTime(closing, store, clock, this.#resolved.tuning, silentMs)) return;
    const error = storeStaysOpen();
    const { reason } = this.#lifecycle;
    const show = (news: Partial<Lifecycle>): void => {
      Object.assign(this.#lifecycle, news);
      this.status.announce();
    };
    show({ isStoreHung: true, reason: reason ? `${reason} ${error.message}` : error.message });
    void closing.then(() => show({ isStoreHung: false, reason }));
    const { logger, onError } = this.#settings;
    if (!logger && !onError) this.#ports.console?.warn(`paxos-stm: ${error.message}`);
    this.report(error);
  }

  async #closePorts(): Promise<void> {
    await this.#opening;
    const { transport, store } = this.#ports;
    const wasHealthy = this.#lifecycle.phase !== 'failed';
    const { checkpointer, storage } = this.engine;
    for (const step of [
      () => transport.close(),
      () => checkpointer.close(),
      () => storage.sync(),
      () => store.close(),
    ]) {
      // After a failure the first error is the one that matters.
      await step().catch((error: unknown) => wasHealthy && this.report(error));
    }
  }
}
