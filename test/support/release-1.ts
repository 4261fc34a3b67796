// Builds the real release 1 from the repository's history, once, for the tests that run it beside this one.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const COMMIT = 'a00e5fa';
const SOURCES = [
  'package.json',
  'tsconfig.json',
  'tsconfig.build.json',
  'machines',
  'actors',
  'runtime-node',
  'runtime-browser',
];

const root = fileURLToPath(new URL('../..', import.meta.url));
// Under node_modules it finds its dependencies, and vitest leaves it untransformed.
const cache = join(root, 'node_modules', '.cache');

/** The path of a file of release 1's package, such as `dist/runtime-node/index.js`. */
export function release1Path(file = '') {
  const folder = join(cache, `paxos-stm-${COMMIT}`);
  if (!existsSync(folder)) buildInto(folder);
  return join(folder, file);
}

function buildInto(folder) {
  mkdirSync(cache, { recursive: true });
  const draft = mkdtempSync(`${folder}-`);
  try {
    const archive = execFileSync('git', ['archive', fullCommit(), ...SOURCES], {
      cwd: root,
      maxBuffer: 2 ** 26,
    });
    execFileSync('tar', ['-x'], { cwd: draft, input: archive });
    execFileSync(join(root, 'node_modules', '.bin', 'tsc'), ['-p', 'tsconfig.build.json', '--noCheck'], {
      cwd: draft,
    });
    renameSync(draft, folder);
  } catch (error) {
    // Another test file may have finished the same build first.
    if (!existsSync(folder)) throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}

function fullCommit() {
  try {
    return execFileSync('git', ['rev-parse', '--verify', `${COMMIT}^{commit}`], {
      cwd: root,
      encoding: 'utf8',
    }).trim();
  } catch (cause) {
    throw new Error(
      `Release 1 is built from commit ${COMMIT}, which this clone lacks. Run git fetch --unshallow.`,
      { cause },
    );
  }
}
