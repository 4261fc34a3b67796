import type { Slot } from '../vocabulary.ts';

const REMEMBERED_SLOTS = 8192;

/** Stirs 32 bits into a digest. Two digests that differ still do after the same input. */
export function mix(digest: number, bits: number): number {
  const product = Math.imul(digest ^ bits, 0x9e3779b1);
  return (product ^ (product >>> 15)) >>> 0;
}

/** The running digest of all that a replica has applied, after each of its latest slots. Part of format 2. */
export class DigestHistory {
  /** The digest so far. In the middle of a slot it is comparable with nothing. */
  running = 0;
  readonly #digests: number[] = [];
  #first: Slot = 1;
  #last: Slot = 0;

  get latest(): [slot: Slot, digest: number] | undefined {
    const digest = this.at(this.#last);
    return digest === undefined ? undefined : [this.#last, digest];
  }

  /** `undefined` for a slot that is yet to come, or too long ago. */
  at(slot: Slot): number | undefined {
    const isRemembered = slot >= this.#first && slot <= this.#last && slot > this.#last - REMEMBERED_SLOTS;
    return isRemembered ? this.#digests[(slot - this.#first) % REMEMBERED_SLOTS] : undefined;
  }

  add(bits: number): void {
    this.running = mix(this.running, bits);
  }

  /** Records the running digest as that of `slot`. After a gap, the earlier slots are forgotten. */
  record(slot: Slot): void {
    if (slot !== this.#last + 1) this.#first = slot;
    this.#last = slot;
    this.#digests[(slot - this.#first) % REMEMBERED_SLOTS] = this.running;
  }
}
