import { type AnyActorRef, createActor, type InputFrom, type SnapshotFrom, setup } from 'xstate';
import { type MachineName, machines } from '../../../machines/catalogue.ts';
import type { Effect, ReplicaEvent } from '../../../machines/events.ts';

export type MachineInputs = { [Name in MachineName]: InputFrom<(typeof machines)[Name]> };

const root = setup({
  types: {} as { input: MachineInputs; context: MachineInputs },
  actors: machines,
}).createMachine({
  id: 'replica',
  context: ({ input }) => input,
  invoke: [
    { src: 'proposer', systemId: 'proposer', input: ({ context }) => context.proposer },
    { src: 'acceptor', systemId: 'acceptor', input: ({ context }) => context.acceptor },
    { src: 'learner', systemId: 'learner', input: ({ context }) => context.learner },
    { src: 'broadcaster', systemId: 'broadcaster', input: ({ context }) => context.broadcaster },
    { src: 'certifier', systemId: 'certifier', input: ({ context }) => context.certifier },
    { src: 'recovery', systemId: 'recovery', input: ({ context }) => context.recovery },
  ],
});

export const MACHINE_NAMES = Object.keys(machines) as MachineName[];

const listenersByType = new Map<string, MachineName[]>();
for (const name of MACHINE_NAMES) {
  for (const type of machines[name].events)
    listenersByType.set(type, [...(listenersByType.get(type) ?? []), name]);
}

/**
 * Every voter tells every other its progress at each tick, which seldom concerns any machine but the learner.
 * Asking whether a transition would take it costs far less than a step without one.
 */
const mayMatter = (name: MachineName, actor: AnyActorRef, event: ReplicaEvent): boolean =>
  event.type !== 'progress' || name === 'learner' || actor.getSnapshot().can(event);

/** Hears that `machine` has handled `event`. It runs outside any action, and may dispatch. */
export type StepHandler = (machine: MachineName, event: ReplicaEvent, effects: readonly Effect[]) => void;

/** The six machines as one actor system, fed one event at a time. */
export class MachineSystem {
  readonly #root: AnyActorRef;
  readonly #actors: Record<MachineName, AnyActorRef>;
  readonly #onStep: StepHandler;
  readonly #queue: ReplicaEvent[] = [];
  #effects: Effect[] = [];
  #crash: { error: unknown } | undefined;
  #isStopped = false;

  constructor(inputs: MachineInputs, onStep: StepHandler) {
    this.#onStep = onStep;
    this.#root = createActor(root, { input: inputs });
    this.#root.subscribe({ error: (error) => (this.#crash = { error }) });
    this.#root.start();
    this.#actors = this.#root.system.getAll() as Record<MachineName, AnyActorRef>;
    for (const name of MACHINE_NAMES) this.#actors[name].on('*', (effect) => this.#effects.push(effect));
  }

  /** Handles the event and all that follows from it. Throws if a machine finds an invariant broken. */
  dispatch(event: ReplicaEvent): void {
    // A replica that is stopped while it reads its store goes on reading.
    if (this.#isStopped || this.#queue.push(event) > 1) return;
    try {
      for (const next of this.#queue) this.#deliver(next);
    } finally {
      this.#queue.length = 0;
    }
  }

  #deliver(event: ReplicaEvent): void {
    for (const name of listenersByType.get(event.type) ?? []) {
      const effects: Effect[] = [];
      this.#effects = effects;
      if (mayMatter(name, this.#actors[name], event)) this.#actors[name].send(event);
      if (this.#crash) throw this.#crash.error;
      this.#onStep(name, event, effects);
    }
  }

  snapshotOf<Name extends MachineName>(name: Name): SnapshotFrom<(typeof machines)[Name]> {
    return this.#actors[name].getSnapshot();
  }

  stop(): void {
    this.#isStopped = true;
    this.#root.stop();
  }
}
