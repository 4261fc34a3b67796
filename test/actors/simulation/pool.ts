import { type ChildProcess, fork } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import type { Report } from '../../../actors/simulation/soak/seeded-run.ts';

const WORKER = fileURLToPath(new URL('worker.ts', import.meta.url));
/** The other cores have runs of their own, so helper threads would only add the cost of coordinating. */
const NODE_FLAGS = ['--single-threaded-gc'];
/** A seed takes well under a second, so only an endless loop gets this far. */
const SEED_LIMIT_MS = 120_000;

/** A seed's report, or how it brought down its process. */
export type Result = { seed: number; cpuMs: number } & ({ report: Report } | { crash: string });

export interface PoolOptions {
  jobs?: number;
  /** The program that answers each seed with a `Result`. */
  worker?: string;
  seedLimitMs?: number;
}

/** Runs one seed at a time in a child process, and replaces the process if it dies. */
class Runner {
  readonly #program: string;
  readonly #limitMs: number;
  #child: ChildProcess | undefined;

  constructor(program: string, limitMs: number) {
    this.#program = program;
    this.#limitMs = limitMs;
  }

  run(seed: number): Promise<Result> {
    this.#child ??= fork(this.#program, { execArgv: NODE_FLAGS, serialization: 'advanced' });
    const child = this.#child;
    return new Promise((resolve) => {
      const finish = (result: Result): void => {
        clearTimeout(timer);
        child.off('message', finish).off('exit', onExit);
        resolve(result);
      };
      const abandon = (crash: string): void => {
        this.stop();
        finish({ seed, cpuMs: 0, crash });
      };
      const onExit = (code: number | null, signal: string | null): void =>
        abandon(`Its process ended with ${signal ?? `exit code ${code}`}.`);
      const timer = setTimeout(abandon, this.#limitMs, `It did not end within ${this.#limitMs} ms.`);
      child.on('message', finish).on('exit', onExit);
      child.send(seed, (error) => error && abandon(error.message));
    });
  }

  stop(): void {
    this.#child?.kill('SIGKILL');
    this.#child = undefined;
  }
}

/** Runs seeds on all cores, and yields their results in the order of the seeds. */
export async function* runSeeds(
  first: number,
  last: number,
  options: PoolOptions = {},
): AsyncGenerator<Result> {
  const { jobs = availableParallelism(), worker = WORKER, seedLimitMs = SEED_LIMIT_MS } = options;
  const folder = mkdtempSync(join(tmpdir(), 'paxos-stm-simulation-'));
  const program = join(folder, 'worker.mjs');
  const runners = Array.from({ length: jobs }, () => new Runner(program, seedLimitMs));
  const results = new Map<number, Promise<Result>>();
  let next = first;
  const keepBusy = async (runner: Runner): Promise<void> => {
    while (next <= last) {
      const result = runner.run(next);
      results.set(next++, result);
      await result;
    }
  };
  const close = (): void => {
    next = last + 1;
    for (const runner of runners) runner.stop();
    rmSync(folder, { recursive: true, force: true });
    process.off('exit', close);
  };
  process.on('exit', close);
  try {
    // One file starts sooner than tsx, runs without its wrappers, and is not changed by edits during a soak.
    await build({
      entryPoints: [worker],
      outfile: program,
      bundle: true,
      platform: 'node',
      format: 'esm',
      target: 'es2022',
    });
    for (const runner of runners) void keepBusy(runner);
    // A runner takes its next seed before this loop sees its result, so the next result is always there.
    for (let seed = first; seed <= last; seed++) {
      yield await results.get(seed);
      results.delete(seed);
    }
  } finally {
    close();
  }
}
