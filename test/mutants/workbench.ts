import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Mutant } from './mutant.ts';

export const REPOSITORY = fileURLToPath(new URL('../..', import.meta.url));
const NOT_COPIED = ['.git', 'node_modules', 'dist', '.compiled'];
const TIME_LIMIT_MS = 15 * 60_000;

/** The mutant's files with its patches in place. Throws unless each patch fits in exactly one place. */
export function patchedFiles({ name, patches }: Mutant, root: string): Map<string, string> {
  const files = new Map<string, string>();
  for (const { file, from, to } of patches) {
    const parts = (files.get(file) ?? readFileSync(join(root, file), 'utf8')).split(from);
    if (parts.length !== 2) {
      throw new Error(
        `Mutant ${name} no longer applies: ${file} holds ${JSON.stringify(from)} ${parts.length - 1} times. Update it in test/mutants/catalogue/.`,
      );
    }
    files.set(file, parts.join(to));
  }
  return files;
}

export interface Run {
  /** `null` if it was killed, as at the time limit. */
  exitCode: number | null;
  output: string;
}

/** A temporary copy of the repository, in which one mutant at a time is put to the checks. */
export class Workbench {
  readonly root = mkdtempSync(join(tmpdir(), 'paxos-stm-mutants-'));
  readonly #compiledSource = join(this.root, '.compiled', 'source');
  /** The files that have changed since `compile()` last ran, once it has. */
  #changed: Set<string> | undefined;
  #stopChild: (() => void) | undefined;

  /** `checked` names the source that has to pass the type checker. */
  constructor(checked = ['machines', 'actors', 'runtime-node', 'runtime-browser']) {
    for (const entry of readdirSync(REPOSITORY).filter((name) => !NOT_COPIED.includes(name)))
      cpSync(join(REPOSITORY, entry), join(this.root, entry), { recursive: true });
    symlinkSync(join(REPOSITORY, 'node_modules'), join(this.root, 'node_modules'), 'junction');
    // Threads would repeat much of the checking.
    const compilerOptions = { singleThreaded: true, incremental: true };
    const config = { extends: './tsconfig.json', include: checked, compilerOptions };
    writeFileSync(join(this.root, 'tsconfig.mutants.json'), JSON.stringify(config));
  }

  async with<T>(mutant: Mutant, work: () => Promise<T>): Promise<T> {
    const originals = new Map<string, string>();
    try {
      for (const [file, text] of patchedFiles(mutant, this.root)) {
        originals.set(file, readFileSync(join(this.root, file), 'utf8'));
        this.#write(file, text);
      }
      return await work();
    } finally {
      for (const [file, text] of originals) this.#write(file, text);
    }
  }

  /** Brings the JavaScript that tests load up to date. Vitest would compile all of it for each run. */
  async compile(): Promise<void> {
    if (this.#changed?.size === 0) return;
    const compilerOptions = { declaration: false, noResolve: true, outDir: this.#compiledSource };
    const config = {
      extends: './tsconfig.build.json',
      compilerOptions,
      include: this.#changed && [...this.#changed],
    };
    writeFileSync(join(this.root, 'tsconfig.changed.json'), JSON.stringify(config));
    const { exitCode, output } = await this.run('tsc', '-p', 'tsconfig.changed.json');
    if (exitCode !== 0) throw new Error(`The source cannot be compiled:\n${output}`);
    this.#changed = new Set();
  }

  /** Resolves with the compiler's complaints, if it has any. */
  async typeErrors(): Promise<string | undefined> {
    const { exitCode, output } = await this.run('tsc', '-p', 'tsconfig.mutants.json');
    return exitCode === 0 ? undefined : output;
  }

  /** Runs one of the repository's tools in the copy. */
  async run(tool: string, ...words: string[]): Promise<Run> {
    const child = spawn(join(REPOSITORY, 'node_modules', '.bin', tool), words, {
      cwd: this.root,
      env: { ...process.env, NO_COLOR: '1', TEST_COMPILED_SOURCE: this.#compiledSource },
      stdio: ['ignore', 'pipe', 'pipe'],
      // In a group of its own, so that its workers can be ended with it.
      detached: true,
    });
    this.#stopChild = () => process.kill(-child.pid, 'SIGKILL');
    const timer = setTimeout(this.#stopChild, TIME_LIMIT_MS);
    let output = '';
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
    try {
      const [exitCode] = await once(child, 'close');
      return { exitCode, output };
    } finally {
      clearTimeout(timer);
      this.#stopChild = undefined;
    }
  }

  remove(): void {
    this.#stopChild?.();
    rmSync(this.root, { recursive: true, force: true });
  }

  #write(file: string, text: string): void {
    writeFileSync(join(this.root, file), text);
    this.#changed?.add(file);
  }
}
