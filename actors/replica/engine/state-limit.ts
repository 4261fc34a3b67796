import type { StateSize } from '../../memory/contract.ts';
import type { Logger } from '../../ports.ts';

// How much shared state this replica has room for, and the warnings as the state nears its limit.

const MIB = 2 ** 20;
/** What a replica needs of the heap apart from the shared objects. */
const OWN_HEAP_BYTES = 16 * MIB;
/** Of the rest. Replacements may take an eighth more, and V8 needs free room to collect in. */
const SHARE_OF_HEAP = 0.7;
const WARNED_SHARES = [0.8, 0.95];
/** Garbage makes the size swing by about this much, which must not repeat a warning. */
const SWING = 0.15;

/** The most state that one replica wants to hold. */
export interface OwnLimit {
  /** Infinite if the platform does not tell the size of its heap. */
  readonly bytes: number;
  /** It was given as `maxStateBytes`. */
  readonly isChosen: boolean;
}

export function ownLimitOf(
  maxStateBytes: number | undefined,
  heapBytes = Number.POSITIVE_INFINITY,
): OwnLimit {
  if (maxStateBytes !== undefined) return { bytes: maxStateBytes, isChosen: true };
  return { bytes: Math.max(MIB, Math.floor(SHARE_OF_HEAP * (heapBytes - OWN_HEAP_BYTES))), isChosen: false };
}

/** Warns once for each step that the state takes towards the cluster's limit, or this replica's if that is lower. */
export class SizeWarnings {
  readonly #own: OwnLimit;
  readonly #warn: Logger['warn'];
  #warnedShare = 0;

  constructor(own: OwnLimit, warn: Logger['warn']) {
    this.#own = own;
    this.#warn = warn;
  }

  check({ bytes, limitBytes }: StateSize): void {
    const isEnforced = limitBytes > 0 && limitBytes <= this.#own.bytes;
    const maxStateBytes = isEnforced ? limitBytes : this.#own.bytes;
    const share = bytes / maxStateBytes;
    const reached = WARNED_SHARES.findLast((step) => step <= share) ?? 0;
    if (share < this.#warnedShare - SWING) this.#warnedShare = reached;
    if (reached <= this.#warnedShare) return;
    this.#warnedShare = reached;
    const taken = `The shared objects take ${Math.floor(100 * share)}% of the ${(maxStateBytes / MIB).toFixed(1)} MiB`;
    this.#warn(
      { stateBytes: bytes, maxStateBytes },
      isEnforced
        ? `${taken} that they may. At the limit, transactions that add to them reject with STATE_FULL. Delete something, or give every voter a larger heap or a higher maxStateBytes.`
        : `${taken} that this replica has room for, and the cluster does not stop them there. Delete something, or give it a larger heap.`,
    );
  }
}
