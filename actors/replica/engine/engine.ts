import { nextBatchId } from '../../../machines/broadcaster.ts';
import type { MachineName } from '../../../machines/catalogue.ts';
import type { Effect, EffectOf, Notice, ReplicaEvent } from '../../../machines/events.ts';
import { type Format, NEWEST_FORMAT } from '../../../machines/format-versions.ts';
import { canOpenSlot } from '../../../machines/proposer/slot-window.ts';
import type { Dissenter } from '../../../machines/recovery/dissent.ts';
import type { ReplicaId, Slot, Value, Verdicts } from '../../../machines/vocabulary.ts';
import { ClusterMismatchError, UpgradePendingError } from '../../errors.ts';
import type { ReplicatedMemory, StateSize } from '../../memory/contract.ts';
import type { Clock, Ports, Transport } from '../../ports.ts';
import { NewerFormatError } from '../frame.ts';
import { Installer } from '../log/installer.ts';
import { type Certification, ReplicatedState } from '../log/replicated-state.ts';
import type { SnapshotStream } from '../log/snapshot.ts';
import type { Sender } from '../messaging/admission.ts';
import { MessageRouter } from '../messaging/message-router.ts';
import type { Packet } from '../messaging/packet.ts';
import { machineInputsOf, type ResolvedSettings } from '../resolved-settings.ts';
import { explainHoldouts } from '../status/explanations.ts';
import { PeerProgress } from '../status/peer-progress.ts';
import { Checkpointer } from '../storage/checkpointer.ts';
import { type Recovered, StableStorage, type Standing } from '../storage/stable-storage.ts';
import { MachineSystem } from './machine-system.ts';
import { Upkeep } from './upkeep.ts';

/** A replica whose disk is this far behind takes no more work, which bounds its memory. */
const MAX_BACKLOG_BYTES = 128 * 1024 * 1024;

/** Looks on without taking part: the simulation's checkers and the visualizer. */
export interface Observer {
  step?(machine: MachineName, event: ReplicaEvent, effects: readonly Effect[]): void;
  certified?(certification: Certification): void;
}

export interface EngineOwner {
  ready(): void;
  /** Follows every turn, outside all events. */
  turnEnded(): void;
  /** It is no longer a voter, and its store says so. */
  removed(): void;
  /** Its peers have shown that its store is an old copy. */
  distrusted(): void;
  /** The voters whose state differs from this replica's. None when that is over. */
  diverged(dissenters: Dissenter[]): void;
  report(error: unknown): void;
  fail(error: unknown): void;
}

/** Carries out what the machines decide. Work comes in turns: a packet, a tick, or some finished I/O. */
export class Engine {
  readonly system: MachineSystem;
  readonly replicated: ReplicatedState;
  readonly storage: StableStorage;
  readonly checkpointer: Checkpointer;
  readonly installer: Installer;
  readonly peers: PeerProgress;
  readonly observers = new Set<Observer>();
  readonly #settings: ResolvedSettings;
  readonly #clock: Clock;
  readonly #transport: Transport;
  readonly #memory: ReplicatedMemory;
  readonly #owner: EngineOwner;
  readonly #router: MessageRouter;
  readonly #upkeep: Upkeep;
  readonly #verdicts: Verdicts[] = [];
  #state: 'loading' | 'running' | 'halted' = 'loading';
  #isFlushScheduled = false;
  /** The acceptor's latest write that no sync covers yet. */
  #unsyncedWrite: number | undefined;

