import type { MachineName } from '../../machines/catalogue.ts';
import { type Coverage, coverageOf, type Reached } from './coverage.ts';
import { RefereedActor } from './machine-run.ts';
import { type Model, modelOf } from './models.ts';
import { findPaths, type TestPath } from './paths.ts';
import { testFileOf } from './test-file.ts';

export interface GeneratedTests {
  machine: MachineName;
  paths: TestPath[];
  /** How many steps of the graph were judged by the rules. The paths stand for one of each kind. */
  judgedSteps: number;
  coverage: Coverage;
  /** A vitest file with one test for each path. */
  source: string;
}

/** Replays the paths against running actors, and counts what those reach. */
export function replay(model: Model, paths: readonly TestPath[]): Coverage {
  const reached: Reached = { states: new Set(), transitions: new Set(), rules: new Set() };
  for (const { input, steps } of paths) {
    const actor = new RefereedActor(model, input, reached);
    for (const { event } of steps) actor.send(event);
  }
  return coverageOf(model, reached);
}

/**
 * Walks the graph of one production machine with @xstate/graph, and writes its paths as tests.
 * Throws a `RuleBrokenError` if any step breaks the rules.
 */
export function generateTests(machine: MachineName): GeneratedTests {
  const model = modelOf(machine);
  const { paths, judgedSteps } = findPaths(model);
  return { machine, paths, judgedSteps, coverage: replay(model, paths), source: testFileOf(machine, paths) };
}
