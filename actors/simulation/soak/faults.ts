import type { Message } from '../../../machines/messages.ts';
import { keepsStateInStore } from '../../../machines/recovery/rules.ts';
import { isVoter, type ReplicaId, type Slot } from '../../../machines/vocabulary.ts';
import { CHUNK_PREFIX, MANIFEST_PREFIX } from '../../replica/storage/records.ts';
import type { SimulatedCluster } from '../cluster.ts';
import type { Flight } from '../network.ts';
import { CHANGE_FAULTS, HOST_CHANGE_FAULTS } from './change-faults.ts';
import { drop, type Fault, type Injury, mayCrash, powerOff, type Scene } from './injury.ts';

export type Link = [from: ReplicaId, to: ReplicaId];

const PIVOTAL_MESSAGES: readonly Message['type'][] = [
  'prepare',
  'promise',
  'reject',
  'accept',
  'accepted',
  'leaderVoted',
  'commit',
  'entries',
  'chunk',
];

const othersOf = ({ cluster, victim }: Scene): ReplicaId[] => cluster.ids.filter((id) => id !== victim);

export function cutLinks({ network }: SimulatedCluster, links: Link[]): Injury | undefined {
  if (links.length === 0) return undefined;
  for (const [from, to] of links) network.cutOneWay(from, to);
  return {
    description: `cut ${links.map(([from, to]) => `${from}>${to}`).join(' ')}`,
    end: () => {
      for (const [from, to] of links) network.mendOneWay(from, to);
    },
  };
}

const linksBetween = (senders: ReplicaId[], receivers: ReplicaId[]): Link[] =>
  senders.flatMap((from) => receivers.map((to): Link => [from, to]));

const cutApart = (scene: Scene, side: ReplicaId[], rest: ReplicaId[]): Injury | undefined =>
  cutLinks(scene.cluster, [...linksBetween(side, rest), ...linksBetween(rest, side)]);

/** Changes some properties of `target` until the injury ends. */
export function alter<T extends object>(target: T, changes: Partial<T>, description: string): Injury {
  const before = Object.fromEntries(Object.keys(changes).map((key) => [key, Reflect.get(target, key)]));
  Object.assign(target, changes);
  return { description, end: () => Object.assign(target, before) };
}

/** Does the harm for `onMs`, undoes it for `offMs`, and so on. Returns the function that ends that. */
function alternate(
  { scheduler }: SimulatedCluster,
  onMs: number,
  offMs: number,
  harm: () => () => void,
): () => void {
  let undo: (() => void) | undefined;
  let cancel: () => void;
  const turn = (): void => {
    undo?.();
    undo = undo ? undefined : harm();
    cancel = scheduler.after(undo ? onMs : offMs, turn);
  };
  turn();
  return () => {
    cancel();
    undo?.();
  };
}

export function keepFlapping(cluster: SimulatedCluster, links: Link[], downMs: number, upMs: number): Injury {
  const times = `for ${Math.round(downMs)} ms, every ${Math.round(downMs + upMs)} ms`;
  return {
    description: `cut ${links.map((link) => link.join('>')).join(' ') || 'nothing'} ${times}`,
    end: alternate(cluster, downMs, upMs, () => {
      const cut = cutLinks(cluster, links);
      return () => cut?.end();
    }),
  };
}

export function keepPausing(
  cluster: SimulatedCluster,
  id: ReplicaId,
  pauseMs: number,
  freeMs: number,
): Injury {
  const { process } = cluster.replica(id);
  return {
    description: `pause ${id} for ${Math.round(pauseMs)} ms at a time`,
    end: alternate(cluster, pauseMs, freeMs, () => {
      process.pause();
      return () => process.resume();
    }),
  };
}

function outage(scene: Scene, description: string): Injury {
  powerOff(scene, scene.victim);
  return { description, end: () => scene.fleet.restart(scene.victim) };
}

function flipBitIn(scene: Scene, choose: (keys: string[]) => string | undefined): Injury | undefined {
  const { cluster, losses, victim } = scene;
  const disk = cluster.disk(victim);
  const key = choose([...disk.records.keys()].sort());
  if (key === undefined || !losses.claim(victim)) return undefined;
  cluster.crash(victim);
  disk.flipBit(key);
  return outage(scene, `crash ${victim} and flip a bit in its record ${key}`);
}

