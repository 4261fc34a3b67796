import {
  type AnyActorRef,
  type AnyMachineSnapshot,
  createActor,
  type InputFrom,
  isMachineSnapshot,
} from 'xstate';
import type { MachineName, machines } from '../../machines/catalogue.ts';
import type { Effect, ReplicaEvent } from '../../machines/events.ts';
import { labelOf, type Reached } from './coverage.ts';
import { type Model, modelOf } from './models.ts';
import { formatEffect, formatState } from './notation.ts';
import { judge } from './rulebook.ts';
import { type Exchange, RuleBrokenError } from './trace.ts';

/** One production machine as a running actor, with its rules looking on. */
export interface MachineRun {
  /** The active states, such as `routed.open`. */
  readonly state: string;
  /**
   * Returns a line for each effect, leaving out those that the rules make optional.
   * Throws a `RuleBrokenError` if an effect is forbidden or missing.
   */
  send(event: ReplicaEvent): string[];
}

export class RefereedActor implements MachineRun {
  readonly #reached: Reached | undefined;
  readonly #model: Model;
  readonly #input: unknown;
  readonly #actor: AnyActorRef;
  readonly #trace: Exchange[] = [];
  #effects: Effect[] = [];
  #facts: unknown;

  constructor(model: Model, input: unknown, reached?: Reached) {
    this.#reached = reached;
    this.#model = model;
    this.#input = input;
    this.#facts = model.rulebook.begin(input);
    const actor = createActor(model.machine, {
      input,
      inspect: (inspected) => {
        if (inspected.type !== '@xstate.microstep') return;
        for (const transition of inspected._transitions) this.#reached?.transitions.add(labelOf(transition));
        this.#noteStates(inspected.snapshot);
      },
    });
    actor.on('*', (effect) => this.#effects.push(effect));
    // `send` throws the error. Without a listener XState would throw it again from a timer.
    actor.subscribe({ error: () => {} });
    this.#actor = actor.start();
    this.#noteStates(actor.getSnapshot());
  }

  get state(): string {
    return formatState(this.#actor.getSnapshot().value);
  }

  send(event: ReplicaEvent): string[] {
    const effects: Effect[] = [];
    this.#effects = effects;
    this.#actor.send(event);
    const snapshot: AnyMachineSnapshot = this.#actor.getSnapshot();
    if (snapshot.status === 'error') throw snapshot.error;
    this.#trace.push({ event, effects });
    const { facts, applied, required, breaches } = judge(this.#model.rulebook, this.#facts, {
      event,
      effects,
      snapshot,
    });
    if (breaches.length > 0)
      throw new RuleBrokenError(this.#model.machine.id, this.#input, this.#trace, breaches);
    this.#facts = facts;
    for (const rule of applied) this.#reached?.rules.add(rule);
    return required.map(formatEffect);
  }

  #noteStates(snapshot: unknown): void {
    if (!isMachineSnapshot(snapshot)) return;
    for (const { id } of snapshot._nodes) this.#reached?.states.add(id);
  }
}

/** Starts one of the six machines under the eye of its rules. Generated tests are written with it. */
export function startMachine<Name extends MachineName>(
  name: Name,
  input: InputFrom<(typeof machines)[Name]>,
): MachineRun {
  return new RefereedActor(modelOf(name), input);
}
