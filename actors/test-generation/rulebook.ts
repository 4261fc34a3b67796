import type { AnyMachineSnapshot } from 'xstate';
import type { Effect, EventOf, ReplicaEvent } from '../../machines/events.ts';
import { formatEffect, isSame } from './notation.ts';

type EventType = ReplicaEvent['type'];

/** One event and the machine's response, as a rule sees them. */
export interface Step<Facts, Event = ReplicaEvent> {
  event: Event;
  effects: readonly Effect[];
  before: Facts;
  after: Facts;
  /** Only for the parts of a snapshot that the replica itself reads, such as the session table. */
  snapshot: AnyMachineSnapshot;
}

export interface Rule<Facts> {
  text: string;
  requires?(step: Step<Facts>): Effect[];
  permits?(effect: Effect, step: Step<Facts>): boolean;
  /** `undefined` where the rule has nothing to say. */
  holds?(step: Step<Facts>): boolean | undefined;
}

/**
 * What one machine has to do, stated over the facts that an onlooker can gather from its events and
 * effects. An effect that no rule requires or permits is forbidden.
 */
export interface Rulebook<Input = unknown, Facts = unknown> {
  begin(input: Input): Facts;
  /** Brings `facts`, a private copy, up to date. */
  record(facts: Facts, event: ReplicaEvent, effects: readonly Effect[]): void;
  rules: Rule<Facts>[];
}

/** The three kinds of rule. `on` names the events that a rule is about. */
export function ruleMakers<Facts>() {
  type On<Type> = Type | Type[] | 'any';
  type Of<Type extends EventType> = Step<Facts, EventOf<Type>>;
  const concerns = <Type extends EventType>(step: Step<Facts>, on: On<Type>): step is Of<Type> =>
    Array.isArray(on) ? on.some((type) => type === step.event.type) : on === 'any' || on === step.event.type;
  return {
    /** These effects have to happen, in this order. */
    must: <Type extends EventType>(
      text: string,
      on: On<Type>,
      effectsOf: (step: Of<Type>) => Effect[] | false | null | undefined,
    ): Rule<Facts> => ({ text, requires: (step) => (concerns(step, on) && effectsOf(step)) || [] }),

    /** Such effects are left to the machine. */
    may: <Type extends EventType>(
      text: string,
      on: On<Type>,
      isAllowed: (effect: Effect, step: Of<Type>) => boolean,
    ): Rule<Facts> => ({ text, permits: (effect, step) => concerns(step, on) && isAllowed(effect, step) }),

    /** Where `applies`, `holds` has to be true. */
    insist: <Type extends EventType>(
      text: string,
      on: On<Type>,
      applies: (step: Of<Type>) => boolean,
      holds: (step: Of<Type>) => boolean,
    ): Rule<Facts> => ({
      text,
      holds: (step) => (concerns(step, on) && applies(step) ? holds(step) : undefined),
    }),
  };
}

export interface Ruling {
  /** The facts after the step. */
  facts: unknown;
  /** The rules that had something to say. */
  applied: string[];
  /** The effects that the rules required, in the order in which they came. */
  required: Effect[];
  breaches: string[];
}

export function judge(
  rulebook: Rulebook,
  before: unknown,
  response: Omit<Step<unknown>, 'before' | 'after'>,
): Ruling {
  const { event, effects } = response;
  const after = structuredClone(before);
  rulebook.record(after, event, effects);
  const step = { ...response, before, after };
  const applied = new Set<string>();
  const breaches: string[] = [];
  const demanded = new Set<number>();

  for (const { text, requires, holds } of rulebook.rules) {
    let position = -1;
    for (const wanted of requires?.(step) ?? []) {
      applied.add(text);
      position = effects.findIndex(
        (effect, at) => at > position && !demanded.has(at) && isSame(effect, wanted),
      );
      if (position >= 0) demanded.add(position);
      else breaches.push(`Missing or out of order: ${formatEffect(wanted)}\n  Rule: ${text}`);
    }
    const verdict = holds?.(step);
    if (verdict !== undefined) applied.add(text);
    if (verdict === false) breaches.push(`Broken rule: ${text}`);
  }
  for (const effect of effects.filter((_, at) => !demanded.has(at))) {
    const excuse = rulebook.rules.find(({ permits }) => permits?.(effect, step));
    if (excuse) applied.add(excuse.text);
    else breaches.push(`No rule allows: ${formatEffect(effect)}`);
  }
  const required = effects.filter((_, at) => demanded.has(at));
  return { facts: after, applied: [...applied], required, breaches };
}
