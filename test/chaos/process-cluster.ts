import { randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type FailureModel, FIRST_NON_VOTER, isVoter } from '../../machines/vocabulary.ts';
import type { ReplicaOptions } from '../../runtime-node/options.ts';
import { type Hosts, VOTERS } from './hosts.ts';
import { ReplicaProcess } from './replica-process.ts';

export const REPLICAS = [...VOTERS, FIRST_NON_VOTER];

/** Small enough that a short outage ends in a checkpoint transfer. */
const TUNING = { checkpointBytes: 64 * 1024, retainedLogBytes: 64 * 1024 };
const PATIENCE_MS = 60_000;
const POLL_MS = 20;

/**
 * Three voters and a non-voter, each a process with a folder. A voter goes by the number of its host, which is
 * its id in the cluster only until it has been replaced.
 */
export class ProcessCluster {
  readonly hosts: Hosts;
  readonly failureModel: FailureModel;
  readonly #folder: string;
  readonly #token = randomUUID();
  readonly #processes = new Map<number, ReplicaProcess>();
  /** The hosts whose voter starts with `address` and `join`. */
  readonly #joiners = new Set<number>();
  readonly #ending: AbortController;
  #lives = 0;

  /** Once `ending` is aborted, every wait throws its reason. A process that dies by itself aborts it. */
  constructor(hosts: Hosts, failureModel: FailureModel, folder: string, ending: AbortController) {
    this.hosts = hosts;
    this.failureModel = failureModel;
    this.#folder = folder;
    this.#ending = ending;
  }

  process(id: number): ReplicaProcess {
    return this.#processes.get(id);
  }

  start(id: number): void {
    this.#ending.signal.throwIfAborted();
    const host = isVoter(id) ? id : 0;
    const assignment = {
      options: this.#optionsOf(id),
      token: this.#token,
      detours: this.hosts.detoursOf(host),
    };
    const name = `replica ${id}, life ${++this.#lives}`;
    const onDeath = (why: string): void => this.#ending.abort(new Error(why));
    this.#processes.set(id, new ReplicaProcess(name, this.hosts.launcherOf(host), assignment, onDeath));
  }

  async kill(ids = [...this.#processes.keys()]): Promise<void> {
    await Promise.all(ids.map((id) => this.process(id).kill()));
  }

  wipe(id: number): void {
    rmSync(this.#folderOf(id), { recursive: true, force: true });
  }

  /** Its next start is that of a new machine at the same address. */
  replace(host: number): void {
    this.wipe(host);
    this.#joiners.add(host);
  }

  async idOf(host: number): Promise<number> {
    return (await this.settle('a status', this.process(host).ask('state'))).id;
  }

  /** The host of the leader, according to the voter that answers first. */
  async leader(): Promise<number | undefined> {
    const answers = VOTERS.map((host) => this.process(host).ask('state'));
    const status = await this.settle('a status', Promise.race(answers));
    const address = status?.voters.find(({ id }) => id === status.leader)?.address;
    return VOTERS.find((host) => this.hosts.peers[host].startsWith(`${address}:`));
  }

  async sleep(durationMs: number): Promise<void> {
    const { signal } = this.#ending;
    for (const untilMs = performance.now() + durationMs; performance.now() < untilMs; signal.throwIfAborted())
      await sleep(Math.min(POLL_MS, durationMs));
  }

  async until(goal: string, isReached: () => boolean): Promise<void> {
    for (const untilMs = performance.now() + PATIENCE_MS; !isReached(); await this.sleep(POLL_MS)) {
      if (performance.now() > untilMs) throw new Error(`No progress: waited ${PATIENCE_MS} ms for ${goal}.`);
    }
  }

  /** Puts a bound on the wait for `work`. */
  async settle<T>(goal: string, work: Promise<T>): Promise<T> {
    let isSettled = false;
    const note = (): void => {
      isSettled = true;
    };
    work.then(note, note);
    await this.until(goal, () => isSettled);
    return work;
  }

  untilServing(ids: number[]): Promise<void> {
    return this.until(`the start of ${ids.join(', ')}`, () => ids.every((id) => this.process(id).isServing));
  }

  #folderOf(id: number): string {
    return join(this.#folder, `replica-${id}`);
  }

  #optionsOf(id: number): ReplicaOptions {
    const { peers, security } = this.hosts;
    const common = { ...TUNING, dataDir: this.#folderOf(id) };
    const place = this.#joiners.has(id) ? { address: peers[id], join: peers } : { id, peers };
    if (isVoter(id)) return { ...common, ...security, ...place, failureModel: this.failureModel };
    const scheme = security.tls ? 'https' : 'http';
    const connect = peers.map((peer) => `${scheme}://${peer.replace(/:\d+:/, ':')}`);
    return { ...common, connect, tls: security.tls && { ca: security.tls.ca } };
  }
}
