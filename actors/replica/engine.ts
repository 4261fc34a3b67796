import { nextBatchId } from '../../machines/broadcaster.ts';
import type { MachineName } from '../../machines/catalogue.ts';
import type { Effect, EffectOf, Notice, ReplicaEvent } from '../../machines/events.ts';
import { TRANSFER_PATIENCE_FACTOR } from '../../machines/recovery-rules.ts';
import type { ReplicaId, Slot, Value } from '../../machines/vocabulary.ts';
import { ClusterMismatchError, MalformedDataError } from '../errors.ts';
import type { ReplicatedMemory } from '../memory/contract.ts';
import type { Ports } from '../ports.ts';
import { admits, type Sender } from './admission.ts';
import { CatchUpServer } from './catch-up-server.ts';
import { Checkpointer } from './checkpointer.ts';
import type { Blobs } from './frame.ts';
import { type Certification, Ledger } from './ledger.ts';
import { MachineSystem } from './machine-system.ts';
import { Outbox } from './outbox.ts';
import { batchesIn, type Packet } from './packet.ts';
import { Payloads } from './payloads.ts';
import { machineInputsOf, type Plan } from './plan.ts';
import type { AssembledSnapshot, SnapshotAssembly, SnapshotStream } from './snapshot.ts';
import type { ReplayTarget } from './storage/loader.ts';
import { type Recovered, StableStorage, type Standing } from './storage/stable-storage.ts';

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
  report(error: unknown): void;
  fail(error: unknown): void;
}

/** Carries out what the machines decide. Work comes in turns: a packet, a tick, or some finished I/O. */
export class Engine {
  readonly system: MachineSystem;
  readonly ledger: Ledger;
  readonly storage: StableStorage;
  readonly checkpointer: Checkpointer;
  readonly observers = new Set<Observer>();
  readonly #plan: Plan;
  readonly #ports: Ports;
  readonly #memory: ReplicatedMemory;
  readonly #owner: EngineOwner;
  readonly #payloads = new Payloads();
  readonly #outbox: Outbox;
  readonly #server: CatchUpServer;
  #state: 'loading' | 'running' | 'halted' = 'loading';
  #isFlushScheduled = false;
  /** The acceptor's latest write that no sync covers yet. */
  #unsyncedWrite: number | undefined;
  #incoming: SnapshotAssembly | undefined;

