import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { build as esbuild } from 'esbuild';
import { build as vite } from 'vite';

const entry = fileURLToPath(new URL('../../runtime-browser/index.ts', import.meta.url));

/** The minified scripts of `paxos-stm/browser`, each with the source files in it. */
export const bundlers = {
  async esbuild() {
    const options = { bundle: true, minify: true, splitting: true, format: 'esm', target: 'es2022' };
    const { outputFiles, metafile } = await esbuild({
      ...options,
      entryPoints: [entry],
      outdir: 'bundle',
      write: false,
      metafile: true,
    });
    return Object.entries(metafile.outputs).map(([name, { inputs }], index) => ({
      isLazy: name.includes('joined-transport'),
      code: outputFiles[index].text,
      sources: Object.keys(inputs),
    }));
  },

  async Vite() {
    const rollupOptions = { input: entry, preserveEntrySignatures: 'exports-only' };
    const { output } = await vite({
      configFile: false,
      logLevel: 'error',
      build: { write: false, rollupOptions },
    });
    return output.map(({ isDynamicEntry, code, moduleIds }) => ({
      isLazy: isDynamicEntry,
      code,
      sources: moduleIds,
    }));
  },
};

export const gzippedBytesOf = (scripts) => scripts.reduce((sum, { code }) => sum + gzipSync(code).length, 0);