  constructor(settings: ResolvedSettings, ports: Ports, memory: ReplicatedMemory, owner: EngineOwner) {
    this.#settings = settings;
    this.#clock = ports.clock;
    this.#transport = ports.transport;
    this.#memory = memory;
    this.#owner = owner;
    this.system = new MachineSystem(machineInputsOf(settings), (machine, event, effects) => {
      for (const observer of this.observers) observer.step?.(machine, event, effects);
      for (const effect of effects) this.#perform(effect.type, effect);
    });
    this.replicated = new ReplicatedState(memory, settings.life, settings.tableSizes.fieldsPerGeneration);
    this.storage = new StableStorage(ports.store, settings.claim, settings.life, settings.enrolment);
    this.checkpointer = new Checkpointer(this, this.storage, settings.tuning.checkpointBytes);
    this.#upkeep = new Upkeep(settings, this.system, this.replicated, memory);
    this.peers = new PeerProgress(settings.patienceTicks);
    this.#router = new MessageRouter(settings, this.system, ports.transport, {
      replicated: this.replicated,
      witnessed: this.storage.witnessed,
      peers: this.peers,
      readSnapshot: () => this.readSnapshot(),
    });
    this.installer = new Installer(this, this.#router);
  }

  /** A joiner's changes when it becomes a voter. */
  get id(): ReplicaId {
    return this.system.snapshotOf('recovery').context.id;
  }

  run({ token, cluster, seed, trust, votes, damaged, findings }: Recovered): void {
    if (this.#state !== 'loading') return;
    this.#state = 'running';
    for (const { payloads } of votes) this.#router.payloads.addAll(payloads);
    const plainVotes = votes.map(({ slot, ballot, value }) => ({ slot, ballot, value }));
    const { applied } = this.replicated;
    this.#turn(() => {
      this.#lookForOlderPeers();
      this.system.dispatch({
        type: 'loaded',
        token,
        cluster,
        seed,
        trust,
        votes: plainVotes,
        applied,
        damaged,
      });
    });
    if (findings.length > 0 || this.checkpointer.isDue) this.notify({ type: 'checkpointWanted' });
  }

  /** Before a clean stop: a follower answers its callers before its vote has left for the leader. */
  sendWaiting(): void {
    this.#guarded(() => this.#router.flush());
    this.storage.keepWitnessedVotes();
  }

  halt(): void {
    this.#state = 'halted';
    this.replicated.closeSnapshots();
    this.system.stop();
  }

  notify(notice: Notice): void {
    this.#turn(() => this.system.dispatch(notice));
  }

  receive(sender: Sender, packet: Packet): void {
    this.#upkeep.noteEnvelope(sender.id, packet);
    if (!this.isOverloaded) this.#turn(() => this.#router.receive(sender, packet));
  }

  tick(missed = 0): void {
    this.#turn(() => {
      this.#lookForOlderPeers();
      this.system.dispatch({ type: 'tick', missed });
      this.#router.tick();
      this.peers.tick();
      this.#upkeep.tick();
      this.#retryCheckpointIfVotesWait();
      this.storage.keepWitnessedVotes();
      this.storage.sync().catch(this.#owner.fail);
    });
  }

  /** Sending waits for the callers whom this turn has answered, so that their next batch goes along. */
  scheduleFlush(): void {
    if (this.#isFlushScheduled || this.#state !== 'running') return;
    this.#isFlushScheduled = true;
    this.#clock.defer(() => this.#guarded(() => this.#flush()));
  }

  raiseFormat(format: Format): void {
    if (format <= this.replicated.format) return;
    if (format > NEWEST_FORMAT) throw new NewerFormatError(format);
    this.replicated.raiseFormat(format);
    this.announceFormat();
  }

  /** From here on, nothing that is stored or sent may pass for an older format. */
  announceFormat(): void {
    const { format } = this.replicated;
    this.storage.raiseFormat(format);
    this.#transport.raiseFormat?.(format);
    this.system.dispatch({ type: 'formatRaised', format });
  }

  #lookForOlderPeers(): void {
    if (this.replicated.format === NEWEST_FORMAT) return;
    const arePresent = (this.#transport.olderPeers?.().length ?? 0) > 0;
    if (arePresent !== this.system.snapshotOf('recovery').context.upgrade.hasOlderPeers)
      this.system.dispatch({ type: 'olderPeers', arePresent });
  }

  stateSize(): StateSize {
    return this.#memory.size();
  }

  readSnapshot(): SnapshotStream {
    return this.replicated.readSnapshot(this.system.snapshotOf('certifier').context);
  }

  standing(): Standing {
    const acceptor = this.system.snapshotOf('acceptor');
    const { promised, mustLearnThrough } = acceptor.context;
    const trust = acceptor.matches('passive') ? null : { ballot: promised, through: mustLearnThrough };
    // A joiner may be admitted between asking for a checkpoint and its start.
    const { unchecked } = this.system.snapshotOf('recovery').context;
    const { votes } = unchecked ?? acceptor.context;
    return {
      trust: unchecked?.trust ?? trust,
      votes: votes.map((vote) => ({ ...vote, payloads: this.#router.payloads.of(vote.value) })),
    };
  }

  get retainedSlots(): number {
    const { first, last } = this.#router.server.log;
    return last - first + 1;
  }

  get isOverloaded(): boolean {
    return this.storage.backlogBytes > MAX_BACKLOG_BYTES;
  }

  /** A broken invariant stops the replica before it can spread. */
  #guarded(work: () => void): void {
    if (this.#state !== 'running') return;
    try {
      work();
    } catch (error) {
      this.#owner.fail(error);
    }
  }

  #turn(work: () => void): void {
    this.#guarded(() => {
      work();
      this.scheduleFlush();
      this.#endTurn();
    });
  }

  #endTurn(): void {
    this.replicated.publish();
    this.#owner.turnEnded();
  }

  #flush(): void {
    this.#upkeep.reviewLimit();
    const hasSubmitted = this.#submitBatches();
    this.#isFlushScheduled = false;
    if (this.#state !== 'running') return;
    const { window, windowSize } = this.system.snapshotOf('proposer').context;
    const isSlotDue = canOpenSlot(window, windowSize);
    // Running its own callers kept the leader from its sockets, where other batches may be waiting.
    if (isSlotDue && hasSubmitted) {
      this.scheduleFlush();
      return;
    }
    if (isSlotDue) this.#openSlots();
    if (this.checkpointer.isDue) this.#wantCheckpoint();
    this.#syncVotes();
    this.#router.flush();
    this.#endTurn();
  }

  #openSlots(): void {
    const { applied } = this.replicated;
    this.system.dispatch({ type: 'flush' });
    // A lone voter that stores nothing has decided them already, so no later turn would submit what waits.
    if (this.replicated.applied > applied) this.scheduleFlush();
  }

  /** Returns whether there were any. */
  #submitBatches(): boolean {
    let hasSubmitted = false;
    while (this.#memory.hasUnsent() && this.#state === 'running' && !this.isOverloaded) {
      const broadcaster = this.system.snapshotOf('broadcaster');
      if (!broadcaster.matches({ routed: 'open' })) break;
      const batch = nextBatchId(broadcaster.context);
      const bytes = this.replicated.seal(batch, this.#settings.tuning.batchBytes);
      if (this.#state !== 'running') break;
      this.#router.payloads.add(batch, bytes);
      this.system.dispatch({ type: 'submit', size: bytes.length });
      hasSubmitted = true;
    }
    return hasSubmitted;
  }

  #wantCheckpoint(): void {
    if (!this.system.snapshotOf('recovery').context.isCheckpointDue)
      this.system.dispatch({ type: 'checkpointWanted' });
  }

  /** After a failed checkpoint, the next would come only with more log, and that may need these votes. */
  #retryCheckpointIfVotesWait(): void {
    if (this.#unsyncedWrite === undefined || !this.checkpointer.lacksVoters) return;
    if (this.system.snapshotOf('recovery').value.checkpoint === 'idle') this.#wantCheckpoint();
  }

  #syncVotes(): void {
    const write = this.#unsyncedWrite;
    // Once the new voters have answered, the old ones may go, and nobody else would have that snapshot.
    if (write === undefined || this.checkpointer.lacksVoters) return;
    this.#unsyncedWrite = undefined;
    this.#notifyAfter(this.storage.sync(), { type: 'stored', write });
  }

  #perform<Type extends Effect['type']>(type: Type, effect: EffectOf<Type>): void {
    this.#performers[type](effect);
  }

  readonly #performers: { [Type in Effect['type']]: (effect: EffectOf<Type>) => unknown } = {
    send: (effect) => this.#router.send(effect),
    tell: ({ signal }) => {
      if (signal.type === 'decided') this.#log(signal.slot, signal.value);
      if (signal.type === 'votersChanged') this.checkpointer.noteVotersChanged();
      // A batch that counted must be settled before its session's expiry drops the rest.
      this.#reportVerdicts();
      this.system.dispatch(signal);
    },
    store: (effect) => this.#store(effect),
    certify: (effect) => this.#certify(effect),
    finishSlot: ({ slot }) => {
      this.#reportVerdicts();
      this.replicated.finishSlot(slot);
      this.checkpointer.noteSize();
    },
    settle: (effect) => this.replicated.settle(effect),
    raiseFormat: ({ format }) => this.raiseFormat(format),
    collect: () => this.#memory.collect(),
    setLimit: ({ bytes }) => this.#memory.setLimit(bytes),
    distrust: () => {
      this.storage.distrust().catch(this.#owner.fail);
      this.#owner.distrusted();
    },
    reportDivergence: ({ dissenters }) => this.#owner.diverged(dissenters),
    join: (effect) => this.#notifyAfter(this.storage.join(effect), { type: 'joined' }),
    catchUp: () =>
      this.#notifyAfter(
        this.#memory.barrier().then(() => this.checkpointer.secure()),
        { type: 'caughtUp' },
      ),
    ready: () => this.#owner.ready(),
    refuse: ({ reason }) => {
      throw new ClusterMismatchError(reason);
    },
    refuseOldFormat: () => {
      const why = explainHoldouts(this.system.snapshotOf('recovery').context) ?? 'it has not risen in time';
      throw new UpgradePendingError(
        `Joining or moving needs format 2, but the cluster is at format 1: ${why}.`,
      );
    },
    leave: () => this.storage.markRemoved().then(() => this.#owner.removed(), this.#owner.fail),
    checkpoint: () => this.checkpointer.begin(this.#owner.report),
    loadChunk: (effect) => this.installer.loadChunk(effect),
    dropTransfer: () => this.installer.dropTransfer(),
  };

  #notifyAfter(work: Promise<void>, notice: Notice): void {
    work.then(() => this.notify(notice), this.#owner.fail);
  }

  #store({ write, entry }: EffectOf<'store'>): void {
    if (this.storage.storesVotes) {
      this.storage.append(entry, entry.type === 'voted' ? this.#router.payloads.of(entry.value) : undefined);
      this.#unsyncedWrite = write;
    } else {
      this.system.dispatch({ type: 'stored', write });
    }
  }

  #log(slot: Slot, value: Value): void {
    const payloads = this.#router.payloads.of(value);
    this.#router.server.log.append(value, payloads);
    if (this.#state !== 'loading') this.storage.appendDecided(slot, value, payloads);
  }

  #certify({ slot, batch }: EffectOf<'certify'>): void {
    const certification = this.replicated.certify(slot, batch, this.#router.payloads.get(batch));
    for (const observer of this.observers) observer.certified?.(certification);
    this.#verdicts.push({ batch, judged: certification.judged, aborted: certification.aborted });
  }

  #reportVerdicts(): void {
    if (this.#verdicts.length > 0)
      this.system.dispatch({ type: 'certified', verdicts: this.#verdicts.splice(0) });
  }
}
