import * as v from 'valibot';
import { ConfigurationError } from '../actors/errors.ts';
import { clientOptionEntries } from '../actors/link/client-options.ts';
import {
  type CommonOptions,
  checkOptions,
  commonOptionEntries,
  tuningOf,
  wholeNumber,
} from '../actors/replica/settings.ts';
import { MAX_VOTERS } from '../machines/membership.ts';

/** The options of `createReplica`. Without `connect`, the tabs of this origin are the cluster. */
export interface ReplicaOptions extends CommonOptions {
  /** Tabs of one origin that give the same name share their state. With `connect`, it names the stored copy. */
  cluster?: string;
  /** How many voters the tabs host between them: 3 by default, and fixed once the cluster has data. */
  seats?: number;
  /** Makes this tab a non-voting replica of the Node cluster behind these client port URLs. */
  connect?: readonly string[];
  /** What a joined tab presents to the voters' `authorize`. */
  token?: string;
}

export const DEFAULT_SEATS = 3;

const optionEntries = {
  ...commonOptionEntries,
  cluster: v.optional(v.pipe(v.string('must be a string'), v.nonEmpty('must not be empty'))),
  seats: v.optional(wholeNumber(1, MAX_VOTERS)),
  ...clientOptionEntries,
};

const WHY_NOT_IN_TABS = {
  CrashStop: 'it never lets a voter come back, and seats come back whenever a tab opens or reloads',
  RamHomogeneous: 'it keeps the data only in memory, so closing the last tab would lose it',
  RamHeterogeneous: 'it keeps votes only in memory, and closing one tab can end a majority of the seats',
};

/** Checks the options, singly and together, without touching the browser. */
export function checkReplicaOptions(options: ReplicaOptions): void {
  checkOptions(optionEntries, options);
  tuningOf(options);
  const { connect, seats, token, failureModel = 'FullStableStorage' } = options;
  if (connect) {
    if (seats === undefined) return;
    throw new ConfigurationError('Option seats is for a cluster of tabs, and cannot go with connect.');
  }
  if (token !== undefined) {
    throw new ConfigurationError('Option token is for a joined tab; add connect, or remove it.');
  }
  if (failureModel !== 'FullStableStorage') {
    throw new ConfigurationError(
      `A cluster of tabs cannot use the failure model ${failureModel}: ${WHY_NOT_IN_TABS[failureModel]}. Use FullStableStorage, or connect to a Node cluster.`,
    );
  }
}

/** The start of the name of every database, lock and channel. The quotes keep one from starting another. */
export function namespaceOf({ cluster, connect }: ReplicaOptions): string {
  const name = cluster ?? connect?.toSorted().join(' ') ?? 'default';
  return `paxos-stm/${connect ? 'joined' : 'tabs'}/${JSON.stringify(name)}/`;
}
