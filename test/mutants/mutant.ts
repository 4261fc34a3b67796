/** Replaces text that occurs exactly once in a file. */
export interface Patch {
  file: string;
  from: string;
  to: string;
}

/** One of the general checks, or a single test file. */
export type CheckName = 'model' | 'generated' | 'exploration' | 'simulation' | `test/${string}.test.ts`;

/** A bug that someone could plausibly write. It exists only in a temporary copy of the source. */
export interface Mutant {
  name: string;
  bug: string;
  patches: Patch[];
  /** The check that has to catch it. */
  check: CheckName;
}

type Bug = Omit<Mutant, 'check'>;

export const mutant = (
  name: string,
  bug: string,
  file: string,
  ...edits: [from: string, to: string][]
): Bug => ({
  name,
  bug,
  patches: edits.map(([from, to]) => ({ file, from, to })),
});

export const caughtBy = (check: CheckName, bugs: Bug[]): Mutant[] => bugs.map((bug) => ({ ...bug, check }));
