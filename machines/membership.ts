import type { BatchId, Epoch, ReplicaId, Slot, Value } from './vocabulary.ts';
import { FIRST_NON_VOTER } from './vocabulary.ts';

// The voters change through commands in the log. A slot that holds one ends the epoch, and the next slot
// belongs to a new instance of Paxos among the new voters. See "Changing the voters" in docs/protocol.md.

export const MAX_VOTERS = 15;

/** A voter that lost its memory and then missed more changes than this has to rejoin once more. */
const REMEMBERED_CHANGES = 32;

export interface Member {
  id: ReplicaId;
  address: string;
  /** The epoch in which it became a voter. Ids are used again, so only the two together name a voter. */
  since: Epoch;
  /** Names the store that asked to join. Founders have none. */
  token?: string;
}

/** Replicated state: who votes on the next slot. */
export interface Membership {
  epoch: Epoch;
  /** In the order of their ids. */
  voters: Member[];
  /** Where the search for a free id begins, so that an id rests for as long as possible. */
  nextId: ReplicaId;
  /** The slots that ended the latest epochs, oldest first. */
  endSlots: Slot[];
}

export type Change =
  /** Takes the place of the voter at `address`, if there is one. */
  | { kind: 'join'; token: string; address: string }
  | { kind: 'move'; id: ReplicaId; address: string }
  | { kind: 'remove'; id: ReplicaId };

export const foundingMembership = (addresses: readonly string[]): Membership => ({
  epoch: 0,
  voters: addresses.map((address, id) => ({ id, address, since: 0 })),
  nextId: addresses.length,
  endSlots: [],
});

export const idsOf = ({ voters }: Membership): ReplicaId[] => voters.map(({ id }) => id);

export const memberWithId = ({ voters }: Membership, id: ReplicaId): Member | undefined =>
  voters.find((voter) => voter.id === id);

const PREFIX = 'voters!';
export const CHANGE_PATTERN =
  /^voters!\d{1,6}!(join!\w{1,32}![!-~]{1,300}|move!\d\d?![!-~]{1,300}|remove!\d\d?)$/;

export const isChange = (batch: BatchId): boolean => batch.startsWith(PREFIX);

/** The command names the epoch that it ends, so it takes effect once at most, and only on the voters it was meant for. */
export function commandToChange(epoch: Epoch, change: Change): BatchId {
  const subject = change.kind === 'join' ? change.token : change.id;
  return [`${PREFIX}${epoch}`, change.kind, subject, ...('address' in change ? [change.address] : [])].join(
    '!',
  );
}

export function changeIn(command: BatchId): Change {
  const [, , kind, subject = '', ...rest] = command.split('!');
  const address = rest.join('!');
  if (kind === 'join') return { kind, token: subject, address };
  return kind === 'move' ? { kind, id: Number(subject), address } : { kind: 'remove', id: Number(subject) };
}

/** The command by which a slot with `value` ends `epoch`, if it does. */
export const commandEnding = (epoch: Epoch, value: Value): BatchId | undefined =>
  value.find((batch) => isChange(batch) && batch.startsWith(`${PREFIX}${epoch}!`));

function freeId(membership: Membership): ReplicaId {
  let id = membership.nextId;
  while (memberWithId(membership, id)) id = (id + 1) % FIRST_NON_VOTER;
  return id;
}

/** The voters after `change`. One that makes no sense leaves them as they are. */
export function votersAfter(membership: Membership, change: Change): Member[] {
  const { voters, epoch } = membership;
  if (change.kind === 'remove')
    return voters.length > 1 ? voters.filter(({ id }) => id !== change.id) : voters;
  const { address } = change;
  const occupant = voters.find((voter) => voter.address === address);
  if (change.kind === 'move')
    return occupant
      ? voters
      : voters.map((voter) => (voter.id === change.id ? { ...voter, address } : voter));
  const others = voters.filter((voter) => voter !== occupant);
  if (others.length >= MAX_VOTERS || voters.some(({ token }) => token === change.token)) return voters;
  const joiner = { id: occupant?.id ?? freeId(membership), address, since: epoch + 1, token: change.token };
  return [...others, joiner].sort((a, b) => a.id - b.id);
}

/** What follows from `command` in `slot`. Even a change that does nothing ends the epoch, as learners expect. */
export function nextMembership(membership: Membership, command: BatchId, slot: Slot): Membership {
  const voters = votersAfter(membership, changeIn(command));
  const hasGrown = voters.length > membership.voters.length;
  return {
    epoch: membership.epoch + 1,
    voters,
    nextId: hasGrown ? (freeId(membership) + 1) % FIRST_NON_VOTER : membership.nextId,
    endSlots: [...membership.endSlots, slot].slice(-REMEMBERED_CHANGES),
  };
}
