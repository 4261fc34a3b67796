import { mix } from '../../../machines/certifier/digests.ts';
import { Cell } from './cell.ts';

/** A long text is sampled, so that replacing it costs no more than replacing a short one. */
const SAMPLED_CHARACTERS = 64;

const floatBytes = new DataView(new ArrayBuffer(8));

/** A digest of shared values, equal on replicas that are given equal ones. Part of format 2. */
export class ValueDigest {
  #digest = 0;

  add(value: unknown): void {
    if (typeof value === 'number') this.#addNumber(value);
    else if (typeof value === 'string') this.#addText(value);
    else if (value instanceof Cell) this.#addNumber(value.id);
    else if (typeof value === 'bigint') this.#addNumber(Number(BigInt.asIntN(48, value)));
    else this.#digest = mix(this.#digest, value === true ? 1 : 2);
  }

  take(): number {
    const digest = this.#digest;
    this.#digest = 0;
    return digest;
  }

  #addNumber(value: number): void {
    // NaN has many bit patterns.
    floatBytes.setFloat64(0, Number.isNaN(value) ? -1 : value);
    this.#digest = mix(mix(this.#digest, floatBytes.getInt32(0)), floatBytes.getInt32(4));
  }

  #addText(text: string): void {
    const step = Math.ceil(text.length / SAMPLED_CHARACTERS);
    let digest = mix(this.#digest, text.length);
    for (let index = 0; index < text.length; index += step) digest = mix(digest, text.charCodeAt(index));
    this.#digest = digest;
  }
}
