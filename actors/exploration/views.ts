import { isDeliverable, isLate, isNewTo, keyOf, type RecordedAction, reaches } from './recorded-actions.ts';
import type { Move, Voter, VoterState } from './voter.ts';

/** A way for a voter to do something new, and the states in which that can leave it. */
export interface Exit {
  actions: RecordedAction[];
  states: Set<VoterState>;
  view?: View;
}

/**
 * Every state that one voter can be in, given what it has done and what has been sent to it. Moves that
 * do nothing new are invisible to the other voters, so their order in the cluster cannot matter.
 */
export interface View {
  id: number;
  /** Equal for views that know the same actions. */
  knownId: number;
  known: Set<RecordedAction>;
  states: Set<VoterState>;
  exits: Exit[];
  afterHearing: Map<string, View>;
}

export const movesOf = (voter: Voter, known: Iterable<RecordedAction>): Move[] => [
  ...voter.ownMoves,
  ...[...known].filter((action) => isDeliverable(action, voter.id)),
];

/** Whether the voter can be in every state of `narrow` under `wide` too. */
export function includes(wide: View, narrow: View): boolean {
  if (wide === narrow) return true;
  if (wide.states.size < narrow.states.size) return false;
  for (const state of narrow.states) if (!wide.states.has(state)) return false;
  return true;
}

/** The views of one voter, each worked out once. */
export class Views {
  readonly voter: Voter;
  readonly reached = new Set<VoterState>();
  readonly #knownIds = new Map<string, number>();
  readonly #views = new Map<string, View>();

  constructor(voter: Voter) {
    this.voter = voter;
  }

  /** The view of a voter that is in one of `seeds` and then makes any invisible moves. */
  from(seeds: Iterable<VoterState>, actions: Iterable<RecordedAction>): View {
    const known = new Set(actions);
    for (const action of known) if (isLate(known, action)) known.delete(action);
    const states = new Set(seeds);
    const exits = new Map<string, Exit>();
    const moves = movesOf(this.voter, known);
    const isNew = (action: RecordedAction): boolean => isNewTo(known, action);
    for (const state of states) {
      for (const move of moves) {
        const result = this.voter.apply(state, move);
        if (!result) continue;
        if (!result.actions.some(isNew)) {
          states.add(result.state);
          continue;
        }
        const news = result.actions.filter(isNew);
        const key = keyOf(news);
        const exit = exits.get(key) ?? { actions: news, states: new Set() };
        exits.set(key, exit);
        exit.states.add(result.state);
      }
    }
    return this.#intern(known, states, [...exits.values()]);
  }

  after(view: View, exit: Exit): View {
    exit.view ??= this.from(exit.states, [...view.known, ...exit.actions]);
    return exit.view;
  }

  /** The view once another voter has done `actions`. */
  hearing(view: View, actions: readonly RecordedAction[]): View {
    const news = actions.filter((action) => reaches(action, this.voter.id));
    if (news.length === 0) return view;
    const key = keyOf(news);
    const next = view.afterHearing.get(key) ?? this.from(view.states, [...view.known, ...news]);
    view.afterHearing.set(key, next);
    return next;
  }

  #intern(known: Set<RecordedAction>, states: Set<VoterState>, exits: Exit[]): View {
    const knownKey = keyOf(known);
    const knownId = this.#knownIds.get(knownKey) ?? this.#knownIds.size;
    this.#knownIds.set(knownKey, knownId);
    const key = `${knownId} ${keyOf(states)}`;
    let view = this.#views.get(key);
    if (!view) {
      view = { id: this.#views.size, knownId, known, states, exits, afterHearing: new Map() };
      this.#views.set(key, view);
      for (const state of states) this.reached.add(state);
    }
    return view;
  }
}
