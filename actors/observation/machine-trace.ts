import { type AnyMachineSnapshot, getMicrosteps, type StateValue } from 'xstate';
import type { Effect, ReplicaEvent } from '../../machines/events.ts';
import { guardInWords } from './guards.ts';
import { briefly, HEARTBEAT_TYPES } from './message-sample.ts';
import type { Hop, MachineReport } from './report.ts';

/** How many steps are searched for a state that was entered and left again within one event. */
const STEPS_KEPT = 4;

interface Step {
  before: AnyMachineSnapshot;
  event: ReplicaEvent;
}

function pathsOf(value: StateValue | undefined): string[] {
  if (typeof value === 'string') return [value];
  return Object.entries(value ?? {}).flatMap(([key, inner]) => [
    key,
    ...pathsOf(inner).map((path) => `${key}.${path}`),
  ]);
}

const isSameState = (a: StateValue, b: StateValue): boolean =>
  a === b || JSON.stringify(a) === JSON.stringify(b);

/** Far cheaper than taking the step again, which few steps are worth. */
const hasTarget = ({ before, event }: Step): boolean =>
  before.machine.getTransitionData(before, event).some(({ target }) => target !== undefined);

function hopsOf({ before, event }: Step): Hop[] {
  let from = pathsOf(before.value);
  return getMicrosteps(before.machine, before, event).flatMap(([{ value }], index) => {
    const to = pathsOf(value);
    const left = from.filter((path) => !to.includes(path));
    const entered = to.filter((path) => !from.includes(path));
    from = to;
    return entered.length > 0 ? [{ event: index === 0 ? event.type : '', left, entered }] : [];
  });
}

function ruleOf({ before, event }: Step): MachineReport['step'] {
  const transitions = before.machine.getTransitionData(before, event);
  const guarded = transitions.find(({ guard }) => guard);
  const isName = (part: unknown): part is string => typeof part === 'string';
  return {
    event: briefly(event),
    guard: guarded ? guardInWords(guarded.guard) : null,
    actions: transitions.flatMap(({ actions }): readonly unknown[] => actions).filter(isName),
  };
}

/**
 * Follows one machine. It only remembers a few steps as they pass; since machines are pure, it can
 * work out what they did when a report is due, by taking those steps again on the side.
 */
export class MachineTrace {
  #snapshot: AnyMachineSnapshot;
  #report: MachineReport;
  #change: Step | undefined;
  #sinceChange: Step[] = [];

  constructor(snapshot: AnyMachineSnapshot) {
    this.#snapshot = snapshot;
    this.#report = { active: pathsOf(snapshot.value), hops: [], step: null };
  }

  note(event: ReplicaEvent, effects: readonly Effect[], after: AnyMachineSnapshot): void {
    const before = this.#snapshot;
    this.#snapshot = after;
    if (!isSameState(before.value, after.value)) {
      this.#change = { before, event };
      this.#sinceChange = [];
    } else if (effects.length > 0 && event.type !== 'tick' && !HEARTBEAT_TYPES.has(event.type)) {
      if (this.#sinceChange.push({ before, event }) > STEPS_KEPT) this.#sinceChange.shift();
    }
  }

  take(): MachineReport {
    const latest = this.#sinceChange.at(-1) ?? this.#change;
    if (!latest) return this.#report;
    const moves = [this.#change, this.#sinceChange.findLast(hasTarget)].flatMap((step) =>
      step ? [hopsOf(step)] : [],
    );
    this.#change = undefined;
    this.#sinceChange = [];
    this.#report = {
      active: pathsOf(this.#snapshot.value),
      hops: moves.findLast((hops) => hops.length > 0) ?? this.#report.hops,
      step: ruleOf(latest),
    };
    return this.#report;
  }
}
