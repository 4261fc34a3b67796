import type { Message } from '../../../machines/messages.ts';
import { isVoter, type ReplicaId } from '../../../machines/vocabulary.ts';
import type { Packet } from './packet.ts';

const SIGNS_OF_LIFE: ReadonlySet<Message['type']> = new Set(['commit', 'support', 'progress']);

/** A closed link's last packets can arrive after the news of its closing. */
const STRAGGLING_TICKS = 2;

/**
 * Each voter's latest signs of life. Its newer ones queue behind a long packet, so these are heard again
 * while that packet arrives. A network may repeat any message, so this cannot affect safety.
 */
export class Heartbeats {
  readonly #latest = new Map<ReplicaId, { cluster: string | null; byType: Map<string, Message> }>();
  readonly #repeatedThisTick = new Set<ReplicaId>();
  readonly #ticksSinceClosing = new Map<ReplicaId, number>();

  /** A dead leader's last commit would otherwise win its followers back for `suspectMs`. */
  withoutStale(from: ReplicaId, packet: Packet): Packet {
    if (!this.#ticksSinceClosing.has(from)) return packet;
    return { ...packet, messages: packet.messages.filter(({ type }) => !SIGNS_OF_LIFE.has(type)) };
  }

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
  linkDown(peer: ReplicaId): void {
    this.#latest.delete(peer);
    this.#ticksSinceClosing.set(peer, 0);
  }

  linkUp(peer: ReplicaId): void {
    this.#ticksSinceClosing.delete(peer);
  }

  tick(): void {
    this.#repeatedThisTick.clear();
    for (const [peer, ticks] of this.#ticksSinceClosing) {
      if (ticks + 1 < STRAGGLING_TICKS) this.#ticksSinceClosing.set(peer, ticks + 1);
      else this.#ticksSinceClosing.delete(peer);
    }
  }
}
