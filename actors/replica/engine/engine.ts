import { nextBatchId } from '../../../machines/broadcaster.ts';
import type { MachineName } from '../../../machines/catalogue.ts';
import type { Effect, EffectOf, Notice, ReplicaEvent, Verdicts } from '../../../machines/events.ts';
import { type Format, NEWEST_FORMAT } from '../../../machines/format-versions.ts';
import { canOpenSlot } from '../../../machines/proposer/slot-window.ts';
import type { Dissenter } from '../../../machines/recovery/dissent.ts';
import type { Slot, Value } from '../../../machines/vocabulary.ts';
import { ClusterMismatchError } from '../../errors.ts';
import type { ReplicatedMemory, StateSize } from '../../memory/contract.ts';
import type { Clock, Ports, Transport } from '../../ports.ts';
import { NewerFormatError } from '../frame.ts';
import { Installer } from '../log/installer.ts';
import { type Certification, Ledger } from '../log/replicated-state.ts';
import type { SnapshotStream } from '../log/snapshot.ts';
import type { Sender } from '../messaging/admission.ts';
import { Post } from '../messaging/message-router.ts';
import type { Packet } from '../messaging/packet.ts';
import { machineInputsOf, type Plan } from '../resolved-settings.ts';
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
  readonly ledger: Ledger;
  readonly storage: StableStorage;
  readonly checkpointer: Checkpointer;
  readonly installer: Installer;
  readonly observers = new Set<Observer>();
  readonly #plan: Plan;
  readonly #clock: Clock;
  readonly #transport: Transport;
  readonly #memory: ReplicatedMemory;
  readonly #owner: EngineOwner;
  readonly #post: Post;
  readonly #upkeep: Upkeep;
  readonly #verdicts: Verdicts[] = [];
  #state: 'loading' | 'running' | 'halted' = 'loading';
  #isFlushScheduled = false;
  /** The acceptor's latest write that no sync covers yet. */
  #unsyncedWrite: number | undefined;

  constructor(plan: Plan, ports: Ports, memory: ReplicatedMemory, owner: EngineOwner) {
    this.#plan = plan;
    this.#clock = ports.clock;
    this.#transport = ports.transport;
    this.#memory = memory;
    this.#owner = owner;
    this.system = new MachineSystem(machineInputsOf(plan), (machine, event, effects) => {
      for (const observer of this.observers) observer.step?.(machine, event, effects);
      for (const effect of effects) this.#perform(effect.type, effect);
    });
    this.ledger = new Ledger(memory, plan.life, plan.tableSizes.fieldsPerGeneration);
    this.storage = new StableStorage(ports.store, plan.claim, plan.life);
    this.checkpointer = new Checkpointer(this, this.storage, plan.tuning.checkpointBytes);
    this.#upkeep = new Upkeep(plan, this.system, this.ledger, memory);
    this.#post = new Post(plan, this.system, ports.transport, {
      ledger: this.ledger,
      witnessed: this.storage.witnessed,
      readSnapshot: () => this.readSnapshot(),
    });
    this.installer = new Installer(plan.id, this, this.#post);
  }

  run({ token, cluster, seed, trust, votes, damaged, findings }: Recovered): void {
    if (this.#state !== 'loading') return;
    this.#state = 'running';
    for (const { payloads } of votes) this.#post.payloads.addAll(payloads);
    const plainVotes = votes.map(({ slot, ballot, value }) => ({ slot, ballot, value }));
    const { applied } = this.ledger;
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
    this.#guarded(() => this.#post.flush());
    this.storage.keepWitnessedVotes();
  }

  halt(): void {
    this.#state = 'halted';
    this.ledger.closeSnapshots();
    this.system.stop();
  }

  notify(notice: Notice): void {
    this.#turn(() => this.system.dispatch(notice));
  }

  receive(sender: Sender, packet: Packet): void {
    this.#upkeep.noteEnvelope(sender.id, packet);
    if (!this.isOverloaded) this.#turn(() => this.#post.receive(sender, packet));
  }

  tick(missed = 0): void {
    this.#turn(() => {
      this.#lookForOlderPeers();
      this.system.dispatch({ type: 'tick', missed });
      this.#post.tick();
      this.#upkeep.tick();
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
    if (format <= this.ledger.format) return;
    if (format > NEWEST_FORMAT) throw new NewerFormatError(format);
    this.ledger.raiseFormat(format);
    this.announceFormat();
  }

  /** From here on, nothing that is stored or sent may pass for an older format. */
  announceFormat(): void {
    const { format } = this.ledger;
    this.storage.raiseFormat(format);
    this.#transport.raiseFormat?.(format);
    this.system.dispatch({ type: 'formatRaised', format });
  }

  #lookForOlderPeers(): void {
    if (this.ledger.format === NEWEST_FORMAT) return;
    const arePresent = (this.#transport.olderPeers?.().length ?? 0) > 0;
    if (arePresent !== this.system.snapshotOf('recovery').context.upgrade.hasOlderPeers)
      this.system.dispatch({ type: 'olderPeers', arePresent });
  }

  stateSize(): StateSize {
    return this.#memory.size();
  }

  readSnapshot(): SnapshotStream {
    return this.ledger.readSnapshot(this.system.snapshotOf('certifier').context.sessions);
  }

  standing(): Standing {
    const acceptor = this.system.snapshotOf('acceptor');
    const { promised, mustLearnThrough, votes } = acceptor.context;
    return {
      trust: acceptor.matches('passive') ? null : { ballot: promised, through: mustLearnThrough },
      votes: votes.map((vote) => ({ ...vote, payloads: this.#post.payloads.of(vote.value) })),
    };
  }

  get retainedSlots(): number {
    const { first, last } = this.#post.server.log;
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
    this.ledger.publish();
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
    this.#post.flush();
    this.#endTurn();
  }

  #openSlots(): void {
    const { applied } = this.ledger;
    this.system.dispatch({ type: 'flush' });
    // A lone voter that stores nothing has decided them already, so no later turn would submit what waits.
    if (this.ledger.applied > applied) this.scheduleFlush();
  }

  /** Returns whether there were any. */
  #submitBatches(): boolean {
    let hasSubmitted = false;
    while (this.#memory.hasUnsent() && this.#state === 'running' && !this.isOverloaded) {
      const broadcaster = this.system.snapshotOf('broadcaster');
      if (!broadcaster.matches({ routed: 'open' })) break;
      const batch = nextBatchId(broadcaster.context);
      const bytes = this.ledger.seal(batch, this.#plan.tuning.batchBytes);
      if (this.#state !== 'running') break;
      this.#post.payloads.add(batch, bytes);
      this.system.dispatch({ type: 'submit', size: bytes.length });
      hasSubmitted = true;
    }
    return hasSubmitted;
  }

  #wantCheckpoint(): void {
    if (!this.system.snapshotOf('recovery').context.isCheckpointDue)
      this.system.dispatch({ type: 'checkpointWanted' });
  }

  #syncVotes(): void {
    const write = this.#unsyncedWrite;
    if (write === undefined) return;
    this.#unsyncedWrite = undefined;
    this.#notifyAfter(this.storage.sync(), { type: 'stored', write });
  }

  #perform<Type extends Effect['type']>(type: Type, effect: EffectOf<Type>): void {
    this.#performers[type](effect);
  }

  readonly #performers: { [Type in Effect['type']]: (effect: EffectOf<Type>) => unknown } = {
    send: (effect) => this.#post.send(effect),
    tell: ({ signal }) => {
      if (signal.type === 'decided') this.#log(signal.slot, signal.value);
      // A batch that counted must be settled before its session's expiry drops the rest.
      this.#reportVerdicts();
      this.system.dispatch(signal);
    },
    store: (effect) => this.#store(effect),
    certify: (effect) => this.#certify(effect),
    finishSlot: ({ slot }) => {
      this.#reportVerdicts();
      this.ledger.finishSlot(slot);
      this.checkpointer.noteSize();
    },
    settle: (effect) => this.ledger.settle(effect),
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
    checkpoint: () => this.checkpointer.begin(this.#owner.report),
    loadChunk: (effect) => this.installer.loadChunk(effect),
    dropTransfer: () => this.installer.dropTransfer(),
  };

  #notifyAfter(work: Promise<void>, notice: Notice): void {
    work.then(() => this.notify(notice), this.#owner.fail);
  }

  #store({ write, entry }: EffectOf<'store'>): void {
    if (this.storage.storesVotes) {
      this.storage.append(entry, entry.type === 'voted' ? this.#post.payloads.of(entry.value) : undefined);
      this.#unsyncedWrite = write;
    } else {
      this.system.dispatch({ type: 'stored', write });
    }
  }

  #log(slot: Slot, value: Value): void {
    const payloads = this.#post.payloads.of(value);
    this.#post.server.log.append(value, payloads);
    if (this.#state !== 'loading') this.storage.appendDecided(slot, value, payloads);
  }

  #certify({ slot, batch }: EffectOf<'certify'>): void {
    const certification = this.ledger.certify(slot, batch, this.#post.payloads.get(batch));
    for (const observer of this.observers) observer.certified?.(certification);
    this.#verdicts.push({ batch, judged: certification.judged, aborted: certification.aborted });
  }

  #reportVerdicts(): void {
    if (this.#verdicts.length > 0)
      this.system.dispatch({ type: 'certified', verdicts: this.#verdicts.splice(0) });
  }
}
