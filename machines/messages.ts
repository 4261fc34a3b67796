import * as v from 'valibot';
import { isWellFormedCommand } from './certifier/commands.ts';
import { membershipSchema } from './membership.ts';
import { type Ballot, FAILURE_MODELS, type ReplicaId, type Slot } from './vocabulary.ts';

const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const name = v.pipe(v.string(), v.maxLength(300));
const BATCH_PATTERN = /^\w{1,32}@\d{1,15}#\d{1,15}$/;
const batch = v.pipe(
  v.string(),
  v.check((id) => BATCH_PATTERN.test(id) || isWellFormedCommand(id)),
);
const flag = v.optional(v.boolean());
const value = v.array(batch);
const vote = v.object({ slot: count, ballot: count, value });

/** A voter's latest vote. */
const voteMark = v.tuple([count, count]);
export type VoteMark = [ballot: Ballot, slot: Slot];

/** A voter that keeps the format from rising: it, or one of its non-voters, is not ready or cannot be asked. */
const holdout = v.object({ id: count, cause: v.picklist(['older', 'held', 'absent', 'clients']) });
export type Holdout = v.InferOutput<typeof holdout>;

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
  /** The format in force before its first slot, unless that is the first format. */
  format: v.optional(count),
});
export type Cluster = v.InferOutput<typeof cluster>;

/** The pieces that stored records share with messages. */
export const shapes = { count, name, value, vote, voteMark, seed, cluster };

const message = <const Type extends string, const Entries extends v.ObjectEntries>(
  type: Type,
  entries: Entries,
) => v.object({ type: v.literal(type), ...entries });

// Release 1 ignores fields that it does not know, and never sends them. Hence the optional ones.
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
  // A `stuck` leader frees its followers to back a rival. One that has `resigned` asks them to replace it.
  message('commit', {
    ballot: count,
    through: count,
    stuck: flag,
    resigned: flag,
    successor: v.optional(count),
  }),
  // From format 2. Asks the leader to resign in favour of `successor`.
  message('handOver', { ballot: count, successor: count }),
  // `pauses` if the sender's own process has lately been blocked.
  message('support', { ballot: count, pauses: flag }),

  // Catching up. `ballot` is that of the sender's leader, or 0. `deafTo` lists the voters it does not hear.
  message('progress', { decided: count, ballot: count, deafTo: v.optional(v.array(count)) }),
  message('fetch', { first: count }),
  message('entries', { first: count, values: v.array(value), decided: count }),
  message('compacted', { through: count }),
  message('pull', { transfer: name, index: count }),
  message('chunk', { transfer: name, index: count, last: v.boolean(), bytes: v.instance(Uint8Array) }),

  // Founding and rejoining. An answer repeats the asker's `life`, so one from before a crash never counts.
  message('hello', {
    life: name,
    token: name,
    isMember: v.boolean(),
    /** The newest format that the sender lets the cluster take. */
    accepts: v.optional(count),
    hasOlderClients: v.optional(v.boolean()),
    /** The epoch in which the sender became a voter, unless it is a founder. */
    since: v.optional(count),
    /** From format 2. Numbers the sender's checks of who is up before a removal. */
    check: v.optional(count),
  }),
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
    accepts: v.optional(count),
    holdouts: v.optional(v.array(holdout)),
    /** The greeter's latest vote that the sender has heard of. */
    witnessed: v.optional(voteMark),
    /** The newest voters that the sender has heard of, unless they are the founders. */
    directory: v.optional(membershipSchema),
    /** As in the greeting. */
    check: v.optional(count),
  }),
  message('rejoin', { life: name }),
  message('welcome', { life: name, ballot: count, through: count }),

  // From format 2. By `slot`, the recipient in its `life` had applied something else than the sender.
  message('diverged', { life: name, senderLife: name, slot: count }),
] as const;

type WithPlainBytes<M> = M extends { bytes: unknown } ? Omit<M, 'bytes'> & { bytes: Uint8Array } : M;

export type Message = WithPlainBytes<v.InferOutput<(typeof MESSAGE_SCHEMAS)[number]>>;
export type MessageOf<Type extends Message['type']> = Extract<Message, { type: Type }>;

/** A message as a machine gets it. */
export type Received<Type extends Message['type'] = Message['type']> = MessageOf<Type> & { from: ReplicaId };
