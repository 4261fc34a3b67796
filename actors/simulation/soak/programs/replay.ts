import { describeCall, describeLastWrites, describeStep } from './account.ts';
import { isCommitting } from './program.ts';
import { renderLabels } from './render.ts';
import type { Audit, ProgramCall, Run, Sighting, Transcript } from './transcript.ts';
import { Twin } from './twin.ts';

/** A headline, and then the programs at fault. */
type Finding = string[] | undefined;

/** Replays the committed programs on plain objects, and says what callers were told that differs. */
export function findMismatch(transcript: Transcript): string | undefined {
  if (transcript.complaint) return transcript.complaint;
  const committed = transcript.order.flatMap((stamp) => transcript.runs[stamp] ?? []);
  const finding =
    committed.length < transcript.order.length
      ? [`The order of commits, [${transcript.order}], holds a stamp that no program made.`]
      : (findWrongOutcome(transcript.calls, committed) ?? new Replay(transcript).run(committed));
  return finding?.join('\n');
}

const isInOrder = ({ program, outcome }: ProgramCall): boolean => program.isWriter && outcome === 'committed';

function findWrongOutcome(calls: readonly ProgramCall[], committed: readonly Run[]): Finding {
  const positions = new Map<ProgramCall, number>();
  const blame = (call: ProgramCall, what: string): Finding => [`A program ${what}.`, ...describeCall(call)];
  for (const [position, run] of committed.entries()) {
    const { call } = run;
    if (positions.has(call)) return blame(call, 'committed twice');
    if (call.outcome === 'failed') return blame(call, 'failed, yet committed');
    if (!isCommitting(run.ending)) return blame(call, `committed a run that ended in ${run.ending}`);
    if (call.answer && call.answer !== run) return blame(call, 'got the result of a run that did not commit');
    if (position < call.begunAfter) return blame(call, 'is ordered before one that had already committed');
    positions.set(call, position);
  }
  const lost = calls.find((call) => isInOrder(call) && (positions.get(call) ?? call.latest) >= call.latest);
  return lost && blame(lost, 'was acknowledged, but its replica had not applied it');
}

const areEqual = (a: readonly string[], b: readonly string[]): boolean =>
  a.length === b.length && a.every((text, index) => text === b[index]);

const labelsOf = ({ program }: ProgramCall): string[] => program.steps.map(({ action }) => action.label);

function byPosition<T extends { position: number }>(items: readonly T[]): T[][] {
  const groups: T[][] = [];
  for (const item of items) {
    const group = groups[item.position] ?? [];
    group.push(item);
    groups[item.position] = group;
  }
  return groups;
}

/** Takes the twin through every state of the order, and checks what was seen in each. */
class Replay {
  readonly #twin = new Twin();
  readonly #done: Run[] = [];
  readonly #sightings: Sighting[][];
  readonly #audits: Audit[][];
  /** The answers that no commit carries, until a state that explains them comes by. */
  readonly #unexplained: Set<Run>;

  constructor({ calls, sightings, audits }: Transcript) {
    this.#sightings = byPosition(sightings);
    this.#audits = byPosition(audits);
    this.#unexplained = new Set(calls.flatMap((call) => (isInOrder(call) ? [] : (call.answer ?? []))));
  }

  run(committed: readonly Run[]): Finding {
    for (const run of committed) {
      const finding = this.#checkState() ?? this.#commit(run);
      if (finding) return finding;
    }
    return this.#checkState();
  }

  #commit(run: Run): Finding {
    const expected = this.#twin.commit(run.call.program);
    if (!areEqual(run.seen, expected)) {
      return [
        `Commit ${this.#done.length + 1} saw what its replay on plain objects does not.`,
        ...describeCall(run.call, run.seen, expected),
        ...describeLastWrites(this.#done, labelsOf(run.call)),
      ];
    }
    this.#done.push(run);
    return undefined;
  }

  #checkState(): Finding {
    return this.#checkAnswers() ?? this.#checkSightings() ?? this.#checkAudits();
  }

  #checkAnswers(): Finding {
    const position = this.#done.length;
    for (const run of this.#unexplained) {
      const { call, seen } = run;
      if (position < Math.min(call.earliest, call.latest)) continue;
      const expected = this.#twin.try(call.program.steps);
      if (position >= call.earliest && areEqual(seen, expected)) this.#unexplained.delete(run);
      else if (position >= call.latest) {
        const what =
          call.latest < call.earliest
            ? `was answered after commit ${call.latest}, though it had to see commit ${call.earliest}`
            : `saw none of the states after commits ${call.earliest} to ${call.latest}`;
        return [
          `A program that wrote nothing ${what}.`,
          ...describeCall(call, seen, expected),
          ...describeLastWrites(this.#done, labelsOf(call)),
        ];
      }
    }
    return undefined;
  }

  #checkSightings(): Finding {
    for (const { client, selector, position, seen } of this.#sightings[this.#done.length] ?? []) {
      const [expected] = this.#twin.try([selector]);
      if (seen === expected) continue;
      return [
        `A watcher on ${client} did not have the value after commit ${position}.`,
        `  ${describeStep(selector)} ${seen === undefined ? 'was never told' : `last gave ${seen}`}`,
        `    but on plain objects ${expected}`,
        ...describeLastWrites(this.#done, [selector.action.label]),
      ];
    }
    return undefined;
  }

  #checkAudits(): Finding {
    const audits = this.#audits[this.#done.length] ?? [];
    for (const { client, position, labels, seen } of audits) {
      const expected = renderLabels(this.#twin, labels);
      const index = expected.findIndex((text, at) => text !== seen[at]);
      if (index < 0) continue;
      return [
        `The state of ${client} after commit ${position} differs from its plain twin.`,
        `  ${labels[index]} is ${seen[index]}`,
        `    but on plain objects ${expected[index]}`,
        ...describeLastWrites(this.#done, labels.slice(index, index + 1)),
      ];
    }
    return undefined;
  }
}
