/** The share of the limit by which replacements may pass it, as what they replace is freed only later. */
const RESERVE = 1 / 8;

/** The room that a transaction needs. */
export interface Demand {
  /** The weight that it adds before any garbage is freed. */
  readonly bytes: number;
  /** The weight, up to `bytes`, of the objects that it drops references to. Only a collection can tell whether those go. */
  readonly droppedBytes: number;
}

/** How much the shared objects may weigh, garbage included. Replicated state: the log sets it. */
export class SizeLimit {
  static readonly NONE = new SizeLimit(0, 0);
  /** 0 if there is no limit. */
  readonly bytes: number;
  /** The weight above which not even a replacement is admitted. */
  readonly ceilingBytes: number;

  constructor(bytes: number, ceilingBytes: number) {
    this.bytes = bytes;
    this.ceilingBytes = ceilingBytes;
  }

  get isSet(): boolean {
    return this.bytes > 0;
  }

  /** A state that is above its new limit keeps a reserve, so that it can still be changed and cut down. */
  changedTo(bytes: number, weight: number): SizeLimit {
    if (bytes === this.bytes) return this;
    return new SizeLimit(bytes, Math.ceil(Math.max(bytes, weight) * (1 + RESERVE)));
  }

  admits({ bytes, droppedBytes }: Demand, weight: number): boolean {
    if (!this.isSet || bytes <= 0 || weight + bytes <= this.bytes) return true;
    return droppedBytes === bytes ? weight <= this.ceilingBytes : weight + bytes - droppedBytes <= this.bytes;
  }
}
