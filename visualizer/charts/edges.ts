import type { AnyStateNode, AnyTransitionDefinition } from 'xstate';
import { guardInWords } from '../../actors/observation/guards.ts';
import type { Hop } from '../../actors/observation/report.ts';

/** Stands for every state of a region, as the source of a transition that the region itself defines. */
export const ANY_STATE = '*';

/** All transitions from one state to one of its siblings, or to something inside that. */
export interface Edge {
  /** The path of the state whose children it joins. */
  region: string;
  source: string;
  target: string;
  /** Event types; the empty one stands for an eventless transition. */
  events: string[];
  /** What is written beside it. */
  labels: string[];
  /** One line for each transition, with its guard. */
  rules: string[];
}

export const pathOf = (node: AnyStateNode): string => node.path.join('.');
export const childrenOf = (node: AnyStateNode): AnyStateNode[] => Object.values(node.states);

const including = (list: string[], item: string): string[] => (list.includes(item) ? list : [...list, item]);

/** Climbs from both ends of a transition to the two siblings that hold them. */
function endsOf({ path: from }: AnyStateNode, { path: to }: AnyStateNode) {
  let depth = 0;
  while (depth < to.length - 1 && from[depth] === to[depth]) depth++;
  const upTo = (path: string[]): string => path.slice(0, depth + 1).join('.');
  return {
    region: to.slice(0, depth).join('.'),
    source: from.length > depth ? upTo(from) : ANY_STATE,
    target: upTo(to),
  };
}

const transitionsOf = (node: AnyStateNode): AnyTransitionDefinition[] => [
  ...[...node.transitions.values()].flat(),
  ...(node.always ?? []),
];

const transitionsIn = (node: AnyStateNode): AnyTransitionDefinition[] => [
  ...transitionsOf(node),
  ...childrenOf(node).flatMap(transitionsIn),
];

const staysPut = ({ source, target = [] }: AnyTransitionDefinition): boolean =>
  target.every((node) => node === source);

export const triggerOf = (event: string, guard: string | null): string =>
  `${event} ${guard ? `[${guard}]` : ''}`.trim() || 'otherwise';

const ruleOf = ({ eventType, guard }: AnyTransitionDefinition): string =>
  triggerOf(eventType, guard ? guardInWords(guard) : null);

/** What a state handles without being left for another. */
export const innerRulesOf = (node: AnyStateNode): string[] =>
  transitionsOf(node).filter(staysPut).map(ruleOf);

export function edgesOf(root: AnyStateNode): Edge[] {
  const edges = new Map<string, Edge>();
  for (const transition of transitionsIn(root).filter((candidate) => !staysPut(candidate))) {
    const { source, target: targets = [], eventType } = transition;
    const rule = ruleOf(transition);
    for (const target of targets) {
      const ends = endsOf(source, target);
      const key = `${ends.source} ${ends.target}`;
      const { events = [], labels = [], rules = [] } = edges.get(key) ?? {};
      edges.set(key, {
        ...ends,
        events: including(events, eventType),
        labels: (eventType ? [eventType] : rule.split(/ (?=and |or )/)).reduce(including, labels),
        rules: including(rules, `${rule} → ${target.key}`),
      });
    }
  }
  return [...edges.values()];
}

/** The edges that `hops` went along. A state's own transition wins over its region's, as in XState. */
export function edgesTaken<E extends Edge>(edges: readonly E[], hops: readonly Hop[]): Set<E> {
  return new Set(
    hops.flatMap(({ event, left, entered }) => {
      const candidates = edges.filter(({ events }) => events.includes(event));
      const own = candidates.filter(
        ({ source, target }) => left.includes(source) && entered.includes(target),
      );
      // A group that is entered anew shows it only in the change of its inner state.
      const leadsThere = (target: string): boolean =>
        entered.some((path) => `${path}.`.startsWith(`${target}.`));
      return own.length > 0
        ? own
        : candidates.filter(({ source, target }) => source === ANY_STATE && leadsThere(target));
    }),
  );
}
