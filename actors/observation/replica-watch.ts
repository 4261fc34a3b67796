import { heldMessages } from '../../machines/acceptor.ts';
import type { MachineName } from '../../machines/catalogue.ts';
import type { Effect, ReplicaEvent } from '../../machines/events.ts';
import { type BatchId, FIRST_NON_VOTER } from '../../machines/vocabulary.ts';
import { replicaOf, type Stm } from '../replica/api/stm.ts';
import type { Observer } from '../replica/engine/engine.ts';
import { MACHINE_NAMES } from '../replica/engine/machine-system.ts';
import type { Certification } from '../replica/log/replicated-state.ts';
import type { Replica } from '../replica/replica.ts';
import { MachineTrace } from './machine-trace.ts';
import { MessageSample } from './message-sample.ts';
import { REPORT_FORMAT, type Report } from './report.ts';
import { VerdictSample } from './verdict-sample.ts';

const VALUES_SHOWN = 80;

interface WatchOptions {
  now(): number;
  /** How many commits, and how many aborts, one report describes. */
  quota: number;
}

/** Looks on at one replica from now until `stop`, and sums up what it saw whenever it is asked. */
export class ReplicaWatch implements Observer {
  readonly #replica: Replica;
  readonly #now: () => number;
  readonly #traces: Map<MachineName, MachineTrace>;
  readonly #messages: MessageSample;
  readonly #verdicts: VerdictSample;
  /** The broadcaster's pipeline bounds this. */
  readonly #sentAtMs = new Map<BatchId, number>();
  #latency = { count: 0, totalMs: 0 };

  constructor(stm: Stm, { now, quota }: WatchOptions) {
    this.#replica = replicaOf(stm);
    this.#now = now;
    const { engine, memory, status } = this.#replica;
    this.#traces = new Map(
      MACHINE_NAMES.map((name) => [name, new MachineTrace(engine.system.snapshotOf(name))]),
    );
    this.#messages = new MessageSample(status.current().id ?? FIRST_NON_VOTER);
    this.#verdicts = new VerdictSample(memory, quota);
    engine.observers.add(this);
  }

  stop(): void {
    this.#replica.engine.observers.delete(this);
  }

  step(machine: MachineName, event: ReplicaEvent, effects: readonly Effect[]): void {
    try {
      this.#traces.get(machine)?.note(event, effects, this.#replica.engine.system.snapshotOf(machine));
      this.#messages.note(event, effects);
      if (machine === 'broadcaster') this.#time(event, effects);
    } catch (error) {
      this.#giveUp(error);
    }
  }

  certified(certification: Certification): void {
    try {
      this.#verdicts.note(certification);
    } catch (error) {
      this.#giveUp(error);
    }
  }

  /** Call it between the replica's turns, not from a listener inside one. */
  report(): Report {
    const { engine, memory, status } = this.#replica;
    const acceptor = engine.system.snapshotOf('acceptor').context;
    const { life, promised, votes } = acceptor;
    const unstored = new Set(
      heldMessages(acceptor).map((message) => message.type === 'accepted' && message.slot),
    );
    const latency = this.#latency;
    this.#latency = { count: 0, totalMs: 0 };
    return {
      format: REPORT_FORMAT,
      life,
      status: status.current(),
      promised,
      votes: votes.map(({ slot, ballot }) => ({ slot, ballot, isStored: !unstored.has(slot) })),
      machines: Object.fromEntries([...this.#traces].map(([name, trace]) => [name, trace.take()])),
      objects: memory.preview(VALUES_SHOWN),
      messages: this.#messages.take(),
      ...this.#verdicts.take(),
      latency,
    };
  }

  #time(event: ReplicaEvent, effects: readonly Effect[]): void {
    for (const effect of effects) {
      if (event.type === 'submit' && effect.type === 'send' && effect.message.type === 'forward')
        this.#sentAtMs.set(effect.message.batch, this.#now());
      if (effect.type !== 'settle') continue;
      const sentAtMs = this.#sentAtMs.get(effect.batch);
      if (sentAtMs === undefined) continue;
      this.#sentAtMs.delete(effect.batch);
      this.#latency.count++;
      this.#latency.totalMs += this.#now() - sentAtMs;
    }
  }

  /** An observer that throws would stop the replica, and no picture is worth that. */
  #giveUp(error: unknown): void {
    this.stop();
    this.#replica.report(error);
  }
}
