import { checkReplicaOptions, type ReplicaOptions } from './options.ts';
import { TabStm } from './tab-stm.ts';

/** Less than in Node: whoever takes a seat first replays its log, while commits may be waiting. */
const CHECKPOINT_BYTES = 64 * 1024;

/**
 * Makes this tab's replica: of the cluster that the tabs of this origin form, or with `connect` of a Node
 * cluster. Nothing is opened until `start()`, so a server that renders the page may call it too.
 *
 * @throws ConfigurationError if an option is unknown, wrong, or at odds with another.
 */
export function createReplica(options: ReplicaOptions = {}): TabStm {
  checkReplicaOptions(options);
  const { connect, checkpointBytes = CHECKPOINT_BYTES } = options;
  return new TabStm({ ...options, checkpointBytes, connect: connect && [...connect] });
}
