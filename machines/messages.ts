import * as v from 'valibot';
import { FAILURE_MODELS, type ReplicaId } from './vocabulary.ts';

const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const name = v.pipe(v.string(), v.maxLength(300));
const batch = v.pipe(v.string(), v.regex(/^\w{1,32}@\d{1,15}#\d{1,15}$/));
const value = v.array(batch);
const vote = v.object({ slot: count, ballot: count, value });

/** The restored state from which a cluster starts: its last slot, and a digest to tell seeds apart. */
const seed = v.object({ slot: count, digest: count });
export type Seed = v.InferOutput<typeof seed>;

const cluster = v.object({
  id: name,
  members: v.array(name),
  failureModel: v.picklist(FAILURE_MODELS),
  /** By voter id, the token of each empty store that took part in the founding. */
  founders: v.array(v.nullable(name)),
  seed: v.nullable(seed),
});
export type Cluster = v.InferOutput<typeof cluster>;

/** The pieces that stored records share with messages. */
export const shapes = { count, name, value, vote, seed, cluster };

const message = <const Type extends string, const Entries extends v.ObjectEntries>(
  type: Type,
  entries: Entries,
) => v.object({ type: v.literal(type), ...entries });

export const MESSAGE_SCHEMAS = [
  // Electing a leader. `campaign` ties each answer to the attempt that asked for it.
  message('probe', { campaign: name, decided: count }),
  message('grant', { campaign: name, promised: count, life: name }),
  message('prepare', { campaign: name, ballot: count, decided: count, promised: count, life: name }),
  message('promise', { campaign: name, votes: v.array(vote) }),
  message('reject', { ballot: count }),

  // Deciding slots. `commit` is the heartbeat too: every proposal of `ballot` up to `through` is chosen.
  message('forward', { batch, size: count, relayed: v.boolean() }),
  message('accept', vote.entries),
  message('accepted', { ballot: count, slot: count }),
  // Sent only in clusters so small that the recipient's own vote then makes a majority.
  message('leaderVoted', { ballot: count, slot: count }),
  message('commit', { ballot: count, through: count }),
  message('support', { ballot: count }),

  // Catching up. `ballot` is that of the sender's leader, or 0.
  message('progress', { decided: count, ballot: count }),
  message('fetch', { first: count }),
  message('entries', { first: count, values: v.array(value), decided: count }),
  message('compacted', { through: count }),
  message('pull', { transfer: name, index: count }),
  message('chunk', { transfer: name, index: count, last: v.boolean(), bytes: v.instance(Uint8Array) }),

  // Founding and rejoining. An answer repeats the asker's `life`, so one from before a crash never counts.
  message('hello', { life: name, token: name, isMember: v.boolean() }),
  message('introduction', {
    life: name,
    token: name,
    members: v.array(name),
    failureModel: v.picklist(FAILURE_MODELS),
    bootstrap: v.boolean(),
    seed: v.nullable(seed),
    cluster: v.nullable(cluster),
    lostMemory: v.boolean(),
    metEarlierLife: v.boolean(),
  }),
  message('rejoin', { life: name }),
  message('welcome', { life: name, ballot: count, through: count }),
] as const;

type WithPlainBytes<M> = M extends { bytes: unknown } ? Omit<M, 'bytes'> & { bytes: Uint8Array } : M;

export type Message = WithPlainBytes<v.InferOutput<(typeof MESSAGE_SCHEMAS)[number]>>;
export type MessageOf<Type extends Message['type']> = Extract<Message, { type: Type }>;

/** A message as a machine gets it. */
export type Received<Type extends Message['type'] = Message['type']> = MessageOf<Type> & { from: ReplicaId };
