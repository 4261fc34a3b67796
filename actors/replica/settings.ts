import * as v from 'valibot';
import { MAX_SESSIONS } from '../../machines/certifier/sessions.ts';
import { FIELDS_PER_GENERATION } from '../../machines/certifier/write-history.ts';
import { FIRST_FORMAT, type Format, NEWEST_FORMAT } from '../../machines/format-versions.ts';
import { FAILURE_MODELS, type FailureModel, type ReplicaId } from '../../machines/vocabulary.ts';
import { ConfigurationError } from '../errors.ts';
import type { Logger } from '../ports.ts';

const KIB = 1024;
const MIB = 1024 * KIB;

export interface Tuning {
  /** How many slots a leader keeps open at once. More shortens the wait on slow lines, and makes batches smaller. */
  windowSize: number;
  /** The size at which a batch, or a slot, is closed. */
  batchBytes: number;
  /** The pause between heartbeats, and the unit in which all timeouts are counted. */
  heartbeatMs: number;
  /** How long a leader may stay silent before it is replaced. */
  suspectMs: number;
  /** How much log is written between automatic checkpoints, or the last checkpoint's size if larger. */
  checkpointBytes: number;
  /** How much decided log stays in memory for peers that lag. Beyond it they get a checkpoint. */
  retainedLogBytes: number;
}

export const DEFAULT_TUNING: Tuning = {
  windowSize: 1,
  batchBytes: 256 * KIB,
  heartbeatMs: 100,
  suspectMs: 1000,
  checkpointBytes: 4 * MIB,
  retainedLogBytes: 4 * MIB,
};

/** Replicated rules, which must be alike on all replicas. They are no option: only the simulation shrinks them. */
export interface TableSizes {
  sessions: number;
  fieldsPerGeneration: number;
}

export const TABLE_SIZES: TableSizes = { sessions: MAX_SESSIONS, fieldsPerGeneration: FIELDS_PER_GENERATION };

/** The options that every platform's `createReplica` takes. */
export interface CommonOptions extends Partial<Tuning> {
  failureModel?: FailureModel;
  /** Keeps the cluster from raising its format above this, so that it can go back to an older release. */
  format?: Format;
  /** How large the shared objects may grow. The lowest among the voters counts. By default it follows from the heap. */
  maxStateBytes?: number;
  /** Makes `fresh` the default of every call, so that no read or rollback is decided on a copy that lags. */
  fresh?: boolean;
  /** Freezes the original of a stored plain value, and answers a body that returns it with the shared object. */
  strict?: boolean;
  /** Without one, only unusually long waits and mistakes in the program are told, with `console.warn`. */
  logger?: Logger;
  /** Hears of errors thrown by listeners and `onCommit` callbacks, and of a failure that stops the replica. */
  onError?: (error: unknown) => void;
}

export interface ReplicaSettings extends CommonOptions {
  /** `null` for a non-voting replica, whose `failureModel` only says whether it keeps state in its store. */
  id: ReplicaId | null;
  /** One name per voter, the same on all of them. Empty on a non-voter. */
  members: readonly string[];
  /** In place of `id` and `members`, which are then `null` and empty: a voter that finds its id in its store. */
  address?: string;
  /** With `address` and an empty store: the transport reaches a cluster, which this replica is to join. */
  joins?: boolean;
  /** Lets a majority found the cluster without the other voters. With `address`, founds a cluster of one. */
  bootstrap?: boolean;
  tableSizes?: TableSizes;
}

export function wholeNumber(min: number, max: number) {
  const message = `must be a whole number from ${min} to ${max}`;
  return v.pipe(v.number(message), v.integer(message), v.minValue(min, message), v.maxValue(max, message));
}

const isLogger = (value: unknown): boolean =>
  ['debug', 'info', 'warn', 'error'].every((level) => typeof Object(value)[level] === 'function');

/** Valibot entries for `CommonOptions`, to spread into a platform's own. */
export const commonOptionEntries = {
  failureModel: v.optional(v.picklist(FAILURE_MODELS, `must be one of ${FAILURE_MODELS.join(', ')}`)),
  format: v.optional(wholeNumber(FIRST_FORMAT, NEWEST_FORMAT)),
  fresh: v.optional(v.boolean('must be true or false')),
  strict: v.optional(v.boolean('must be true or false')),
  logger: v.optional(v.custom<Logger>(isLogger, 'must have debug, info, warn and error methods')),
  onError: v.optional(v.function('must be a function')),
  windowSize: v.optional(wholeNumber(1, 128)),
  batchBytes: v.optional(wholeNumber(1, 16 * MIB)),
  heartbeatMs: v.optional(wholeNumber(1, 60_000)),
  suspectMs: v.optional(wholeNumber(2, 600_000)),
  checkpointBytes: v.optional(wholeNumber(1, 1024 * MIB)),
  retainedLogBytes: v.optional(wholeNumber(1, 1024 * MIB)),
  maxStateBytes: v.optional(wholeNumber(KIB, MIB * MIB)),
};

/** Throws a `ConfigurationError` that names the first unknown or wrong option. */
export function checkOptions(entries: v.ObjectEntries, options: unknown): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new ConfigurationError('The options must be an object.');
  }
  const unknown = Object.keys(options).find((name) => !Object.hasOwn(entries, name));
  if (unknown !== undefined) {
    const known = Object.keys(entries).sort().join(', ');
    throw new ConfigurationError(`Unknown option ${JSON.stringify(unknown)}. The options are: ${known}.`);
  }
  const issue = v.safeParse(v.object(entries, 'is required'), options).issues?.[0];
  if (issue) {
    throw new ConfigurationError(`Option ${v.getDotPath(issue)} ${issue.message}; got ${issue.received}.`);
  }
}

export function tuningOf(options: Partial<Tuning>): Tuning {
  const given = Object.entries(options).filter(
    ([name, value]) => name in DEFAULT_TUNING && value !== undefined,
  );
  const tuning: Tuning = { ...DEFAULT_TUNING, ...Object.fromEntries(given) };
  if (tuning.suspectMs < 2 * tuning.heartbeatMs) {
    throw new ConfigurationError(
      `Option suspectMs (${tuning.suspectMs}) must be at least twice heartbeatMs (${tuning.heartbeatMs}).`,
    );
  }
  return tuning;
}
