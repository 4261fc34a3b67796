import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import tsconfig from './tsconfig.json' with { type: 'json' };

const alias = Object.entries(tsconfig.compilerOptions.paths).map(([name, [source]]) => ({
  find: new RegExp(`^${name}$`),
  replacement: fileURLToPath(new URL(source, import.meta.url)),
}));

/** These run last and alone: their tabs need both cores, and their failovers have deadlines. */
const ALONE = ['test/runtime-browser/{tabs,restart}.test.ts'];

/** These run once more in Firefox, after all others. */
const IN_FIREFOX = ['test/runtime-browser/{fence,storage,tabs,restart,upgrade}.test.ts'];

export default defineConfig({
  resolve: { alias },
  // Node cannot parse decorators, so they have to be lowered.
  esbuild: { target: 'es2022' },
  test: {
    testTimeout: 120_000,
    hookTimeout: 120_000,
    projects: [
      {
        extends: true,
        test: { name: 'paired', include: ['test/**/*.test.ts'], exclude: ALONE, maxWorkers: 2 },
      },
      { extends: true, test: { name: 'alone', include: ALONE, maxWorkers: 1, sequence: { groupOrder: 1 } } },
      {
        extends: true,
        test: {
          name: 'firefox',
          include: IN_FIREFOX,
          env: { TEST_BROWSER: 'firefox' },
          maxWorkers: 2,
          sequence: { groupOrder: 2 },
        },
      },
    ],
  },
});
