import type { ReplicaId } from '../../../machines/vocabulary.ts';
import type { SimulatedCluster } from '../cluster.ts';
import type { Random } from '../random.ts';
import { alter, cutLinks, keepFlapping, keepPausing, type Link } from './faults.ts';
import type { Injury } from './injury.ts';

interface Scene {
  cluster: SimulatedCluster;
  random: Random;
  suspectMs: number;
  /** The machines of the voters that are up. */
  voters: ReplicaId[];
  /** The voters that may be harmed, often with the leader first. The other voters are a majority. */
  minority: ReplicaId[];
}

/** A fault that goes on until the replicas outside the minority have shown that they commit. */
export interface LastingFault {
  injuries: (Injury | undefined)[];
  /** How long it acts before the first demand. */
  leadMs: number;
  /** Each replica has to make this many commits, one after another, within `boundMs`. */
  commits: number;
  boundMs: number;
}

const promised = ({ random, suspectMs }: Scene, injuries: LastingFault['injuries']): LastingFault => ({
  injuries,
  leadMs: random.pick([0, random.between(0, 2 * suspectMs)]),
  commits: 1,
  boundMs: 3 * suspectMs,
});

/** Some of the one-way links between the minority and any voter. */
function someLinksOf({ voters, random, minority }: Scene): Link[] {
  const share = random.pick([0.2, 0.4, 0.7]);
  return voters
    .flatMap((from) => voters.map((to): Link => [from, to]))
    .filter(([from, to]) => from !== to && (minority.includes(from) || minority.includes(to)))
    .filter(() => random.chance(share));
}

function hangDisk(cluster: SimulatedCluster, id: ReplicaId): Injury {
  cluster.disk(id).hold();
  return { description: `hang the disk of ${id}`, end: () => cluster.disk(id).release() };
}

function freeze(cluster: SimulatedCluster, id: ReplicaId): Injury {
  const { process } = cluster.replica(id);
  process.pause();
  return { description: `freeze ${id}`, end: () => process.resume() };
}

export const LASTING_FAULTS = {
  hungDisksAndCuts(scene) {
    const { cluster, random, minority } = scene;
    const disks = minority.filter(() => random.chance(0.7)).map((id) => hangDisk(cluster, id));
    return promised(scene, [...disks, cutLinks(cluster, someLinksOf(scene))]);
  },
  frozenVoterAndHungDisks(scene) {
    const { cluster, minority } = scene;
    return promised(
      scene,
      minority.map((id, index) => (index === 0 ? freeze : hangDisk)(cluster, id)),
    );
  },
  flappingMinority(scene) {
    const { cluster, random, suspectMs } = scene;
    const [downMs, upMs] = [random.between(0.3, 1.5) * suspectMs, random.between(0.15, 0.5) * suspectMs];
    return promised(scene, [keepFlapping(cluster, someLinksOf(scene), downMs, upMs)]);
  },
  /** Under a leader that stayed, each commit would wait out a pause or more. */
  pausingVoter({ cluster, suspectMs, minority: [id] }) {
    const injuries = id === undefined ? [] : [keepPausing(cluster, id, 0.7 * suspectMs, 2)];
    return { injuries, leadMs: 3 * suspectMs, commits: 6, boundMs: 3 * suspectMs };
  },
  /** No promise covers this, but an election should take a few syncs and not minutes. */
  verySlowDisks({ cluster, random, suspectMs, voters, minority: [id] }) {
    const syncMs = [1.2 * suspectMs, random.pick([1.2, 2.5]) * suspectMs] as const;
    const disks = voters.map((voter) =>
      alter(cluster.disk(voter), { syncMs }, `slow the disk of ${voter} beyond suspectMs`),
    );
    const injuries = id === undefined ? disks : [...disks, freeze(cluster, id)];
    return { injuries, leadMs: 0, commits: 1, boundMs: 3 * suspectMs + 8 * syncMs[1] };
  },
} satisfies Record<string, (scene: Scene) => LastingFault>;

export type LastingFaultName = keyof typeof LASTING_FAULTS;
export const LASTING_FAULT_NAMES = Object.keys(LASTING_FAULTS) as LastingFaultName[];
