import type { Cancel } from '../ports.ts';

interface Task {
  atMs: number;
  run: (() => void) | undefined;
}

/** Real timers and I/O, such as a test's timeout, get a turn this often. */
const STEPS_PER_LOOP_TURN = 64;

const nextTick = globalThis.process?.versions?.node ? globalThis.process.nextTick : undefined;
const RESOLVED = Promise.resolve();

/** Resolves after every promise job that is pending now, and every job that those queue. */
function drainPromiseJobs(): Promise<void> {
  if (!nextTick) return turnEventLoop();
  // Node runs a tick that a promise job has queued once no job is left, and makes no system call for it.
  return new Promise((resolve) => void RESOLVED.then(() => nextTick(resolve)));
}

function turnEventLoop(): Promise<void> {
  if (typeof setImmediate === 'function') return new Promise((resolve) => setImmediate(resolve));
  return new Promise((resolve) => {
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = () => {
      port1.close();
      resolve();
    };
    port2.postMessage(null);
  });
}

/** Virtual time. Tasks run one at a time, by time and then by the order in which they were set. */
export class Scheduler {
  nowMs = 0;
  steps = 0;
  /** Latest first, so that the next task is a pop. */
  readonly #tasks: Task[] = [];

  after(delayMs: number, run: () => void): Cancel {
    const task: Task = { atMs: this.nowMs + delayMs, run };
    this.#tasks.splice(this.#tasks.findLastIndex(({ atMs }) => atMs > task.atMs) + 1, 0, task);
    return () => {
      task.run = undefined;
    };
  }

  /** Resolves in a task of its own, `delayMs` from now. */
  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Lets promise jobs that were queued from outside take effect. */
  flush(): Promise<void> {
    return turnEventLoop();
  }

  /** Runs the next task due by `untilMs`. Without one, moves time there and returns false. */
  async step(untilMs: number): Promise<boolean> {
    for (let task = this.#tasks.at(-1); task && task.atMs <= untilMs; task = this.#tasks.at(-1)) {
      this.#tasks.pop();
      if (!task.run) continue;
      this.nowMs = task.atMs;
      this.steps++;
      task.run();
      await (this.steps % STEPS_PER_LOOP_TURN === 0 ? turnEventLoop() : drainPromiseJobs());
      return true;
    }
    if (Number.isFinite(untilMs)) this.nowMs = Math.max(this.nowMs, untilMs);
    return false;
  }
}
