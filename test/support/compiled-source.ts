// The tests run the library as tsc compiles it, which is what ships. Node loads that in a fraction of the time
// that vitest takes to transform the source for each test file, and runs it faster, as imports stay native.
import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Plugin } from 'vitest/config';
import type { TestProject } from 'vitest/node';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const LIBRARY_FILE = /^(machines|actors|runtime-node|runtime-browser)\/.*\.ts$/;

/** Set by whoever runs vitest again and again, and keeps a folder under .compiled/ up to date itself. */
const GIVEN = process.env.TEST_COMPILED_SOURCE;
/** Otherwise each run of vitest has its own. Tests get the path from `inject('compiled')`. */
const COMPILED = GIVEN ?? join(ROOT, '.compiled', String(process.pid));

/** Sends each import of a file of the library to its compiled form. */
export const useCompiledSource = (): Plugin => ({
  name: 'compiled-source',
  enforce: 'pre',
  resolveId(source, importer = ROOT) {
    if (!source.endsWith('.ts')) return undefined;
    const file = relative(ROOT, resolve(dirname(importer), source)).replaceAll(sep, '/');
    return LIBRARY_FILE.test(file) ? join(COMPILED, file.replace(/\.ts$/, '.js')) : undefined;
  },
});

function compile(): void {
  const tsc = join(ROOT, 'node_modules', 'typescript', 'bin', 'tsc');
  const options = [
    '-p',
    'tsconfig.build.json',
    '--declaration',
    'false',
    '--sourceMap',
    '--outDir',
    COMPILED,
  ];
  execFileSync(process.execPath, [tsc, ...options], { cwd: ROOT, stdio: 'inherit' });
}

/** Vitest's global setup. */
export function setup(project: TestProject): void {
  project.provide('compiled', COMPILED);
  if (GIVEN) return;
  compile();
  project.onTestsRerun(compile);
}

export function teardown(): void {
  if (!GIVEN) rmSync(COMPILED, { recursive: true, force: true });
}
