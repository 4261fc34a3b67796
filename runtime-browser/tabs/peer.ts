import * as v from 'valibot';
import { FIRST_FORMAT, type Format } from '../../machines/format-versions.ts';
import type { ReplicaId } from '../../machines/vocabulary.ts';
import { onMessage } from '../on-message.ts';
import { trimmed } from '../trimmed.ts';
import type { SeatClaim, TabId } from './seating.ts';

/** Probes that go unanswered before a tab counts as frozen. */
const MAX_UNANSWERED_PROBES = 5;
/** What may pile up for a tab that has stopped reading, before it is known to be frozen. */
const MAX_UNANSWERED_BYTES = 64 * 1024 * 1024;

export interface Envelope {
  from: ReplicaId;
  to: ReplicaId | 'voters';
  packet: Uint8Array;
}

const envelopeSchema = v.object({
  from: v.number(),
  to: v.union([v.number(), v.literal('voters')]),
  packet: v.instance(Uint8Array),
});

export interface PeerListener {
  receive(envelope: Envelope): void;
  /** The peer has frozen or thawed. */
  changed(): void;
}

/** Another tab, reached over a channel that only the two have open, so that no third pays for their traffic. */
export class Peer {
  readonly id: TabId;
  /** `undefined` until it has announced itself. */
  claims: readonly SeatClaim[] | undefined;
  /** The newest format that it has said it lets the cluster take. */
  accepts: Format = FIRST_FORMAT;
  readonly #channel: BroadcastChannel;
  readonly #listener: PeerListener;
  #unansweredProbes = 0;
  #unansweredBytes = 0;
  #isClosed = false;

  constructor(namespace: string, own: TabId, id: TabId, listener: PeerListener) {
    this.id = id;
    this.#listener = listener;
    this.#channel = new BroadcastChannel(`${namespace}link/${Math.min(own, id)}-${Math.max(own, id)}`);
    onMessage(this.#channel, (data) => this.#isClosed || this.#hear(data));
  }

  get isFrozen(): boolean {
    return this.#unansweredProbes > MAX_UNANSWERED_PROBES;
  }

  send({ from, to, packet }: Envelope): void {
    if (this.isFrozen || this.#unansweredBytes > MAX_UNANSWERED_BYTES) return;
    this.#unansweredBytes += packet.length;
    this.#channel.postMessage({ from, to, packet: trimmed(packet) });
  }

  /** Silence is counted in this tab's own probes, so that a pause here is not blamed on the peer. */
  probe(): void {
    if (this.isFrozen) return;
    this.#unansweredProbes++;
    this.#channel.postMessage('probe');
    if (this.isFrozen) this.#listener.changed();
  }

  noteAlive(): void {
    const wasFrozen = this.isFrozen;
    this.#unansweredProbes = 0;
    this.#unansweredBytes = 0;
    if (wasFrozen) this.#listener.changed();
  }

  close(): void {
    this.#isClosed = true;
    this.#channel.close();
  }

  #hear(data: unknown): void {
    this.noteAlive();
    // Answering takes no timer, so a hidden tab is never mistaken for a frozen one.
    if (data === 'probe') this.#channel.postMessage('alive');
    else if (v.is(envelopeSchema, data)) this.#listener.receive(data);
  }
}
