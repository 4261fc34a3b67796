import type { Effect, ReplicaEvent } from '../../machines/events.ts';
import { formatMessage } from '../../machines/format-message.ts';
import { MESSAGE_SCHEMAS, type Message, type Received } from '../../machines/messages.ts';
import { type Ballot, isVoter, type ReplicaId, type Slot } from '../../machines/vocabulary.ts';
import type { MessageReport } from './report.ts';

const MAX_KINDS = 64;
const MAX_CHARACTERS = 400;

const MESSAGE_TYPES = new Set<string>(MESSAGE_SCHEMAS.map(({ entries }) => entries.type.literal));

/** What replicas say to each other even when nothing happens. */
export const HEARTBEAT_TYPES: ReadonlySet<string> = new Set(['progress', 'support', 'hello', 'introduction']);

/** How much the receiver of a message knows already. */
interface Knowledge {
  ballot: Ballot;
  applied: Slot;
}

export const isHeartbeat = (message: Message, { ballot, applied }: Knowledge): boolean =>
  message.type === 'commit'
    ? message.ballot === ballot && message.through <= applied
    : HEARTBEAT_TYPES.has(message.type);

export function briefly(message: { type: string }): string {
  const line = formatMessage(message);
  return line.length > MAX_CHARACTERS ? `${line.slice(0, MAX_CHARACTERS)}…` : line;
}

const isReceived = (event: ReplicaEvent): event is Received => MESSAGE_TYPES.has(event.type);

/** Keeps the latest message of each type from each peer, and counts the rest. */
export class MessageSample {
  readonly #id: ReplicaId;
  readonly #known: Knowledge = { ballot: 0, applied: 0 };
  readonly #kinds = new Map<string, Omit<MessageReport, 'type' | 'text'> & { message: Message }>();
  #lastEvent: ReplicaEvent | undefined;

  constructor(id: ReplicaId) {
    this.#id = id;
  }

  note(event: ReplicaEvent, effects: readonly Effect[]): void {
    // Several machines may get one event.
    if (event !== this.#lastEvent && isReceived(event) && event.from !== this.#id) {
      const { from, ...message } = event;
      this.#add(from, this.#id, message);
      if (event.type === 'commit')
        Object.assign(this.#known, { ballot: event.ballot, applied: event.through });
    }
    this.#lastEvent = event;
    for (const effect of effects) {
      if (effect.type !== 'send' || typeof effect.to !== 'number') continue;
      const { type } = effect.message;
      // The first two are answered beside the machines, and a voter knows a non-voter only by a number.
      if (type === 'fetch' || type === 'pull' || (type === 'forward' && !isVoter(this.#id)))
        this.#add(this.#id, effect.to, effect.message);
    }
  }

  take(): MessageReport[] {
    const kinds = [...this.#kinds.values()];
    this.#kinds.clear();
    return kinds.map(({ message, ...kind }) => ({ ...kind, type: message.type, text: briefly(message) }));
  }

  #add(from: ReplicaId, to: ReplicaId, message: Message): void {
    const key = `${from} ${to} ${message.type}`;
    const earlier = this.#kinds.get(key);
    if (!earlier && this.#kinds.size >= MAX_KINDS) return;
    this.#kinds.set(key, {
      from,
      to,
      message,
      count: (earlier?.count ?? 0) + 1,
      isHeartbeat: isHeartbeat(message, this.#known) && earlier?.isHeartbeat !== false,
    });
  }
}
