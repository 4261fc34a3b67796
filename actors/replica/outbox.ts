import type { Message } from '../../machines/messages.ts';
import type { ReplicaId } from '../../machines/vocabulary.ts';
import type { Transport } from '../ports.ts';
import type { Blobs } from './frame.ts';
import { encodePacket } from './packet.ts';

type Addressee = ReplicaId | 'others';

interface Draft {
  messages: Message[];
  payloads: Blobs;
}

/** Gathers the messages of one turn, because a packet costs far more than a message. */
export class Outbox {
  readonly #transport: Transport;
  #drafts = new Map<Addressee, Draft>();

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  add(to: Addressee, message: Message, payloads?: Blobs): void {
    let draft = this.#drafts.get(to);
    if (!draft) {
      draft = { messages: [], payloads: new Map() };
      this.#drafts.set(to, draft);
    }
    draft.messages.push(message);
    for (const [batch, bytes] of payloads ?? []) draft.payloads.set(batch, bytes);
  }

  flush(cluster: string | null): void {
    if (this.#drafts.size === 0) return;
    const drafts = this.#drafts;
    this.#drafts = new Map();
    for (const [to, draft] of drafts) {
      const packet = encodePacket({ cluster, ...draft });
      if (to === 'others') this.#transport.broadcast(packet);
      else this.#transport.send(to, packet);
    }
  }
}
