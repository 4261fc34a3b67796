import type { Step } from './program.ts';
import type { ProgramCall, Run } from './transcript.ts';

const EARLIER_COMMITS_SHOWN = 4;

export function describeStep({ action, key, value, tag, nesting }: Step): string {
  const args = [
    `key ${key}`,
    action.isWrite && `value ${value}`,
    action.isWrite && tag > 0 && `keepsake ${tag}`,
  ];
  return `${action.label}: ${action.name}(${args.filter(Boolean).join(', ')})${nesting ? `, nested (${nesting})` : ''}`;
}

/** A line for the call, and one for each step, with what it saw and what it should have. */
export function describeCall(call: ProgramCall, seen?: string[], expected = seen): string[] {
  const { program, number, client, outcome, runs } = call;
  const traits = [
    program.isWriter ? 'writer' : 'read-only',
    program.isFresh && 'fresh',
    program.retries > 0 && `retries: ${program.retries}`,
    `ends by ${program.ending}`,
    program.yields && 'rolls back after a conflict',
    `runs: ${runs}`,
    outcome,
  ];
  return [
    `  program ${number} on ${client} (${traits.filter(Boolean).join(', ')})`,
    ...program.steps.flatMap((step, index) => [
      `    ${describeStep(step)}${seen ? ` gave ${seen[index]}` : ''}`,
      ...(seen?.[index] === expected?.[index] ? [] : [`      but on plain objects ${expected?.[index]}`]),
    ]),
    ...(program.oddity ? [`    stores ${program.oddity.name}`] : []),
  ];
}

/** The last of the `committed` runs that wrote under one of `labels`. */
export function describeLastWrites(committed: readonly Run[], labels: readonly string[]): string[] {
  const writers = committed.filter(({ call }) =>
    call.program.steps.some(({ action }) => action.isWrite && labels.includes(action.label)),
  );
  if (writers.length === 0) return ['No commit before it wrote there.'];
  return [
    'The last commits before it that wrote there, oldest first:',
    ...writers.slice(-EARLIER_COMMITS_SHOWN).flatMap(({ call, seen }) => describeCall(call, seen)),
  ];
}
