import type { Cancel, Clock } from '../ports.ts';
import { CHUNK_BYTES, costOf, LONG_PACKET, SendWindow, WINDOW_BYTES } from './send-window.ts';
import type { Wire } from './wire.ts';

/** Followed by the cost of the frames received since the last acknowledgement. */
const ACKNOWLEDGE = 'A';
/** An acknowledgement that asks for one in return. */
const PROBE = 'P';
const SIGNAL = /^([A-Z])(\d{1,10})$/;

const ACKNOWLEDGE_EVERY_BYTES = WINDOW_BYTES / 4;
const TICKS_PER_SILENCE = 8;
const MIN_SILENCE_MS = 2000;

/** Links outlast the suspicion of a leader, so that a pause which is forgiven there loses no packets. */
export const silenceMsFor = (suspectMs: number): number => Math.max(MIN_SILENCE_MS, 2 * suspectMs);

/** Totals over any number of links. */
export class Traffic {
  sentPackets = 0;
  sentBytes = 0;
  receivedPackets = 0;
  receivedBytes = 0;
  droppedPackets = 0;
}

export interface LinkOptions {
  clock: Clock;
  /** How long the other end may stay silent before the wire is cut. */
  silenceMs: number;
  /** The largest packet that the other end may send. */
  limitBytes: number;
  traffic: Traffic;
  receive(packet: Uint8Array): void;
  /** Follows each piece of a long packet but the last. */
  receiving?(): void;
}

/**
 * Carries packets over a wire whose handshake is done: whole, in order and in bounded memory.
 * It cuts the wire when the other end falls silent or breaks the framing.
 */
export class Link {
  readonly wire: Wire;
  /** The other end answers one probe in this time. */
  readonly tickMs: number;
  readonly #options: LinkOptions;
  readonly #window: SendWindow;
  #receivedFrames = 0;
  #longPacket: { bytes: Uint8Array; filled: number } | undefined;
  #bytesToAcknowledge = 0;
  #answeredAtMs = Number.NEGATIVE_INFINITY;
  // Silence is counted in our own ticks, so that a pause of this process is not blamed on the peer.
  #silentTicks = 0;
  #cancelTick: Cancel;

  constructor(wire: Wire, options: LinkOptions) {
    this.wire = wire;
    this.#options = options;
    this.#window = new SendWindow((frame) => wire.send(frame));
    this.tickMs = options.silenceMs / TICKS_PER_SILENCE;
    this.#cancelTick = options.clock.after(this.tickMs, () => this.#tick());
    wire.onClose(() => this.#cancelTick());
    wire.onFrame = (frame) => {
      this.#silentTicks = 0;
      this.#receivedFrames++;
      if (typeof frame === 'string') this.#receiveSignal(frame);
      else this.#receiveChunk(frame);
    };
  }

  get queuedBytes(): number {
    return this.#window.queuedBytes;
  }

  get isBusy(): boolean {
    return this.#window.isBusy;
  }

  get receivedFrames(): number {
    return this.#receivedFrames;
  }

  /** Asks the other end for a sign of life. */
  probe(): void {
    this.#acknowledge(PROBE);
  }

  send(packet: Uint8Array): void {
    const { traffic } = this.#options;
    if (this.#window.push(packet)) {
      traffic.sentPackets++;
      traffic.sentBytes += packet.length;
    } else {
      traffic.droppedPackets++;
    }
  }

  #receiveChunk(chunk: Uint8Array): void {
    const long = this.#longPacket;
    const roomBytes = long ? long.bytes.length - long.filled : this.#options.limitBytes;
    if (chunk.length > Math.min(roomBytes, CHUNK_BYTES)) {
      this.wire.cut('a frame was too long');
      return;
    }
    this.#bytesToAcknowledge += costOf(chunk);
    if (this.#bytesToAcknowledge >= ACKNOWLEDGE_EVERY_BYTES) this.#acknowledge(ACKNOWLEDGE);
    if (long) {
      long.bytes.set(chunk, long.filled);
      long.filled += chunk.length;
      if (long.filled < long.bytes.length) {
        this.#options.receiving?.();
        return;
      }
      this.#longPacket = undefined;
    }
    this.#deliver(long?.bytes ?? chunk);
  }

  #deliver(packet: Uint8Array): void {
    const { traffic, receive } = this.#options;
    traffic.receivedPackets++;
    traffic.receivedBytes += packet.length;
    receive(packet);
  }

  #receiveSignal(signal: string): void {
    const [, kind, digits] = SIGNAL.exec(signal) ?? [];
    const bytes = Number(digits);
    if (kind === LONG_PACKET) this.#beginLongPacket(bytes);
    else if (kind !== ACKNOWLEDGE && kind !== PROBE) this.wire.cut('a signal was malformed');
    else if (!this.#window.acknowledge(bytes)) this.wire.cut('more was acknowledged than was sent');
    else if (kind === PROBE) this.#answerProbe();
  }

  #beginLongPacket(lengthBytes: number): void {
    const { limitBytes } = this.#options;
    if (this.#longPacket || lengthBytes <= CHUNK_BYTES) this.wire.cut('a signal was malformed');
    else if (lengthBytes > limitBytes) this.wire.cut(`a packet was over the limit of ${limitBytes} bytes`);
    else this.#longPacket = { bytes: new Uint8Array(lengthBytes), filled: 0 };
  }

  /** Needs no timer, so a background tab stays connected. A flood of probes gets few answers. */
  #answerProbe(): void {
    const nowMs = this.#options.clock.now();
    if (nowMs - this.#answeredAtMs < this.tickMs / 2) return;
    this.#answeredAtMs = nowMs;
    this.#acknowledge(ACKNOWLEDGE);
  }

  #acknowledge(kind: typeof ACKNOWLEDGE | typeof PROBE): void {
    const bytes = this.#bytesToAcknowledge;
    this.#bytesToAcknowledge = 0;
    this.wire.send(`${kind}${bytes}`);
  }

  #tick(): void {
    const { clock, silenceMs } = this.#options;
    if (++this.#silentTicks > TICKS_PER_SILENCE) {
      this.wire.cut(`nothing was heard for ${silenceMs} ms`);
      return;
    }
    this.#cancelTick = clock.after(this.tickMs, () => this.#tick());
    if (this.#silentTicks > 1) this.probe();
    else if (this.#bytesToAcknowledge > 0) this.#acknowledge(ACKNOWLEDGE);
  }
}
