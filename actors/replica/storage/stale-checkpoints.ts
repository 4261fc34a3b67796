import type { StateSize } from '../../memory/contract.ts';

// Notices when the stored checkpoints are far larger than the state, as after deletions.

/** A checkpoint is replaced once the state has been this many times as large as it is. */
const SHRINKAGE = 1.5;
/** A few seconds of marking, which a start would have to repeat. */
const MAX_REPLAYED_UNITS = 2 ** 26;

/** Finds the reasons for a checkpoint that the length of the journal does not show. */
export class StaleCheckpoints {
  readonly #slackBytes: number;
  /** The largest that the state has been from the older checkpoint to the latest, and since the latest. */
  #peaks = { older: 0, latest: 0 };
  #collectedUnits = 0;

  constructor(slackBytes: number) {
    this.#slackBytes = slackBytes;
  }

  noteSize({ bytes }: StateSize): void {
    this.#peaks.latest = Math.max(this.#peaks.latest, bytes);
  }

  noteCheckpoint(size: StateSize): void {
    this.#peaks = { older: this.#peaks.latest, latest: size.bytes };
    this.#collectedUnits = size.collectedUnits;
  }

  /** After deletions this holds for two checkpoints in a row, as the store keeps two. */
  isCheckpointDue({ bytes, collectedUnits }: StateSize): boolean {
    const { older, latest } = this.#peaks;
    if (Math.max(older, latest) > SHRINKAGE * bytes + this.#slackBytes) return true;
    return collectedUnits - this.#collectedUnits > MAX_REPLAYED_UNITS;
  }
}
