import { fileURLToPath } from 'node:url';
import { defineConfig, type TestProjectInlineConfiguration } from 'vitest/config';
import { useCompiledSource } from './test/support/compiled-source.ts';
import { SlowestFirst } from './test/support/slowest-first.ts';
import tsconfig from './tsconfig.json' with { type: 'json' };

const alias = Object.entries(tsconfig.compilerOptions.paths).map(([name, [source]]) => ({
  find: new RegExp(`^${name}$`),
  replacement: fileURLToPath(new URL(source, import.meta.url)),
}));

/** These replace a module under the library, which `vi.mock` can do only in source that vitest has transformed. */
const MOCKING = ['test/runtime-node/store/{power-cut,disk-damage}.test.ts'];

/** These run alone: their tabs need both cores, and their failovers have deadlines. */
const ALONE = ['test/runtime-browser/{tabs,restart}.test.ts'];

/** These run once more in Firefox, after all others. */
const IN_FIREFOX = ['test/runtime-browser/{fence,storage,tabs,restart,upgrade}.test.ts'];

/** What `npm run test:quick` runs: the machines, the objects and whole replicas, in simulated time. */
const QUICK = ['test/{machines,actors/memory,actors/replica,docs,mutants}/**/*.test.ts'];
const TOO_SLOW_FOR_QUICK = [
  '**/{body-size,limits,inference,liveness,cut-patterns,checkpoints,rejoining,contention}.test.ts',
  '**/recovery/membership.test.ts',
];

type ProjectOptions = TestProjectInlineConfiguration['test'];

const project = (test: ProjectOptions, plugins = [useCompiledSource()]): TestProjectInlineConfiguration => ({
  resolve: { alias },
  // Node cannot parse decorators, so they have to be lowered.
  esbuild: { target: 'es2022' },
  plugins,
  test: {
    testTimeout: 120_000,
    hookTimeout: 120_000,
    server: { deps: { external: [/\/\.compiled\//] } },
    ...test,
  },
});

const ALL_PROJECTS = [
  project({ name: 'paired', include: ['test/**/*.test.ts'], exclude: [...MOCKING, ...ALONE] }),
  project({ name: 'mocking', include: MOCKING }, []),
  project({ name: 'alone', include: ALONE, maxWorkers: 1, sequence: { groupOrder: 1 } }),
  project({
    name: 'firefox',
    include: IN_FIREFOX,
    env: { TEST_BROWSER: 'firefox' },
    maxWorkers: 2,
    sequence: { groupOrder: 2 },
  }),
];

export default defineConfig(({ mode }) => ({
  test: {
    // One more than two cores can run, as many tests wait for real timers and processes.
    maxWorkers: 3,
    globalSetup: 'test/support/compiled-source.ts',
    forceRerunTriggers: ['**/{machines,actors,runtime-node,runtime-browser}/**/!(*.test).ts'],
    sequence: { sequencer: SlowestFirst },
    projects:
      mode === 'quick'
        ? [project({ name: 'quick', include: QUICK, exclude: TOO_SLOW_FOR_QUICK })]
        : ALL_PROJECTS,
  },
}));
