import * as v from 'valibot';
import type { Format } from '../../../machines/format-versions.ts';
import { shapes } from '../../../machines/messages.ts';
import { FAILURE_MODELS } from '../../../machines/vocabulary.ts';
import { MalformedDataError, StorageError } from '../../errors.ts';
import type { Store, StoreChange } from '../../ports.ts';
import { type Blobs, decodeRecord, encodeRecord, type Frame } from '../frame.ts';

// The keys and shapes of what a replica stores. See "Records" in docs/format.md.

const { count, name, value, vote, seed, cluster } = shapes;

export const IDENTITY_KEY = 'identity';
export const WITNESSED_KEY = 'witnessed';
export const JOURNAL_PREFIX = 'journal/';
export const MANIFEST_PREFIX = 'manifest/';
export const CHUNK_PREFIX = 'chunk/';
export const APPLICATION_PREFIX = 'application/';

const padded = (number: number): string => String(number).padStart(15, '0');
export const journalKey = (sequence: number): string => JOURNAL_PREFIX + padded(sequence);
export const manifestKey = (checkpoint: number): string => MANIFEST_PREFIX + padded(checkpoint);
export const chunkKey = (checkpoint: number, index: number): string =>
  `${CHUNK_PREFIX}${padded(checkpoint)}/${padded(index)}`;

/** The sequence or checkpoint number in a key. */
export const numberIn = (key: string): number => Number(key.split('/')[1]);

export async function numbersUnder(store: Store, prefix: string): Promise<number[]> {
  return (await store.keys(prefix))
    .map(numberIn)
    .filter(Number.isSafeInteger)
    .sort((a, b) => a - b);
}

/** Whose store this is. `members` are the founders. */
export const identitySchema = v.object({
  id: v.nullable(count),
  members: v.array(name),
  failureModel: v.picklist(FAILURE_MODELS),
  token: name,
  seed: v.nullable(seed),
  cluster: v.nullable(cluster),
  /** From format 2: the epoch in which it became a voter, unless it is a founder. */
  since: v.optional(count),
  /** From format 2: it has no id yet, and drew its token in order to join. */
  isJoiner: v.optional(v.boolean()),
  /** From format 2: it was removed, and the other voters have gone on without it. */
  isRemoved: v.optional(v.boolean()),
});
export type Identity = v.InferOutput<typeof identitySchema>;

/** One write of the journal. Its blobs are the batches that its entries name. */
export const journalSchema = v.array(
  v.variant('type', [
    v.object({ type: v.literal('voted'), ...vote.entries }),
    /** The slot was decided with the value of the last vote stored for it. */
    v.object({ type: v.literal('chosen'), slot: count }),
    v.object({ type: v.literal('decided'), slot: count, value }),
    v.object({ type: v.literal('promised'), ballot: count }),
    v.object({ type: v.literal('trusted'), ballot: count, through: count }),
    v.object({ type: v.literal('untrusted') }),
    /** From format 2: the format in force before the cluster's first slot. */
    v.object({ type: v.literal('founded'), format: count }),
  ]),
);
export type JournalEntry = v.InferOutput<typeof journalSchema>[number];

/** Written last, so a checkpoint exists whole or not at all. Its blob `commit` is the application's data. */
export const manifestSchema = v.object({ slot: count, journalFrom: count });
export type Manifest = v.InferOutput<typeof manifestSchema> & { number: number };

export const put = (key: string, body: unknown, blobs?: Blobs, format?: Format): StoreChange => ({
  key,
  value: encodeRecord(key, body, blobs, format),
});

export const isDamage = (error: unknown): boolean =>
  error instanceof MalformedDataError || (error instanceof StorageError && error.code === 'STORAGE_DAMAGED');

export async function read<Schema extends v.GenericSchema>(
  store: Store,
  key: string,
  schema: Schema,
): Promise<Frame<v.InferOutput<Schema>> | 'absent' | 'damaged'> {
  try {
    const record = await store.get(key);
    return record ? decodeRecord(key, schema, record) : 'absent';
  } catch (error) {
    if (isDamage(error)) return 'damaged';
    throw error;
  }
}
