import { FIRST_FORMAT } from '../../../machines/format-versions.ts';
import { isChange } from '../../../machines/membership.ts';
import { keepsStateInStore } from '../../../machines/recovery/rules.ts';
import { isVoter, type ReplicaId, type Vote } from '../../../machines/vocabulary.ts';
import { drop, type Fault, type Injury, mayCrash, powerOff, type Scene } from './injury.ts';

/** Each further voter makes a run dearer, and brings nothing new. */
const MAX_IN_SERVICE = 5;
const MAX_MACHINES = 10;
/** Time for a joiner to catch up, and for an election after a timeout or two. */
const LONGEST_STALL_MS = 1800;

const irreversible = (description: string): Injury => ({ description, end: () => undefined });

const hasRoom = ({ cluster, fleet }: Scene): boolean =>
  fleet.inService.filter(isVoter).length < MAX_IN_SERVICE && cluster.voters.length < MAX_MACHINES;

/** At format 1 a voter that gave up its address could not come back, and the format could not rise without it. */
const mayGiveUpAddress = ({ cluster, fleet, victim }: Scene): boolean =>
  isVoter(victim) && !fleet.isOut(victim) && cluster.stm(victim).status().format > FIRST_FORMAT;

/** The victim's own id, unless it is not a voter or takes no calls. */
function idOfCaller({ cluster, victim }: Scene): ReplicaId | undefined {
  const { id, phase } = cluster.stm(victim).status();
  const takesCalls = phase === 'running' || phase === 'suspended';
  return takesCalls && !cluster.replica(victim).process.isPaused ? (id ?? undefined) : undefined;
}

/** The leader, or one that is silent, more often than their share. */
function drawVoter({ cluster, random, victim }: Scene): ReplicaId {
  const { leader, voters } = cluster.stm(victim).status();
  const silent = voters.filter(({ lag }) => lag === null);
  if (leader !== null && random.chance(0.25)) return leader;
  return random.pick(silent.length > 0 && random.chance(0.5) ? silent : voters).id;
}

const letJoin = ({ cluster }: Scene): Injury => irreversible(`let ${cluster.join()} join`);

function askToRemove(scene: Scene, id: ReplicaId): Injury {
  const { operator, random, victim } = scene;
  const giveUp = operator.remove(victim, id, random.chance(0.4));
  const isPatient = random.chance(0.6);
  return { description: `ask ${victim} to remove voter ${id}`, end: () => isPatient || giveUp() };
}

function wipeAndRestart({ cluster, fleet, victim }: Scene): void {
  cluster.wipe(victim);
  fleet.noteStopped(victim);
  fleet.restart(victim);
}

/**
 * Lets voters store the next change, but loses their answers, and the heartbeats of the leader that proposed it,
 * until some voter is welcomed back.
 */
function stallNextChange({ cluster }: Scene, onProposal: () => void): () => void {
  let change: Vote | undefined;
  const stop = drop(cluster, ({ messages }) =>
    messages.some((message) => {
      if (!change && message.type === 'accept' && message.value.some(isChange)) {
        change = message;
        onProposal();
      }
      if (change && message.type === 'welcome') stop();
      if (message.type === 'commit') return message.ballot === change?.ballot;
      return (message.type === 'accepted' || message.type === 'leaderVoted') && message.slot === change?.slot;
    }),
  );
  return stop;
}

/** Changes that the victim is asked for, or that do not concern it. Any number of them may overlap. */
export const CHANGE_FAULTS = {
  join: (scene) => (hasRoom(scene) ? letJoin(scene) : undefined),
  abandonedJoin(scene) {
    const { cluster, fleet, losses } = scene;
    if (!hasRoom(scene)) return undefined;
    const joiner = cluster.join();
    return {
      description: `let ${joiner} join, and then die for good if a majority is left`,
      end: () => losses.claim(joiner) && fleet.dismiss(joiner),
    };
  },
  removal: (scene) => (idOfCaller(scene) === undefined ? undefined : askToRemove(scene, drawVoter(scene))),
  mutualRemoval(scene) {
    const { cluster, random } = scene;
    const rival = { ...scene, victim: random.pick(cluster.voters) };
    const [own, other] = [idOfCaller(scene), idOfCaller(rival)];
    if (own === undefined || other === undefined || own === other) return undefined;
    const requests = [askToRemove(scene, other), askToRemove(rival, own)];
    return {
      description: requests.map(({ description }) => description).join(', and '),
      end: () => {
        for (const request of requests) request.end();
      },
    };
  },
  comeback(scene) {
    const { cluster, fleet, random } = scene;
    const { recallable } = fleet;
    if (recallable.length === 0) return undefined;
    const keepsFolder = keepsStateInStore(cluster.failureModel) && random.chance(0.6);
    if (!keepsFolder && !hasRoom(scene)) return undefined;
    const machine = random.pick(recallable);
    fleet.recall(machine, keepsFolder);
    return irreversible(`bring ${machine} back with ${keepsFolder ? 'its' : 'an empty'} folder`);
  },
  handOver(scene) {
    const { operator, random, victim } = scene;
    if (idOfCaller(scene) === undefined) return undefined;
    const id = random.chance(0.5) ? drawVoter(scene) : undefined;
    return {
      description: `ask ${victim} to give the leadership to ${id === undefined ? 'another' : `voter ${id}`}`,
      end: operator.transferLeadership(victim, id),
    };
  },
} satisfies Record<string, Fault>;

/** Changes that take the victim's process down, and so count among the faults of its host. */
export const HOST_CHANGE_FAULTS = {
  /** The next leader finds the change, and welcomes the victim into an epoch that is over. */
  wipeDuringChange(scene) {
    const { cluster, fleet, losses, victim } = scene;
    // A joiner that is wiped does not ask for a welcome, but joins anew.
    if (cluster.isJoiner(victim) || idOfCaller(scene) === undefined) return undefined;
    const change = hasRoom(scene) ? letJoin(scene) : askToRemove(scene, drawVoter(scene));
    let cancelWipe: (() => void) | undefined;
    const stopStalling = stallNextChange(scene, () => {
      cancelWipe = cluster.scheduler.after(0, () => {
        if (!fleet.isOut(victim) && cluster.isUp(victim) && losses.claim(victim)) wipeAndRestart(scene);
        else stopStalling();
      });
    });
    return {
      description: `${change.description}; stall the next change, and wipe ${victim} then if a majority is left`,
      durationMs: LONGEST_STALL_MS,
      end: () => {
        cancelWipe?.();
        stopStalling();
        change.end();
      },
    };
  },
  replacement(scene) {
    const { cluster, fleet, losses, victim } = scene;
    if (cluster.voters.length >= MAX_MACHINES || !mayGiveUpAddress(scene) || !losses.claim(victim))
      return undefined;
    return irreversible(
      `switch ${victim} off for good, and let ${fleet.replace(victim)} join at its address`,
    );
  },
  move(scene) {
    const { fleet, victim } = scene;
    if (!mayGiveUpAddress(scene) || !mayCrash(scene)) return undefined;
    powerOff(scene, victim);
    return { description: `crash ${victim}, to start it at another address`, end: () => fleet.move(victim) };
  },
} satisfies Record<string, Fault>;
