import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import tsconfig from './tsconfig.json' with { type: 'json' };

const alias = Object.entries(tsconfig.compilerOptions.paths).map(([name, [source]]) => ({
  find: new RegExp(`^${name}$`),
  replacement: fileURLToPath(new URL(source, import.meta.url)),
}));

const IN_BROWSER = ['test/{browser,visualizer}/*.test.ts'];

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
        test: { name: 'node', include: ['test/**/*.test.ts'], exclude: IN_BROWSER, maxWorkers: 2 },
      },
      // One at a time and afterwards: a browser needs both cores, and failover in tabs has a deadline.
      {
        extends: true,
        test: { name: 'browser', include: IN_BROWSER, maxWorkers: 1, sequence: { groupOrder: 1 } },
      },
    ],
  },
});
