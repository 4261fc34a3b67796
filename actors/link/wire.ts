import * as v from 'valibot';

/** One websocket message. Bytes are packet data; text is the handshake and the link's own signals. */
export type Frame = string | Uint8Array;

/** What a wire needs of an engine.io socket, on either end. */
export interface Carrier {
  send(frame: Frame): void;
  /** Drops the connection at once: a frozen peer would never finish a closing handshake. */
  destroy(): void;
}

/**
 * A socket.io connection that we have taken over at its engine.io layer, where a packet is one
 * websocket frame and is not copied. As a socket.io event it would be two frames and a JSON header.
 */
export class Wire {
  onFrame: (frame: Frame) => void = this.#refuseFrame;
  readonly #carrier: Carrier;
  readonly #closeListeners: ((reason: string) => void)[] = [];
  #isOpen = true;

  constructor(carrier: Carrier) {
    this.#carrier = carrier;
  }

  get isOpen(): boolean {
    return this.#isOpen;
  }

  onClose(listener: (reason: string) => void): void {
    this.#closeListeners.push(listener);
  }

  send(frame: Frame): void {
    if (this.#isOpen) this.#carrier.send(frame);
  }

  /** Takes whatever engine.io delivers. Bytes go on as a plain Uint8Array, whose `slice` copies. */
  receive(data: unknown): void {
    if (!this.#isOpen) return;
    if (typeof data === 'string') this.onFrame(data);
    else if (data instanceof ArrayBuffer) this.onFrame(new Uint8Array(data));
    else if (ArrayBuffer.isView(data))
      this.onFrame(new Uint8Array(data.buffer, data.byteOffset, data.byteLength));
    else this.#refuseFrame();
  }

  /** Sends a message of the handshake. */
  say(message: object): void {
    this.send(JSON.stringify(message));
  }

  /** Waits for one message of the handshake. Anything else, or anything more, cuts the wire. */
  expect<Message>(schema: v.GenericSchema<unknown, Message>, handle: (message: Message) => void): void {
    const fromText = v.pipe(v.string(), v.parseJson(), schema);
    this.onFrame = (frame) => {
      this.onFrame = this.#refuseFrame;
      const message = v.safeParse(fromText, frame);
      if (message.success) handle(message.output);
      else this.cut('the handshake was malformed');
    };
  }

  cut(reason: string): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    this.#carrier.destroy();
    for (const listener of this.#closeListeners) listener(reason);
  }

  #refuseFrame(): void {
    this.cut('an unexpected message arrived');
  }
}
