import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vite';

const source = (path: string): string => fileURLToPath(new URL(`../../${path}`, import.meta.url));

// An application that has installed paxos-stm needs no configuration. This one runs on the source.
export default defineConfig({
  optimizeDeps: { include: ['preact/jsx-dev-runtime'] },
  resolve: {
    alias: {
      'paxos-stm/browser': source('runtime-browser/index.ts'),
      'paxos-stm/visualizer': source('visualizer/index.ts'),
      'paxos-stm': source('actors/index.ts'),
    },
  },
});
