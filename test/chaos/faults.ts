import type { Random } from '../../actors/simulation/random.ts';
import { FIRST_NON_VOTER } from '../../machines/vocabulary.ts';
import { VOTERS } from './hosts.ts';
import type { ProcessCluster } from './process-cluster.ts';

interface Scene {
  cluster: ProcessCluster;
  random: Random;
  /** The host of a voter: more often than not, the leader. */
  victim: number;
  durationMs: number;
  announce(what: string): void;
}

/** Resolves once the fault is over. */
export type Fault = (scene: Scene) => Promise<void>;

async function restart({ cluster, durationMs }: Scene, ids: number[], meanwhile?: () => void): Promise<void> {
  await cluster.kill(ids);
  meanwhile?.();
  await cluster.sleep(durationMs / 2);
  for (const id of ids) cluster.start(id);
  // Until then a voter may be without its memory, and the cluster survives only one such at a time.
  await cluster.untilServing(ids);
}

async function cut({ cluster, durationMs, announce }: Scene, links: number[][]): Promise<void> {
  announce(`cut ${links.map((link) => link.join('>')).join(' ')}`);
  for (const [from, to] of links) cluster.hosts.cut(from, to);
  await cluster.sleep(durationMs);
  for (const [from, to] of links) cluster.hosts.mend(from, to);
}

/** Has another voter remove voter `id`, and asks again for as long as cut links make it refuse. */
function remove({ cluster, random, victim }: Scene, id: number): Promise<void> {
  const asker = cluster.process(random.pick(allBut(victim)));
  const insist = async (): Promise<void> => {
    while (!(await asker.ask({ call: 'removeVoter', id }))) await cluster.sleep(100);
  };
  return cluster.settle(`the removal of voter ${id}`, insist());
}

const joinAnew = (scene: Scene): Promise<void> =>
  restart(scene, [scene.victim], () => scene.cluster.replace(scene.victim));

const allBut = (victim: number): number[] => VOTERS.filter((id) => id !== victim);
const linksFrom = (victim: number): number[][] => allBut(victim).map((id) => [victim, id]);
const reversed = (links: number[][]): number[][] => links.map((link) => link.toReversed());
const bothWays = (links: number[][]): number[][] => [...links, ...reversed(links)];

export const PROCESS_FAULTS: Record<string, Fault> = {
  kill(scene) {
    scene.announce(`SIGKILL ${scene.victim}`);
    return restart(scene, [scene.victim]);
  },
  async pause({ cluster, victim, durationMs, announce }) {
    announce(`SIGSTOP ${victim}`);
    cluster.process(victim).signal('SIGSTOP');
    await cluster.sleep(durationMs);
    cluster.process(victim).signal('SIGCONT');
  },
  killMany(scene) {
    const voters = scene.cluster.failureModel === 'FullStableStorage' ? VOTERS : [scene.victim];
    const ids = [...voters, FIRST_NON_VOTER];
    scene.announce(`SIGKILL ${ids.join(', ')}`);
    return restart(scene, ids);
  },
  wipe(scene) {
    scene.announce(`SIGKILL ${scene.victim} and delete its folder`);
    return restart(scene, [scene.victim], () => scene.cluster.wipe(scene.victim));
  },
  async handOver({ cluster, random, victim, announce }) {
    const successor = random.pick(allBut(victim));
    announce(`hand the leadership to ${successor}`);
    const change = { call: 'transferLeadership', id: await cluster.idOf(successor) } as const;
    await cluster.settle('a transfer of the leadership', cluster.process(victim).ask(change));
  },
  async replaceLive(scene) {
    scene.announce(`remove ${scene.victim}, SIGKILL it, and join anew`);
    await remove(scene, await scene.cluster.idOf(scene.victim));
    await joinAnew(scene);
  },
  async replaceDead(scene) {
    scene.announce(`SIGKILL ${scene.victim}, remove it, and join anew`);
    const id = await scene.cluster.idOf(scene.victim);
    await scene.cluster.kill([scene.victim]);
    await remove(scene, id);
    await joinAnew(scene);
  },
};

export const LINK_FAULTS: Record<string, Fault> = {
  isolation: (scene) => cut(scene, bothWays(linksFrom(scene.victim))),
  partialPartition: (scene) => cut(scene, bothWays([scene.random.pick(linksFrom(scene.victim))])),
  oneWayPartition(scene) {
    const links = linksFrom(scene.victim);
    return cut(scene, scene.random.chance(0.5) ? links : reversed(links));
  },
};
