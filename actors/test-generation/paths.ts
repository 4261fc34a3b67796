import { adjacencyMapToArray, getAdjacencyMap } from '@xstate/graph';
import type { ActorLogic, AnyMachineSnapshot } from 'xstate';
import type { ReplicaEvent } from '../../machines/events.ts';
import { labelOf } from './coverage.ts';
import type { Model } from './models.ts';
import { formatEffect, formatState } from './notation.ts';
import { judge, type Ruling } from './rulebook.ts';
import type { Scenario } from './scenarios/scenario.ts';
import { type Outcome, Stepper } from './stepper.ts';
import { RuleBrokenError } from './trace.ts';

const MAX_STEPS_PER_SCENARIO = 200_000;

export interface PathStep {
  event: ReplicaEvent;
  /** The effects that the rules require, one line each. */
  expected: string[];
  /** The rules that have something to say about this step. */
  rules: string[];
  /** Where the machine's graph leads. */
  state: string;
}

/** A shortest way to one kind of step, which is its last. */
export interface TestPath {
  scenario: string;
  name: string;
  input: unknown;
  steps: PathStep[];
}

/** A node of the graph: the machine's state together with what the rules know. */
interface Situation {
  status: 'active';
  output: undefined;
  error: undefined;
  snapshot: AnyMachineSnapshot;
  facts: unknown;
  depth: number;
  arrival?: Arrival;
}

interface Arrival extends Outcome {
  from: Situation;
  event: ReplicaEvent;
  ruling: Ruling;
}

const trailTo = ({ arrival }: Situation): Arrival[] => (arrival ? [...trailTo(arrival.from), arrival] : []);

/** The machine and its rules as one piece of logic, which throws on a step that breaks them. */
function refereed({ machine, rulebook }: Model, { input, opening = [] }: Scenario) {
  const stepper = new Stepper(machine);
  const transition = (from: Situation, event: ReplicaEvent): Situation => {
    const outcome = stepper.step(from.snapshot, event);
    const ruling = judge(rulebook, from.facts, { event, ...outcome });
    const arrival = { ...outcome, from, event, ruling };
    if (ruling.breaches.length > 0)
      throw new RuleBrokenError(machine.id, input, [...trailTo(from), arrival], ruling.breaches);
    return { ...from, snapshot: outcome.snapshot, facts: ruling.facts, depth: from.depth + 1, arrival };
  };
  const start: Situation = {
    status: 'active',
    output: undefined,
    error: undefined,
    snapshot: stepper.start(input),
    facts: rulebook.begin(input),
    depth: -opening.length,
  };
  const logic: ActorLogic<Situation, ReplicaEvent> = {
    transition,
    getInitialSnapshot: () => opening.reduce(transition, start),
    getPersistedSnapshot: (situation) => situation,
  };
  return logic;
}

/** Every step of the scenario, shallowest first, each already judged. */
function stepsOf(model: Model, scenario: Scenario): Arrival[] {
  const graph = getAdjacencyMap(refereed(model, scenario), {
    events: ({ facts }) => scenario.offers(facts),
    serializeState: ({ snapshot, facts }) => JSON.stringify([snapshot.value, snapshot.context, facts]),
    stopWhen: ({ depth }) => depth >= scenario.depth,
    limit: MAX_STEPS_PER_SCENARIO,
  });
  const edges = adjacencyMapToArray(graph);
  const opening = edges[0] ? trailTo(edges[0].state) : [];
  return [...opening, ...edges.flatMap(({ nextState }) => nextState.arrival ?? [])];
}

/** Steps are of one kind if they take the same transitions from the same state, under the same rules. */
const kindOf = ({ from, event, transitions, ruling }: Arrival): string =>
  [
    formatState(from.snapshot.value),
    event.type,
    ...new Set(transitions.map(labelOf)),
    ...ruling.applied,
  ].join('\n');

function nameOf({ from, event, ruling, transitions }: Arrival): string {
  const silence = transitions.length > 0 ? 'sends and stores nothing' : 'ignores it';
  return `${event.type} in ${formatState(from.snapshot.value)}: ${ruling.applied.join('; ') || silence}`;
}

const pathStepOf = ({ event, ruling, snapshot }: Arrival): PathStep => ({
  event,
  expected: ruling.required.map(formatEffect),
  rules: ruling.applied,
  state: formatState(snapshot.value),
});

/** Judges every step of every scenario, and keeps one path for each kind of step. */
export function findPaths(model: Model): { paths: TestPath[]; judgedSteps: number } {
  const paths = new Map<string, TestPath>();
  let judgedSteps = 0;
  for (const scenario of model.scenarios) {
    for (const last of stepsOf(model, scenario)) {
      judgedSteps++;
      const kind = kindOf(last);
      if (paths.has(kind)) continue;
      const steps = [...trailTo(last.from), last].map(pathStepOf);
      const name = `${paths.size + 1}. ${nameOf(last)}`;
      paths.set(kind, { scenario: scenario.name, name, input: scenario.input, steps });
    }
  }
  return { paths: [...paths.values()], judgedSteps };
}
