import * as v from 'valibot';
import {
  type BatchId,
  type Epoch,
  FIRST_NON_VOTER,
  LAST_EPOCH,
  type ReplicaId,
  type Slot,
  type Value,
} from './vocabulary.ts';

// The voters change through commands in the log. A slot that holds one ends the epoch, and the next slot
// belongs to a new instance of Paxos among the new voters. See "Changing the voters" in docs/protocol.md.

export const MAX_VOTERS = 15;

/** A voter that once lost its memory, and then sleeps through more changes than this, has to rejoin again. */
const REMEMBERED_CHANGES = 32;

const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const voterId = v.pipe(count, v.maxValue(FIRST_NON_VOTER - 1));
const name = v.pipe(v.string(), v.maxLength(300));

const memberSchema = v.object({
  id: voterId,
  address: name,
  /** The epoch in which it became a voter. Ids are used again, so only the two together name a voter. */
  since: count,
  /** Names the store that asked to join. Founders have none. */
  token: v.optional(name),
});
export type Member = v.InferOutput<typeof memberSchema>;

const changeSchema = v.object({
  /** In the order of their ids. */
  voters: v.pipe(
    v.array(memberSchema),
    v.minLength(1),
    v.maxLength(MAX_VOTERS),
    v.check((voters) => voters.every(({ id }, index) => id > (voters[index - 1]?.id ?? -1))),
  ),
  /** Where the search for a free id begins, so that an id rests for as long as possible. */
  nextId: voterId,
});
type Change = v.InferOutput<typeof changeSchema>;

export const membershipSchema = v.object({
  ...changeSchema.entries,
  epoch: count,
  /** The slots that ended the latest epochs, oldest first. */
  endSlots: v.array(count),
});

/** Replicated state: who votes on the next slot. */
export type Membership = v.InferOutput<typeof membershipSchema>;

export const foundingMembership = (addresses: readonly string[]): Membership => ({
  epoch: 0,
  voters: addresses.map((address, id) => ({ id, address, since: 0 })),
  nextId: addresses.length,
  endSlots: [],
});

export const idsOf = ({ voters }: Membership): ReplicaId[] => voters.map(({ id }) => id);

export const memberWithId = ({ voters }: Membership, id: ReplicaId): Member | undefined =>
  voters.find((voter) => voter.id === id);

export const memberAt = ({ voters }: Membership, address: string | null): Member | undefined =>
  voters.find((voter) => voter.address === address);

/** Why the voters cannot change again, if they cannot. */
export const obstacleToChanging = ({ epoch }: Membership): string | undefined =>
  epoch < LAST_EPOCH
    ? undefined
    : `The voters have changed ${epoch} times, which is the most. Restore a backup to count anew.`;

/** The slot that ended an epoch before the current one, unless it is too long ago. */
export const endOf = (
  past: Epoch,
  { epoch, endSlots }: Pick<Membership, 'epoch' | 'endSlots'>,
): Slot | undefined => endSlots[endSlots.length - (epoch - past)];

// A command such as `voters!3!{"voters":[…],"nextId":5}` lists all the new voters, so the log can be read
// without knowing the founders. It names the epoch that it ends, so it takes effect once at most.

const PREFIX = 'voters!';
const COMMAND = /^voters!\d{1,6}!(.*)$/;

export const isChange = (batch: BatchId): boolean => batch.startsWith(PREFIX);

const changeIn = (command: BatchId): unknown => JSON.parse(COMMAND.exec(command)?.[1] ?? 'null');

export function isWellFormedChange(batch: BatchId): boolean {
  try {
    return v.is(changeSchema, changeIn(batch));
  } catch {
    return false;
  }
}

export const commandFor = ({ epoch }: Membership, change: Change): BatchId =>
  `${PREFIX}${epoch}!${JSON.stringify(change)}`;

/** The joiner takes the place and the id of the voter at its address, if there is one. */
export function commandToJoin(membership: Membership, address: string, token: string): BatchId {
  const occupant = memberAt(membership, address);
  let id = occupant?.id ?? membership.nextId;
  while (!occupant && memberWithId(membership, id)) id = (id + 1) % FIRST_NON_VOTER;
  const others = membership.voters.filter((voter) => voter !== occupant);
  return commandFor(membership, {
    voters: [...others, { id, address, since: membership.epoch + 1, token }].sort((a, b) => a.id - b.id),
    nextId: occupant ? membership.nextId : (id + 1) % FIRST_NON_VOTER,
  });
}

export const commandToMove = (membership: Membership, id: ReplicaId, address: string): BatchId =>
  commandFor(membership, {
    voters: membership.voters.map((voter) => (voter.id === id ? { ...voter, address } : voter)),
    nextId: membership.nextId,
  });

export const commandToRemove = (membership: Membership, id: ReplicaId): BatchId =>
  commandFor(membership, {
    voters: membership.voters.filter((voter) => voter.id !== id),
    nextId: membership.nextId,
  });

/** The command by which a slot with `value` ends `epoch`, if it does. */
export const commandEnding = (epoch: Epoch, value: Value): BatchId | undefined =>
  value.find((batch) => isChange(batch) && epoch < LAST_EPOCH && batch.startsWith(`${PREFIX}${epoch}!`));

/** What `slot` makes of the voters. `null` stands for the founders. */
export function membershipAfter(before: Membership | null, slot: Slot, value: Value): Membership | null {
  const { epoch = 0, endSlots = [] } = before ?? {};
  const command = commandEnding(epoch, value);
  if (command === undefined) return before;
  return {
    ...v.parse(changeSchema, changeIn(command)),
    epoch: epoch + 1,
    endSlots: [...endSlots, slot].slice(-REMEMBERED_CHANGES),
  };
}
