import type { Frame } from './wire.ts';

const KIB = 1024;
const MIB = 1024 * KIB;

/** The largest frame. It is small enough to arrive between heartbeats on a slow line. */
export const CHUNK_BYTES = 64 * KIB;
/** How much may be on its way, or in socket buffers, before the receiver has acknowledged it. */
export const WINDOW_BYTES = 4 * MIB;
/** Once this much waits behind the packet that is being sent, further packets are dropped. */
export const QUEUE_LIMIT_BYTES = 16 * MIB;
export const MAX_PACKET_BYTES = 256 * MIB;
/** Precedes the chunks of a packet that needs several, followed by the packet's length. */
export const LONG_PACKET = 'L';

const BOOKKEEPING_BYTES = 256;

/** What bytes count against the bounds. Without the surcharge, tiny packets could pile up by the million. */
export const costOf = (bytes: Uint8Array): number => bytes.length + BOOKKEEPING_BYTES;

/** The sending half of a link: cuts packets into frames, and sends them as fast as they are acknowledged. */
export class SendWindow {
  readonly #send: (frame: Frame) => void;
  // The queue is two stacks, because `shift` takes linear time on a long array.
  #newer: Uint8Array[] = [];
  #older: Uint8Array[] = [];
  #waitingBytes = 0;
  #unsentChunks: Uint8Array | undefined;
  #unacknowledgedBytes = 0;

  constructor(send: (frame: Frame) => void) {
    this.#send = send;
  }

  get queuedBytes(): number {
    return this.#waitingBytes + (this.#unsentChunks?.length ?? 0);
  }

  get isBusy(): boolean {
    return this.queuedBytes + this.#unacknowledgedBytes > 2 * CHUNK_BYTES;
  }

  /** Returns false if the packet was dropped. */
  push(packet: Uint8Array): boolean {
    if (this.#waitingBytes >= QUEUE_LIMIT_BYTES || packet.length > MAX_PACKET_BYTES) return false;
    this.#newer.push(packet);
    this.#waitingBytes += costOf(packet);
    this.#fillWindow();
    return true;
  }

  /** Returns false if the receiver claims more than was sent. */
  acknowledge(bytes: number): boolean {
    if (bytes > this.#unacknowledgedBytes) return false;
    this.#unacknowledgedBytes -= bytes;
    this.#fillWindow();
    return true;
  }

  #fillWindow(): void {
    while (this.#unacknowledgedBytes < WINDOW_BYTES) {
      const bytes = this.#unsentChunks ?? this.#beginPacket();
      if (!bytes) return;
      const isLast = bytes.length <= CHUNK_BYTES;
      const chunk = isLast ? bytes : bytes.subarray(0, CHUNK_BYTES);
      this.#unsentChunks = isLast ? undefined : bytes.subarray(CHUNK_BYTES);
      this.#unacknowledgedBytes += costOf(chunk);
      this.#send(chunk);
    }
  }

  #beginPacket(): Uint8Array | undefined {
    if (this.#older.length === 0) [this.#older, this.#newer] = [this.#newer.reverse(), this.#older];
    const packet = this.#older.pop();
    if (!packet) return undefined;
    this.#waitingBytes -= costOf(packet);
    if (packet.length > CHUNK_BYTES) this.#send(`${LONG_PACKET}${packet.length}`);
    return packet;
  }
}
