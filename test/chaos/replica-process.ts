import { type ChildProcess, spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import type { Status } from '../../actors/replica/status/status.ts';
import type { Request, Response } from '../../actors/simulation/soak/workload.ts';
import type { Assignment, Change, Question } from './replica-program.ts';

const PROGRAM = fileURLToPath(new URL('./replica-program.ts', import.meta.url));

/** One life of a replica, as seen from the process that torments it. */
export class ReplicaProcess {
  readonly name: string;
  /** True from the end of `stm.start()` until the process is killed. */
  isServing = false;
  readonly #child: ChildProcess;
  readonly #exited: Promise<void>;
  readonly #questions = new Map<number, (answer: unknown) => void>();
  #asked = 0;
  #isKilled = false;

  constructor(name: string, launcher: string[], assignment: Assignment, onDeath: (why: string) => void) {
    this.name = name;
    const [command, ...words] = [...launcher, process.execPath, '--import', 'tsx', PROGRAM];
    // A group of its own keeps Ctrl-C from it, which would look like a death.
    this.#child = spawn(command, words, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'], detached: true });
    this.#child.on('error', (error) => this.#isKilled || onDeath(`${name}: ${error.message}`));
    this.#child.on('message', (message: 'listening' | 'started' | { number: number; answer: unknown }) => {
      if (message === 'listening') this.#child.send(assignment);
      else if (message === 'started') this.isServing = !this.#isKilled;
      else this.#questions.get(message.number)?.(message.answer);
    });
    this.#exited = new Promise((resolve) => {
      this.#child.on('close', (code, signal) => {
        this.isServing = false;
        if (!this.#isKilled) onDeath(`${name} ended by itself (${signal ?? `code ${code}`}).`);
        for (const settle of this.#questions.values()) settle(undefined);
        resolve();
      });
    });
  }

  /** Resolves with `undefined` if the process dies first. */
  ask(question: Request): Promise<Response | undefined>;
  ask(question: Change): Promise<boolean | undefined>;
  ask(question: 'state'): Promise<(Status & { hash: string }) | undefined>;
  async ask(question: Question): Promise<unknown> {
    if (!this.isServing) return undefined;
    const number = ++this.#asked;
    this.#child.send({ number, question });
    const answer = await new Promise((resolve) => this.#questions.set(number, resolve));
    this.#questions.delete(number);
    return answer;
  }

  signal(signal: 'SIGSTOP' | 'SIGCONT'): void {
    this.#child.kill(signal);
  }

  kill(): Promise<void> {
    this.#isKilled = true;
    this.isServing = false;
    this.#child.kill('SIGKILL');
    return this.#exited;
  }
}
