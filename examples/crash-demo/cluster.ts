import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { TELLERS_PER_PROCESS } from './bank.ts';
import type { Answers, Assignment } from './branch.ts';
import { createTally, readTally } from './tally.ts';

/** The demo's processes and their folders. Every start of a process brings new tellers. */
export class Cluster {
  readonly folder = mkdtempSync(join(tmpdir(), 'paxos-stm-demo-'));
  readonly #peers: string[];
  readonly #onDeath: (error: Error) => void;
  readonly #running = new Map<number, { child: ChildProcess; tallyFile: string }>();
  readonly #tallyFiles: string[] = [];
  readonly #exits: Promise<unknown>[] = [];
  #isRemoved = false;

  /** `onDeath` hears of a process that ended without being killed. */
  constructor(peers: string[], onDeath: (error: Error) => void) {
    this.#peers = peers;
    this.#onDeath = onDeath;
  }

  /** Returns the process id. */
  start(id: number): number | undefined {
    if (this.#isRemoved) throw new Error('The cluster has been removed.');
    const tallyFile = join(this.folder, `tally-${this.#tallyFiles.length}`);
    const assignment: Assignment = {
      options: { id, peers: this.#peers, dataDir: join(this.folder, `replica-${id}`) },
      firstTeller: this.#tallyFiles.length * TELLERS_PER_PROCESS,
      tallyFile,
    };
    createTally(tallyFile);
    this.#tallyFiles.push(tallyFile);
    const child = fork(new URL('./branch.ts', import.meta.url), [JSON.stringify(assignment)]);
    this.#running.set(id, { child, tallyFile });
    this.#exits.push(once(child, 'exit').catch(this.#onDeath));
    child.on('exit', (code, signal) => {
      if (!child.killed)
        this.#onDeath(new Error(`Replica ${id} ended by itself (${signal ?? `code ${code}`}).`));
    });
    return child.pid;
  }

  async kill(...ids: number[]): Promise<void> {
    const children = ids.map((id) => this.#process(id).child);
    for (const child of children) child.kill('SIGKILL');
    await Promise.all(children.map((child) => once(child, 'exit')));
  }

  async ask<Question extends keyof Answers>(id: number, question: Question): Promise<Answers[Question]> {
    const { child } = this.#process(id);
    child.send(question);
    const [{ answer }] = await once(child, 'message');
    return answer;
  }

  /** Acknowledged transfers by teller, for the newest process of each of these replicas. */
  tallyOf(ids: number[]): number[] {
    return ids.flatMap((id) => readTally(this.#process(id).tallyFile));
  }

  /** Acknowledged transfers by teller, for every process there has been. */
  acknowledged(): number[] {
    return this.#tallyFiles.flatMap(readTally);
  }

  async remove(): Promise<void> {
    this.#isRemoved = true;
    for (const { child } of this.#running.values()) child.kill('SIGKILL');
    await Promise.all(this.#exits);
    rmSync(this.folder, { recursive: true, force: true });
  }

  #process(id: number) {
    const running = this.#running.get(id);
    if (!running) throw new Error(`Replica ${id} was never started.`);
    return running;
  }
}
