import { readFileSync } from 'node:fs';
import { expect } from 'vitest';

export const WORKER = readFileSync(new URL('worker.js', import.meta.url), 'utf8');

/** Voters that run worker.js under `paxos-stm run`, and a record of what they have acknowledged. */
export class Cluster {
  lives = [];
  up = new Map();

  constructor(project) {
    this.project = project;
    project.write('worker.js', WORKER);
  }

  launch(id, ...flags) {
    return this.adopt(id, (name) => this.project.spawn('run', 'worker.js', id, name, ...flags));
  }

  /** Takes in the worker that `spawn` starts under the given name. */
  adopt(id, spawn) {
    const life = spawn(`life${this.lives.length}`);
    this.lives.push(life);
    this.up.set(id, life);
    return life;
  }

  /** Resolves once all of `ids` have recovered and are writing. */
  async start(ids, ...flags) {
    for (const id of ids) this.launch(id, ...flags);
    await this.write(ids);
  }

  async write(ids = [...this.up.keys()]) {
    await Promise.all(ids.map((id) => this.ask(id, 'write')));
    await this.commitMore();
  }

  async kill(ids) {
    await Promise.all(ids.map((id) => this.up.get(id).kill()));
    for (const id of ids) this.up.delete(id);
  }

  async ask(id, order) {
    const life = this.up.get(id);
    const from = life.stdout.length;
    life.child.stdin.write(`${order}\n`);
    return JSON.parse((await life.until(() => /^answer (.*)\n/m.exec(life.stdout.slice(from))))[1]);
  }

  askAll(order) {
    return Promise.all([...this.up.keys()].map((id) => this.ask(id, order)));
  }

  /** The leader first. */
  async byRole() {
    const ids = [...this.up.keys()];
    const { leader } = await this.ask(ids[0], 'status');
    return ids.sort((a, b) => Number(b === leader) - Number(a === leader));
  }

  /** Waits until each running replica has had further commits of its own acknowledged. */
  async commitMore(count = 20) {
    const waits = [...this.up.values()].map((life) => {
      const goal = acknowledgedBy(life).length + count;
      return life.until(() => acknowledgedBy(life).length >= goal);
    });
    await Promise.all(waits);
  }

  get acknowledged() {
    return this.lives.flatMap(acknowledgedBy);
  }

  /** Stops the load, and checks that the replicas agree, and hold each of `names` exactly once. */
  async expectIntact(names = undefined) {
    await this.askAll('rest');
    const reports = await this.askAll('report');
    expect(new Set(reports.map(({ hash }) => hash)).size).toBe(1);
    const stored = new Set(reports[0].names);
    expect(stored.size).toBe(reports[0].names.length);
    const expected = names ?? this.acknowledged;
    expect(expected.length).toBeGreaterThan(0);
    expect(expected.filter((name) => !stored.has(name))).toEqual([]);
    return reports[0];
  }
}

/** Three voters in a new project, all of them writing. */
export async function loadedCluster(createProject, settings = '') {
  const cluster = new Cluster(await createProject({ voters: 3, settings }));
  await cluster.start([0, 1, 2]);
  return cluster;
}

const acknowledgedBy = ({ stdout }) => stdout.match(/(?<=^acknowledged ).*(?=\n)/gm) ?? [];