  constructor(plan: Plan, ports: Ports, memory: ReplicatedMemory, owner: EngineOwner) {
    this.#plan = plan;
    this.#ports = ports;
    this.#memory = memory;
    this.#owner = owner;
    this.#outbox = new Outbox(ports.transport);
    this.ledger = new Ledger(memory, plan.life);
    this.storage = new StableStorage(ports.store, plan.claim, plan.life);
    this.checkpointer = new Checkpointer(this, this.storage);
    this.#server = new CatchUpServer({
      retainedLogBytes: plan.tuning.retainedLogBytes,
      patienceTicks: TRANSFER_PATIENCE_FACTOR * plan.patienceTicks,
      waitsForVoters: plan.claim.failureModel === 'RamHeterogeneous',
      readSnapshot: () => this.readSnapshot(),
      send: (to, message, payloads) => this.#outbox.add(to, message, payloads),
    });
    this.system = new MachineSystem(machineInputsOf(plan), (machine, event, effects) => {
      for (const observer of this.observers) observer.step?.(machine, event, effects);
      for (const effect of effects) this.#perform(effect.type, effect);
    });
  }

  /** Stored slots pass through the same learner and certifier as new ones. */
  readonly replayTarget: ReplayTarget = {
    assembleSnapshot: () => this.ledger.assembleSnapshot(),
    install: (snapshot) => this.#install(snapshot, null),
    replay: (slot, value, payloads) => {
      this.#payloads.addAll(payloads);
      this.system.dispatch({
        type: 'entries',
        from: this.#plan.id,
        first: slot,
        values: [value],
        decided: slot,
      });
      if (this.#payloads.isSweepDue) this.#tidy();
    },
  };

  run({ token, cluster, seed, trust, votes, damaged, findings }: Recovered): void {
    if (this.#state !== 'loading') return;
    this.#state = 'running';
    for (const { payloads } of votes) this.#payloads.addAll(payloads);
    const plainVotes = votes.map(({ slot, ballot, value }) => ({ slot, ballot, value }));
    this.notify({ type: 'loaded', token, cluster, seed, trust, votes: plainVotes, damaged });
    const isLogLong = this.storage.isCheckpointDue(this.#plan.tuning.checkpointBytes);
    if (findings.length > 0 || isLogLong) this.notify({ type: 'checkpointWanted' });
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
    if (this.#isOverloaded) return;
    this.#turn(() => {
      for (const message of packet.messages) {
        if (!admits(this.#clusterId, sender, packet, message)) continue;
        for (const batch of batchesIn(message)) this.#payloads.addFrom(packet.payloads, batch);
        const received = { ...message, from: sender.id };
        this.#server.receive(received);
        this.system.dispatch(received);
      }
    });
  }

  tick(): void {
    this.#turn(() => {
      this.system.dispatch({ type: 'tick' });
      this.#server.tick();
      this.#payloads.sweep(this.system);
      this.storage.sync().catch(this.#owner.fail);
    });
  }

  /** Sending waits for the callers whom this turn has answered, so that their next batch goes along. */
  scheduleFlush(): void {
    if (this.#isFlushScheduled || this.#state !== 'running') return;
    this.#isFlushScheduled = true;
    this.#ports.clock.defer(() => {
      this.#guarded(() => this.#flush());
    });
  }

  readSnapshot(): SnapshotStream {
    return this.ledger.readSnapshot(this.system.snapshotOf('certifier').context.sessions);
  }

  standing(): Standing {
    const acceptor = this.system.snapshotOf('acceptor');
    const { promised, mustLearnThrough, votes } = acceptor.context;
    return {
      trust: acceptor.matches('passive') ? null : { ballot: promised, through: mustLearnThrough },
      votes: votes.map((vote) => ({ ...vote, payloads: this.#payloads.of(vote.value) })),
    };
  }

  get retainedSlots(): number {
    return this.#server.log.last - this.#server.log.first + 1;
  }

  get #clusterId(): string | null {
    return this.system.snapshotOf('recovery').context.own.cluster?.id ?? null;
  }

  get #isOverloaded(): boolean {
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
    this.#submitBatches();
    this.#isFlushScheduled = false;
    if (this.#state !== 'running') return;
    if (this.storage.isCheckpointDue(this.#plan.tuning.checkpointBytes)) this.#wantCheckpoint();
    this.#syncVotes();
    this.#server.answer();
    this.#outbox.flush(this.#clusterId);
    if (this.#payloads.isSweepDue) this.#tidy();
    this.#endTurn();
  }

  #submitBatches(): void {
    while (this.#memory.hasUnsent() && this.#state === 'running' && !this.#isOverloaded) {
      const broadcaster = this.system.snapshotOf('broadcaster');
      if (!broadcaster.matches({ routed: 'open' })) return;
      const batch = nextBatchId(broadcaster.context);
      const bytes = this.ledger.seal(batch, this.#plan.tuning.batchBytes);
      if (this.#state !== 'running') return;
      this.#payloads.add(batch, bytes);
      this.system.dispatch({ type: 'submit', size: bytes.length });
    }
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

  #tidy(): void {
    this.#payloads.sweep(this.system);
    this.#server.trimLog();
  }

  #perform<Type extends Effect['type']>(type: Type, effect: EffectOf<Type>): void {
    this.#performers[type](effect);
  }

  readonly #performers: { [Type in Effect['type']]: (effect: EffectOf<Type>) => unknown } = {
    send: (effect) => this.#send(effect),
    tell: ({ signal }) => {
      if (signal.type === 'decided') this.#log(signal.slot, signal.value);
      this.system.dispatch(signal);
    },
    store: (effect) => this.#store(effect),
    certify: (effect) => this.#certify(effect),
    finishSlot: ({ slot }) => this.ledger.finishSlot(slot),
    settle: ({ batch, outcome }) => this.ledger.settle(batch, outcome),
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
    loadChunk: (effect) => this.#loadChunk(effect),
    dropTransfer: () => {
      this.#incoming = undefined;
    },
  };

  #notifyAfter(work: Promise<void>, notice: Notice): void {
    work.then(() => this.notify(notice), this.#owner.fail);
  }

  #send({ to, message }: EffectOf<'send'>): void {
    const { id, claim } = this.#plan;
    if (to === id || to === 'voters') this.system.dispatch({ ...message, from: id });
    if (to === 'clients') {
      for (const client of this.#server.clients) this.#outbox.add(client, message);
    } else if (typeof to === 'number' ? to !== id : claim.members.length !== 1) {
      this.#outbox.add(to === 'voters' ? 'others' : to, message, this.#payloads.of(batchesIn(message)));
    }
  }

  #store({ write, entry }: EffectOf<'store'>): void {
    if (this.storage.storesVotes) {
      this.storage.append(entry, entry.type === 'voted' ? this.#payloads.of(entry.value) : undefined);
      this.#unsyncedWrite = write;
    } else {
      this.system.dispatch({ type: 'stored', write });
    }
  }

  #log(slot: Slot, value: Value): void {
    const payloads: Blobs = this.#payloads.of(value);
    this.#server.log.append(value, payloads);
    if (this.#state !== 'loading') this.storage.appendDecided(slot, value, payloads);
  }

  #certify({ slot, batch }: EffectOf<'certify'>): void {
    const certification = this.ledger.certify(slot, batch, this.#payloads.get(batch));
    for (const observer of this.observers) observer.certified?.(certification);
    this.system.dispatch({ type: 'certified', batch, aborted: certification.aborted });
  }

  #loadChunk({ from, last, bytes }: EffectOf<'loadChunk'>): void {
    this.#incoming ??= this.ledger.assembleSnapshot();
    try {
      const snapshot = this.#incoming.add(bytes);
      if (snapshot && snapshot.slot > this.ledger.applied) this.#install(snapshot, from);
      else if (last) this.system.dispatch({ type: 'transferFailed' });
    } catch (error) {
      if (!(error instanceof MalformedDataError)) throw error;
      this.system.dispatch({ type: 'transferFailed' });
    }
  }

  #install(snapshot: AssembledSnapshot, from: ReplicaId | null): void {
    this.ledger.install(snapshot);
    this.checkpointer.noteInstalled(snapshot.slot);
    this.#server.log.restartAfter(snapshot.slot);
    this.system.dispatch({ type: 'installed', slot: snapshot.slot, sessions: snapshot.sessions, from });
  }
}
