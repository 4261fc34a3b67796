import type { Message } from '../../machines/messages.ts';
import type { Campaign } from '../../machines/proposer/campaign.ts';
import type { BatchId, Epoch, ReplicaId, Slot, Value, Vote } from '../../machines/vocabulary.ts';

export interface Submission {
  batch: BatchId;
  /** If it is a command: `voters` are to follow those of `epoch`. */
  change?: { epoch: Epoch; voters: ReplicaId[] };
}

export type ActionContent =
  | { type: 'message'; from: ReplicaId; to: ReplicaId; message: Message }
  | ({ type: 'submission'; by: ReplicaId } & Submission)
  | { type: 'vote'; by: ReplicaId; vote: Vote }
  /** Some learner delivered this, so any other may now fetch it. */
  | { type: 'decision'; slot: Slot; value: Value }
  /** A proposer has all the answers it needs to this, or has moved on, and ignores the rest. */
  | { type: 'closure'; question: string };

/**
 * Something that a voter has done and cannot take back. A message stays for ever, and may be delivered
 * at any time, again and again or never: that is delay, reordering, duplication and loss in one.
 */
export type RecordedAction = ActionContent & { id: number; closedBy?: RecordedAction };

/** The closure after which an action can no longer make a difference. */
function questionOf(action: ActionContent): string | undefined {
  if (action.type === 'vote') return `chosen ${action.vote.ballot} ${action.vote.slot}`;
  if (action.type !== 'message') return undefined;
  const { message } = action;
  if (message.type === 'probe' || message.type === 'grant') return `grants ${message.campaign}`;
  if (message.type === 'prepare') return `won ${message.campaign}`;
  if (message.type === 'promise') return `promises ${message.campaign}`;
  return message.type === 'accepted' ? `votes ${message.ballot} ${message.slot}` : undefined;
}

/** The questions that a proposer shows to be closed by sending `message`. `earlier` is how it stood before. */
export function questionsClosedBy(message: Message, earlier: Campaign, slots: number): string[] {
  const { name, ballot } = earlier;
  const upTo = (last: Slot, topic: string): string[] =>
    Array.from({ length: last }, (_, at) => `${topic} ${ballot} ${at + 1}`);
  if (message.type === 'prepare') return [`grants ${message.campaign}`];
  if (message.type === 'commit' && message.ballot === ballot)
    return [
      `won ${name}`,
      `promises ${name}`,
      ...upTo(message.through, 'votes'),
      ...upTo(message.through, 'chosen'),
    ];
  if (message.type !== 'probe' || message.campaign === name || name === '') return [];
  return [`grants ${name}`, ...(ballot === 0 ? [] : [`promises ${name}`, ...upTo(slots, 'votes')])];
}

/** Gives equal actions one identity. */
export class ActionTable {
  readonly #actions = new Map<string, RecordedAction>();

  intern(content: ActionContent): RecordedAction {
    const key = JSON.stringify(content);
    const known = this.#actions.get(key);
    if (known) return known;
    const question = questionOf(content);
    const closedBy = question === undefined ? undefined : this.intern({ type: 'closure', question });
    const action = { ...content, id: this.#actions.size, closedBy };
    this.#actions.set(key, action);
    return action;
  }
}

export const isDeliverable = (action: RecordedAction, voter: ReplicaId): boolean =>
  action.type === 'decision' || (action.type === 'message' && action.to === voter);

export const isNewTo = (known: ReadonlySet<RecordedAction>, action: RecordedAction): boolean =>
  !known.has(action) && !isLate(known, action);

export const isLate = (known: ReadonlySet<RecordedAction>, { closedBy }: RecordedAction): boolean =>
  closedBy !== undefined && known.has(closedBy);

export const reaches = (action: RecordedAction, voter: ReplicaId): boolean =>
  action.type === 'closure' || isDeliverable(action, voter);

export const keyOf = (things: Iterable<{ id: number }>): string =>
  Uint32Array.from(things, ({ id }) => id)
    .sort()
    .join();
