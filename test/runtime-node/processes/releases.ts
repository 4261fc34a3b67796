import { mkdirSync, symlinkSync } from 'node:fs';
import { expect, vi } from 'vitest';
import { release1Path } from '../../support/release-1.ts';
import { spawnNode } from '../cli/project.ts';
import { Cluster, WORKER } from './cluster.ts';

/** A cluster in which each process runs either release 1, 'old', or today's source, 'new'. */
export class MixedCluster extends Cluster {
  constructor(project) {
    super(project);
    project.write('old/worker.js', WORKER);
    mkdirSync(project.path('old', 'node_modules'));
    symlinkSync(release1Path(), project.path('old', 'node_modules', 'paxos-stm'), 'junction');
  }

  spawn(release, ...args) {
    if (release === 'new') return this.project.spawn(...args);
    const bin = release1Path('dist/runtime-node/cli/main.js');
    return spawnNode([bin, ...args.map(String)], { cwd: this.project.path() });
  }

  cli(release, ...args) {
    return this.spawn(release, ...args).exited;
  }

  launchVoter(release, id, ...flags) {
    return this.adopt(id, (name) => this.spawn(release, 'run', workerOf(release), id, name, ...flags));
  }

  /** It goes by the key 'old non-voter' or 'new non-voter'. */
  launchNonVoter(release) {
    const urls = this.project.peers.map((peer) => `http://127.0.0.1:${peer.split(':')[2]}`);
    const cwd = this.project.path();
    return this.adopt(`${release} non-voter`, (name) =>
      spawnNode([workerOf(release), name, ...urls], { cwd }),
    );
  }

  /** Starts one voter of each of `releases`, and resolves once all are writing. */
  async startAs(releases) {
    for (const [id, release] of releases.entries()) this.launchVoter(release, id);
    await this.write();
  }

  /** The others go on writing meanwhile. */
  async restartAs(release, id) {
    await this.up.get(id).kill('SIGTERM');
    this.launchVoter(release, id);
    await this.write([id]);
  }

  async expectFormat(format, ids = [...this.up.keys()]) {
    for (const id of ids) await this.untilStatus(id, { format });
  }

  untilStatus(id, expected) {
    const check = async () => expect(await this.ask(id, 'status')).toMatchObject(expected);
    return vi.waitFor(check, { timeout: 60_000, interval: 50 });
  }

  folderOf(id) {
    return this.project.path('paxos-stm-data', String(id));
  }
}

const workerOf = (release) => (release === 'old' ? 'old/worker.js' : 'worker.js');
