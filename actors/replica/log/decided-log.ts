import type { Slot, Value } from '../../../machines/vocabulary.ts';
import type { Blobs } from '../frame.ts';
import { weightOf } from '../messaging/packet.ts';

const SLOT_OVERHEAD_BYTES = 384;

interface DecidedSlot {
  value: Value;
  payloads: Blobs;
  bytes: number;
}

/** The latest decided slots, kept in memory for peers that missed them. */
export class DecidedLog {
  first: Slot = 1;
  #slots = new Map<Slot, DecidedSlot>();
  #bytes = 0;

  get last(): Slot {
    return this.first + this.#slots.size - 1;
  }

  append(value: Value, payloads: Blobs): void {
    const bytes = SLOT_OVERHEAD_BYTES + weightOf(payloads);
    this.#slots.set(this.last + 1, { value, payloads, bytes });
    this.#bytes += bytes;
  }

  restartAfter(slot: Slot): void {
    this.first = slot + 1;
    this.#slots = new Map();
    this.#bytes = 0;
  }

  /** Drops the oldest slots before `keepFrom` until `limitBytes` is met. The latest always stays. */
  trim(limitBytes: number, keepFrom: Slot = this.last): void {
    while (this.#bytes > limitBytes && this.first < Math.min(keepFrom, this.last)) {
      this.#bytes -= this.#slots.get(this.first)?.bytes ?? 0;
      this.#slots.delete(this.first++);
    }
  }

  read(first: Slot, limitBytes: number): { values: Value[]; payloads: Blobs } {
    const values: Value[] = [];
    const payloads: Blobs = new Map();
    let bytes = 0;
    while (bytes < limitBytes) {
      const slot = this.#slots.get(first + values.length);
      if (!slot) break;
      values.push(slot.value);
      for (const [batch, payload] of slot.payloads) payloads.set(batch, payload);
      bytes += slot.bytes;
    }
    return { values, payloads };
  }
}
