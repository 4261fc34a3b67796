import { getStateNodes } from '@xstate/graph';
import type { AnyStateNode, AnyTransitionDefinition } from 'xstate';
import type { Model } from './models.ts';

export interface Tally {
  total: number;
  /** The names of those that no path reached. */
  missing: string[];
}

/** What the paths reached when they were replayed against the running actor. */
export interface Coverage {
  states: Tally;
  transitions: Tally;
  rules: Tally;
}

export type Reached = Record<keyof Coverage, Set<string>>;

/** Such as `acceptor.voting on accept #2`, for the second alternative. Eventless ones are `on always`. */
export function labelOf(transition: AnyTransitionDefinition): string {
  const { source, eventType } = transition;
  const alternatives = (eventType === '' ? source.always : source.transitions.get(eventType)) ?? [];
  return `${source.id} on ${eventType || 'always'} #${alternatives.indexOf(transition) + 1}`;
}

const transitionsOf = (node: AnyStateNode): AnyTransitionDefinition[] => [
  ...[...node.transitions.values()].flat(),
  ...(node.always ?? []),
];

const tally = (all: string[], reached: Set<string>): Tally => ({
  total: all.length,
  missing: all.filter((name) => !reached.has(name)),
});

/** The totals come from the machine's own definition, so a new state or transition counts at once. */
export function coverageOf({ machine, rulebook }: Model, reached: Reached): Coverage {
  const nodes = getStateNodes(machine);
  const states = nodes.map(({ id }) => id);
  const transitions = [machine.root, ...nodes].flatMap(transitionsOf).map(labelOf);
  const rules = rulebook.rules.map(({ text }) => text);
  return {
    states: tally(states, reached.states),
    transitions: tally(transitions, reached.transitions),
    rules: tally(rules, reached.rules),
  };
}
