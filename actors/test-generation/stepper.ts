import {
  type AnyActorScope,
  type AnyMachineSnapshot,
  type AnyStateMachine,
  type AnyTransitionDefinition,
  createEmptyActor,
} from 'xstate';
import type { Effect, ReplicaEvent } from '../../machines/events.ts';

export interface Outcome {
  snapshot: AnyMachineSnapshot;
  effects: Effect[];
  /** Eventless ones included. */
  transitions: AnyTransitionDefinition[];
}

/** Steps a machine from any snapshot. XState's `transition` hides the transitions and builds an actor per call. */
export class Stepper {
  readonly #machine: AnyStateMachine;
  readonly #scope: AnyActorScope;
  #effects: Effect[] = [];
  #transitions: AnyTransitionDefinition[] = [];

  constructor(machine: AnyStateMachine) {
    this.#machine = machine;
    const self = createEmptyActor();
    self.system.inspect((inspected) => {
      if (inspected.type === '@xstate.microstep') this.#transitions.push(...inspected._transitions);
    });
    this.#scope = {
      self,
      system: self.system,
      id: machine.id,
      sessionId: machine.id,
      logger: () => {},
      stopChild: () => {},
      defer: (work) => work(),
      emit: (effect) => this.#effects.push(effect),
      actionExecutor: ({ exec, info, params }) => exec?.(info, params),
    };
  }

  start(input: unknown): AnyMachineSnapshot {
    return this.#machine.getInitialSnapshot(this.#scope, input);
  }

  step(from: AnyMachineSnapshot, event: ReplicaEvent): Outcome {
    this.#effects = [];
    this.#transitions = [];
    const snapshot = this.#machine.transition(from, event, this.#scope);
    return { snapshot, effects: this.#effects, transitions: this.#transitions };
  }
}