/** Faults of the links to and from the victim. Any number of them may overlap. */
const LINK_FAULTS = {
  isolation: (scene) => cutApart(scene, [scene.victim], othersOf(scene)),
  partition(scene) {
    const rest = othersOf(scene).filter(() => scene.random.chance(0.6));
    const side = scene.cluster.ids.filter((id) => !rest.includes(id));
    return cutApart(scene, side, rest);
  },
  partialPartition(scene) {
    const some = othersOf(scene).filter(() => scene.random.chance(0.5));
    return cutApart(scene, [scene.victim], some);
  },
  oneWayPartition(scene) {
    const some = othersOf(scene).filter(() => scene.random.chance(0.8));
    const isDeaf = scene.random.chance(0.5);
    return cutLinks(
      scene.cluster,
      isDeaf ? linksBetween(some, [scene.victim]) : linksBetween([scene.victim], some),
    );
  },
  flappingLinks(scene) {
    const { cluster, random, victim } = scene;
    const links = [...linksBetween([victim], othersOf(scene)), ...linksBetween(othersOf(scene), [victim])];
    const some = links.filter(() => random.chance(0.6));
    return keepFlapping(cluster, some, random.between(20, 400), random.between(5, 150));
  },
  /** What is under way now arrives when the fault ends, perhaps from a life that is long over. */
  latePackets({ cluster: { network }, victim }) {
    const held = [...network.flights].filter(({ from }) => from === victim);
    if (held.length === 0) return undefined;
    for (const flight of held) network.flights.delete(flight);
    return {
      description: `hold back ${held.length} packets from ${victim}`,
      end: () => {
        for (const flight of held) network.launch(flight);
      },
    };
  },
  /** Stalls one phase of the protocol while the others go on. */
  lateMessages({ cluster, random, victim }) {
    const [type, side] = [random.pick(PIVOTAL_MESSAGES), random.pick(['from', 'to'] as const)];
    const held: Flight[] = [];
    const stopHolding = drop(cluster, (flight) => {
      const isHeld = flight[side] === victim && flight.carries(type);
      if (isHeld) held.push(flight);
      return isHeld;
    });
    return {
      description: `hold back packets ${side} ${victim} that carry ${type}`,
      end: () => {
        stopHolding();
        for (const flight of held) if (random.chance(0.5)) cluster.network.launch(flight);
      },
    };
  },
  /** Leaves the next leader a hole to fill. */
  skippedSlot({ cluster, victim }) {
    if (cluster.leader() !== victim) return undefined;
    let skipped: Slot | undefined;
    let lastWordAtMs: number | undefined;
    const end = drop(cluster, (flight) => {
      if (flight.from !== victim) return false;
      if (lastWordAtMs !== undefined) return flight.sentAtMs > lastWordAtMs;
      const slot = flight.messages.find((message) => message.type === 'accept')?.slot;
      if (slot === undefined) return false;
      skipped ??= slot;
      if (slot > skipped) lastWordAtMs = flight.sentAtMs;
      return slot <= skipped;
    });
    return {
      description: `lose one proposal of leader ${victim}, and all that it sends after the next`,
      end,
    };
  },
} satisfies Record<string, Fault>;

