import { ConfigurationError } from '../actors/errors.ts';
import type { Stm } from '../actors/replica/api/stm.ts';
import { createReplica } from './create-replica.ts';
import type { ReplicaOptions } from './options.ts';

/** What `paxos-stm run` leaves for the program that it runs. */
interface Launch {
  options: ReplicaOptions;
  instance?: Stm;
  onCreated(instance: Stm): void;
}

// The program may load another copy of this package than the command did: a CommonJS one, or its own
// beside a global install. Its classes are known only to that copy, so that copy must make the replica.
const LAUNCH = Symbol.for('paxos-stm.launch');

export function prepareLaunch(launch: Launch): void {
  Reflect.set(globalThis, LAUNCH, launch);
}

/** The replica of a program that is started with `paxos-stm run`. */
export const PaxosSTM = {
  /**
   * The same replica on every call, configured but not yet started.
   *
   * @throws ConfigurationError if the program was not started with `paxos-stm run`.
   */
  getInstance(): Stm {
    const launch: Launch | undefined = Reflect.get(globalThis, LAUNCH);
    if (!launch) {
      throw new ConfigurationError(
        'No replica is configured. Start this program with `paxos-stm run <app> <replica number>`, or use createReplica.',
      );
    }
    if (!launch.instance) {
      launch.instance = createReplica(launch.options);
      launch.onCreated(launch.instance);
    }
    return launch.instance;
  },
};
