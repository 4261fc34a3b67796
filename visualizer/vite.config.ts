import { relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { defineConfig, type Plugin } from 'vite';

const here = fileURLToPath(new URL('.', import.meta.url));
const project = resolve(here, '..');
const outDir = resolve(project, 'dist/visualizer');

/** The panel must share the package's own modules with the application, or it would not know its replica. */
const leavePackageModulesOut: Plugin = {
  name: 'leave-package-modules-out',
  enforce: 'pre',
  applyToEnvironment: ({ name }) => name === 'panel',
  resolveId(source, importer) {
    if (!importer || !source.startsWith('.')) return null;
    const path = relative(project, resolve(importer, '..', source)).replaceAll(sep, '/');
    const isOurs = /^(actors|machines|runtime-browser)\//.test(path);
    return isOurs ? { id: `../${path.replace(/\.ts$/, '.js')}`, external: true } : null;
  },
};

/** Builds the page and the panel. Both carry Preact and dagre, so the package needs neither installed. */
export default defineConfig({
  root: here,
  base: './',
  logLevel: 'warn',
  plugins: [leavePackageModulesOut],
  builder: {},
  build: { target: 'es2022', emptyOutDir: false, license: { fileName: 'licenses.md' } },
  environments: {
    client: {
      build: {
        outDir: resolve(outDir, 'app'),
        modulePreload: false,
        chunkSizeWarningLimit: 1000,
        rollupOptions: { output: { entryFileNames: 'app.js', assetFileNames: 'app[extname]' } },
      },
    },
    panel: {
      consumer: 'client',
      build: {
        outDir,
        rollupOptions: {
          input: resolve(here, 'index.ts'),
          external: ['valibot', 'xstate'],
          makeAbsoluteExternalsRelative: false,
          preserveEntrySignatures: 'strict',
          output: { entryFileNames: 'index.js' },
        },
      },
    },
  },
});