/** Faults of the victim's process or disk. A replica has one of them at a time. */
export const HOST_FAULTS = {
  pause({ cluster, victim }) {
    const { process } = cluster.replica(victim);
    process.pause();
    return { description: `pause ${victim}`, end: () => process.resume() };
  },
  repeatedPauses: ({ cluster, random, victim }) =>
    keepPausing(cluster, victim, random.between(60, 350), random.between(2, 40)),
  clockSkew({ cluster, random, victim }) {
    const clockRate = random.pick([0.2, 0.5, 2, 5]);
    const { process } = cluster.replica(victim);
    return alter(process, { clockRate }, `run the clock of ${victim} at ${clockRate} times the true rate`);
  },
  /** The leader is replaced without noticing, and still hears what the others decide. */
  staleLeader({ cluster, victim }) {
    if (cluster.leader() !== victim) return undefined;
    const skew = alter(cluster.replica(victim).process, { clockRate: 0.4 }, '');
    const stopDropping = drop(
      cluster,
      (flight) =>
        [flight.from, flight.to].includes(victim) && (flight.carries('commit') || flight.carries('accept')),
    );
    return {
      description: `slow the clock of leader ${victim}, and lose proposals and heartbeats to and from it`,
      end: () => {
        stopDropping();
        skew.end();
      },
    };
  },
  clampedTimers: ({ cluster, victim }) =>
    alter(cluster.replica(victim).process, { minimumDelayMs: 1000 }, `clamp the timers of ${victim} to 1 s`),
  slowDisk: ({ cluster, victim }) =>
    alter(cluster.disk(victim), { syncMs: [20, 300] }, `slow the disk of ${victim}`),
  verySlowDisk: ({ cluster, victim }) =>
    alter(cluster.disk(victim), { syncMs: [300, 700] }, `slow the disk of ${victim} very much`),
  stalledDisk({ cluster, victim }) {
    cluster.disk(victim).hold();
    return { description: `stall the disk of ${victim}`, end: () => cluster.disk(victim).release() };
  },
  fullDisk(scene) {
    const { cluster, victim } = scene;
    if (!keepsStateInStore(cluster.failureModel) || !mayCrash(scene)) return undefined;
    const { description, end } = alter(cluster.disk(victim), { isFull: true }, `fill the disk of ${victim}`);
    return {
      description,
      end: () => {
        end();
        scene.fleet.restart(victim);
      },
    };
  },
  crash: (scene) => (mayCrash(scene) ? outage(scene, `crash ${scene.victim}`) : undefined),
  stop(scene) {
    const { cluster, victim } = scene;
    if (!mayCrash(scene)) return undefined;
    void cluster.stm(victim).stop();
    return { description: `stop ${victim} in good order`, end: () => scene.fleet.restart(victim) };
  },
  wipe(scene) {
    if (!scene.losses.claim(scene.victim)) return undefined;
    const injury = outage(scene, `wipe ${scene.victim}`);
    scene.cluster.wipe(scene.victim);
    return injury;
  },
  flippedBit: (scene) => flipBitIn(scene, (keys) => keys[scene.random.below(keys.length)]),
  damagedCheckpoint(scene) {
    const prefix = scene.random.pick([MANIFEST_PREFIX, CHUNK_PREFIX]);
    return flipBitIn(scene, (keys) => keys.findLast((key) => key.startsWith(prefix)));
  },
} satisfies Record<string, Fault>;

/** Faults of the whole cluster, one at a time. */
export const CLUSTER_FAULTS = {
  badNetwork({ cluster: { network }, random }) {
    const [loss, duplication, straggling] = [random.between(0, 0.4), random.between(0, 0.3), 0.2];
    const faults = { ...network.faults, loss, duplication, straggling, straggleMs: random.pick([30, 1000]) };
    return alter(network, { faults }, `lose ${Math.round(100 * loss)}% of packets, repeat and delay others`);
  },
  blackout(scene) {
    const { cluster } = scene;
    if (cluster.failureModel !== 'FullStableStorage') return undefined;
    const victims = cluster.ids.filter((id) => cluster.isUp(id) && (isVoter(id) || scene.random.chance(0.5)));
    for (const id of victims) powerOff(scene, id);
    return {
      description: `cut the power of ${victims.join(', ')}`,
      end: () => {
        for (const id of victims) if (!cluster.isUp(id)) scene.fleet.restart(id);
      },
    };
  },
} satisfies Record<string, Fault>;

const DEFAULT_FAULTS = { ...LINK_FAULTS, ...HOST_FAULTS, ...CLUSTER_FAULTS };
export const FAULTS = { ...DEFAULT_FAULTS, ...CHANGE_FAULTS, ...HOST_CHANGE_FAULTS };
export type FaultName = keyof typeof FAULTS;
export const FAULT_NAMES = Object.keys(FAULTS) as FaultName[];
/** These leave the voters as they are, so a program may go on calling any replica that it knows. */
export const DEFAULT_FAULT_NAMES = FAULT_NAMES.filter((name) => name in DEFAULT_FAULTS);
export const CHANGE_FAULT_NAMES = FAULT_NAMES.filter((name) => !(name in DEFAULT_FAULTS));
