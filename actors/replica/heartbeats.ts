import type { Message } from '../../machines/messages.ts';
import { isVoter, type ReplicaId } from '../../machines/vocabulary.ts';
import type { Packet } from './packet.ts';

const SIGNS_OF_LIFE: ReadonlySet<Message['type']> = new Set(['commit', 'support', 'progress']);

/**
 * Each voter's latest signs of life. Its newer ones queue behind a long packet, so these are heard again
 * while that packet arrives. A network may repeat any message, so this cannot affect safety.
 */
export class Heartbeats {
  readonly #latest = new Map<ReplicaId, { cluster: string | null; byType: Map<string, Message> }>();
  readonly #repeatedThisTick = new Set<ReplicaId>();

  note(from: ReplicaId, { cluster, messages }: Packet): void {
    if (!isVoter(from)) return;
    let latest = this.#latest.get(from);
    if (latest?.cluster !== cluster) {
      latest = { cluster, byType: new Map() };
      this.#latest.set(from, latest);
    }
    for (const message of messages)
      if (SIGNS_OF_LIFE.has(message.type)) latest.byType.set(message.type, message);
  }

  /** At most once a tick for each voter. */
  repeat(from: ReplicaId): Packet | undefined {
    const latest = this.#latest.get(from);
    if (!latest || this.#repeatedThisTick.has(from)) return undefined;
    this.#repeatedThisTick.add(from);
    return { cluster: latest.cluster, messages: [...latest.byType.values()], payloads: new Map() };
  }

  /** What an earlier life said is no sign of this one. */
  forget(peer: ReplicaId): void {
    this.#latest.delete(peer);
  }

  tick(): void {
    this.#repeatedThisTick.clear();
  }
}
