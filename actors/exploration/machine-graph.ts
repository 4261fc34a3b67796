import type { AnyMachineSnapshot, AnyStateMachine } from 'xstate';
import type { Effect, ReplicaEvent } from '../../machines/events.ts';
import { Stepper } from '../test-generation/stepper.ts';

export interface MachineState<Context> {
  id: number;
  snapshot: AnyMachineSnapshot;
  context: Context;
  edges: Map<string, { to: MachineState<Context>; effects: Effect[] }>;
}

/** The part of a machine's graph that has been asked for. Each edge is taken through XState only once. */
export class MachineGraph<Context> {
  readonly #stepper: Stepper;
  readonly #essenceOf: (context: Context, snapshot: AnyMachineSnapshot) => unknown;
  readonly #states = new Map<string, MachineState<Context>>();

  /** Snapshots in the same states whose contexts have the same essence count as one. */
  constructor(
    machine: AnyStateMachine,
    essenceOf: (context: Context, snapshot: AnyMachineSnapshot) => unknown,
  ) {
    this.#stepper = new Stepper(machine);
    this.#essenceOf = essenceOf;
  }

  start(input: unknown): MachineState<Context> {
    return this.#intern(this.#stepper.start(input));
  }

  /** `patch` changes the context first. */
  step(from: MachineState<Context>, event: ReplicaEvent, patch?: Partial<Context>) {
    const key = JSON.stringify([event, patch]);
    let edge = from.edges.get(key);
    if (!edge) {
      const patched = patch ? { ...from.snapshot, context: { ...from.context, ...patch } } : from.snapshot;
      const { snapshot, effects } = this.#stepper.step(patched, event);
      edge = { to: this.#intern(snapshot), effects };
      from.edges.set(key, edge);
    }
    return edge;
  }

  #intern(snapshot: AnyMachineSnapshot): MachineState<Context> {
    const { value, context } = snapshot;
    const key = JSON.stringify([value, this.#essenceOf(context, snapshot)]);
    const state = this.#states.get(key) ?? { id: this.#states.size, snapshot, context, edges: new Map() };
    this.#states.set(key, state);
    return state;
  }
}
