import { formatMessage } from '../../machines/format-message.ts';
import type { ClusterState } from './cluster-state.ts';
import { isNewTo, keyOf, type RecordedAction } from './recorded-actions.ts';
import { violationIn } from './safety.ts';
import { movesOf } from './views.ts';
import type { Move, Voter, VoterState } from './voter.ts';

interface Step {
  voter: Voter;
  move: Move;
}

/** `stage` is the index of the cluster state in which the move is made. A visible move ends its stage. */
type StagedStep = Step & { stage: number; isVisible: boolean };

/** A shortest series of moves with which one voter plays its part in the history. */
function partOf(voter: Voter, history: readonly ClusterState[]): StagedStep[] {
  let trails = new Map<VoterState, StagedStep[]>([[voter.start(), []]]);
  for (const [stage, next] of history.slice(1).entries()) {
    const known = next.previous?.places[voter.id]?.view.known ?? new Set();
    const wanted = next.voter === voter ? keyOf(next.actions) : undefined;
    const arrivals = new Map<VoterState, StagedStep[]>();
    for (const [state, trail] of trails) {
      for (const move of movesOf(voter, known)) {
        const result = voter.apply(state, move);
        if (!result) continue;
        const news = keyOf(result.actions.filter((action) => isNewTo(known, action)));
        const into = news === '' ? trails : news === wanted ? arrivals : undefined;
        if (into && !into.has(result.state))
          into.set(result.state, [...trail, { voter, move, stage, isVisible: news !== '' }]);
      }
    }
    if (wanted !== undefined) trails = arrivals;
  }
  return [...trails.values()].reduce((best, trail) => (trail.length < best.length ? trail : best));
}

interface Cluster {
  voters: readonly Voter[];
  founders: number;
}

interface Run {
  steps: (Step & { actions: RecordedAction[] })[];
  violation: string | undefined;
}

/** Plays the steps one by one from the start, leaving out those that cannot happen. */
function play({ voters, founders }: Cluster, steps: readonly Step[]): Run {
  const states = new Map(voters.map((voter) => [voter, voter.start()]));
  const done = new Set<RecordedAction>();
  const played: Run['steps'] = [];
  for (const { voter, move } of steps) {
    const state = states.get(voter);
    const result = state && (!('id' in move) || done.has(move)) && voter.apply(state, move);
    if (!result) continue;
    states.set(voter, result.state);
    for (const action of result.actions) done.add(action);
    played.push({ voter, move, actions: result.actions });
  }
  return { steps: played, violation: violationIn([...done], founders) };
}

function shortened(cluster: Cluster, run: Run): Run {
  for (const at of run.steps.keys()) {
    const shorter = play(cluster, run.steps.toSpliced(at, 1));
    if (shorter.violation) return shortened(cluster, shorter);
  }
  return run;
}

function describeMove(move: Move): string {
  switch (move.type) {
    case 'message':
      return `hears from ${move.from}: ${formatMessage(move.message)}`;
    case 'decision':
      return `fetches slot ${move.slot}`;
    case 'restart':
      return `crashes and restarts, with ${move.keptSlots} decided slots`;
    case 'stored':
      return 'finishes writing';
    case 'rejected':
      return 'has its ballot rejected';
    case 'submit':
      return 'is given a batch';
    default:
      return move.type === 'timeout' ? 'times out' : 'ticks';
  }
}

function describeAction(action: RecordedAction): string[] {
  if (action.type === 'message') return [`    to ${action.to}: ${formatMessage(action.message)}`];
  if (action.type === 'vote') return [`    ${formatMessage({ type: 'has stored vote', ...action.vote })}`];
  return action.type === 'decision' ? [`    delivers slot ${action.slot}: [${action.value.join(' ')}]`] : [];
}

/** Turns a history of cluster states into one run from which no step can be dropped, a line per message. */
export function counterexampleOf(history: readonly ClusterState[], founders: number): string {
  const voters = history[0]?.places.map(({ views }) => views.voter) ?? [];
  const staged = voters
    .flatMap((voter) => partOf(voter, history))
    .sort((a, b) => a.stage - b.stage || Number(a.isVisible) - Number(b.isVisible));
  const cluster = { voters, founders };
  const { steps, violation } = shortened(cluster, play(cluster, staged));
  return [
    ...steps.flatMap(({ voter, move, actions }) => [
      `voter ${voter.id} ${describeMove(move)}`,
      ...actions.flatMap(describeAction),
    ]),
    violation ?? 'This run should break safety and does not, so the explorer itself is at fault.',
  ].join('\n');
}
