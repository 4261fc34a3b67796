import { BaseSequencer, type TestSpecification } from 'vitest/node';

/** The files that take longest, in that order. */
const SLOWEST = [
  'simulation/seeds',
  'package/installed',
  'processes/upgrade',
  'processes/failure-models',
  'examples/crash-demo',
  'runtime-browser/upgrade',
  'runtime-browser/storage',
  'visualizer/simulated',
  'processes/repair',
  'test-generation/gen-tests',
  'examples/examples',
  'exploration/explorer',
  'visualizer/tabs',
  'exploration/cluster',
  'cli/operations',
  'runtime-node/hung-disk',
  'runtime-browser/example',
  'chaos/chaos',
];

function rankOf({ moduleId }: TestSpecification): number {
  const rank = SLOWEST.findIndex((name) => moduleId.endsWith(`/${name}.test.ts`));
  return rank < 0 ? SLOWEST.length : rank;
}

/** On a fresh clone vitest goes by the size of a file, and may leave one core a long file to end on alone. */
export class SlowestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    return (await super.sort(files)).toSorted((a, b) => rankOf(a) - rankOf(b));
  }
}
