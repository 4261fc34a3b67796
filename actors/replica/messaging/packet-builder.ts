import type { Format } from '../../../machines/format-versions.ts';
import type { Message } from '../../../machines/messages.ts';
import type { ReplicaId } from '../../../machines/vocabulary.ts';
import type { Transport } from '../../ports.ts';
import type { Blobs } from '../frame.ts';
import { type Envelope, encodePacket, weightOf } from './packet.ts';

const BULKY_BYTES = 256 * 1024;
const REMEMBERED_MESSAGES = 64;

type Addressee = ReplicaId | 'others';

interface Draft {
  messages: Message[];
  payloads: Blobs;
}

/** Gathers the messages of one turn, because a packet costs far more than a message. */
export class PacketBuilder {
  readonly #transport: Transport;
  #drafts = new Map<Addressee, Draft>();
  #recentBulky: { to: Addressee; subject: string }[] = [];

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  add(to: Addressee, message: Message, payloads?: Blobs): void {
    if (payloads && weightOf(payloads) >= BULKY_BYTES && this.#isStillOnItsWay(to, message, payloads)) return;
    let draft = this.#drafts.get(to);
    if (!draft) {
      draft = { messages: [], payloads: new Map() };
      this.#drafts.set(to, draft);
    }
    draft.messages.push(message);
    for (const [batch, bytes] of payloads ?? []) draft.payloads.set(batch, bytes);
  }

  /** On a slow line, resends would otherwise queue behind their original faster than it drains. */
  #isStillOnItsWay(to: Addressee, message: Message, payloads: Blobs): boolean {
    const subject = [message.type, 'ballot' in message && message.ballot, ...payloads.keys()].join();
    const isRepeat = this.#recentBulky.some(
      (sent) => sent.subject === subject && [to, 'others'].includes(sent.to),
    );
    if (!isRepeat) this.#recentBulky = [...this.#recentBulky.slice(1 - REMEMBERED_MESSAGES), { to, subject }];
    return isRepeat && to !== 'others' && this.#transport.isBusy?.(to) === true;
  }

  flush(envelope: Envelope, inForce: Format): void {
    if (this.#drafts.size === 0) return;
    const drafts = this.#drafts;
    this.#drafts = new Map();
    for (const [to, { messages, payloads }] of drafts) {
      const packet = encodePacket({ messages, payloads, ...envelope }, inForce);
      if (to === 'others') this.#transport.broadcast(packet);
      else this.#transport.send(to, packet);
    }
  }
}
