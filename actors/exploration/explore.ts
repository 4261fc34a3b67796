import { machines as productionMachines } from '../../machines/catalogue.ts';
import { PaxosStmError } from '../errors.ts';
import { type Bounds, describeBounds, foundersOf } from './bounds.ts';
import type { ClusterState } from './cluster-state.ts';
import { counterexampleOf } from './counterexample.ts';
import type { ConsensusMachines } from './host.ts';
import { ActionTable, type RecordedAction } from './recorded-actions.ts';
import { violationIn } from './safety.ts';
import { type Exit, includes, Views } from './views.ts';
import { Voter, type VoterState } from './voter.ts';

const MAX_STATES = 5_000_000;

interface Exploration {
  clusterStates: number;
  /** By voter, the states that its machines and its disk were found in. */
  voterStates: Set<VoterState>[];
  /** Everything that was done in any run. */
  actions: Set<RecordedAction>;
  /** A run that breaks agreement or validity, if there is one. The search ends at the first. */
  counterexample?: string;
}

function historyOf(last: ClusterState): ClusterState[] {
  const history = [];
  for (let state: ClusterState | null = last; state; state = state.previous) history.push(state);
  return history.reverse();
}

function initialState(bounds: Bounds, machines: ConsensusMachines): ClusterState {
  const table = new ActionTable();
  const places = bounds.voters.map((_, id) => {
    const views = new Views(new Voter(id, bounds, machines, table));
    return { views, view: views.from([views.voter.start()], []) };
  });
  return { places, voter: null, actions: [], previous: null };
}

function successor(previous: ClusterState, mover: Views, exit: Exit): ClusterState {
  const places = previous.places.map(({ views, view }) => ({
    views,
    view: views === mover ? views.after(view, exit) : views.hearing(view, exit.actions),
  }));
  return { places, voter: mover.voter, actions: exit.actions, previous };
}

/** Makes every move that costs a voter none of its options. Such a move only adds messages, which may be lost. */
function withFreeMoves(state: ClusterState): ClusterState {
  for (const { views, view } of state.places) {
    const free = view.exits.find((exit) => includes(views.after(view, exit), view));
    if (free) return withFreeMoves(successor(state, views, free));
  }
  return state;
}

const successorsOf = (state: ClusterState): ClusterState[] =>
  state.places.flatMap(({ views, view }) =>
    view.exits.map((exit) => withFreeMoves(successor(state, views, exit))),
  );

const covers = (wide: ClusterState, narrow: ClusterState): boolean =>
  narrow.places.every(({ view }, voter) => includes(wide.places[voter]?.view ?? view, view));

/** The states found so far, in the order of finding, less those that another with the same actions covers. */
class Frontier {
  readonly states = new Set<ClusterState>();
  readonly #byActions = new Map<string, ClusterState[]>();

  /** Returns the first state that is not safe. Those that are covered are checked too, since their past differs. */
  search(start: ClusterState, isSafe: (state: ClusterState) => boolean): ClusterState | undefined {
    if (!isSafe(start)) return start;
    this.#add(start);
    for (const state of this.states) {
      for (const next of successorsOf(state)) {
        if (!isSafe(next)) return next;
        this.#add(next);
      }
    }
    return undefined;
  }

  #add(state: ClusterState): void {
    const key = state.places.map(({ view }) => view.knownId).join();
    const alike = this.#byActions.get(key) ?? [];
    if (alike.some((other) => covers(other, state))) return;
    for (const other of alike) if (covers(state, other)) this.states.delete(other);
    this.#byActions.set(key, [...alike.filter((other) => this.states.has(other)), state]);
    this.states.add(state);
    if (this.states.size > MAX_STATES)
      throw new PaxosStmError('TOO_MANY_STATES', `There are over ${MAX_STATES} states. Narrow the bounds.`);
  }
}

/** Visits every state that a cluster can reach within `bounds`, and checks agreement and validity in each. */
export function explore(bounds: Bounds, machines: ConsensusMachines = productionMachines): Exploration {
  const start = initialState(bounds, machines);
  const frontier = new Frontier();
  const actions = new Set<RecordedAction>();
  const isSafe = (state: ClusterState): boolean => {
    const done = historyOf(state).flatMap((step) => step.actions);
    for (const action of done) actions.add(action);
    return violationIn(done, foundersOf(bounds)) === undefined;
  };
  const unsafe = frontier.search(withFreeMoves(start), isSafe);
  return {
    clusterStates: frontier.states.size,
    voterStates: start.places.map(({ views }) => views.reached),
    actions,
    counterexample:
      unsafe &&
      `Bounds: ${describeBounds(bounds)}\n${counterexampleOf(historyOf(unsafe), foundersOf(bounds))}`,
  };
}
