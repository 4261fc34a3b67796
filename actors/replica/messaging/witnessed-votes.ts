import * as v from 'valibot';
import { shapes, type VoteMark } from '../../../machines/messages.ts';
import { laterOf } from '../../../machines/recovery/witness.ts';
import type { ReplicaId } from '../../../machines/vocabulary.ts';

export const witnessedSchema = v.array(v.tuple([shapes.count, shapes.voteMark]));
type Saved = v.InferOutput<typeof witnessedSchema>;

/** The latest vote that each voter is known to have stored, by which it can tell that its store is an old copy. */
export class WitnessedVotes {
  #latest = new Map<ReplicaId, VoteMark>();
  #hasChanged = false;

  of(voter: ReplicaId): VoteMark | undefined {
    return this.#latest.get(voter);
  }

  note(voter: ReplicaId, mark: VoteMark): void {
    if (laterOf(this.#latest.get(voter), mark) !== mark) return;
    this.#latest.set(voter, mark);
    this.#hasChanged = true;
  }

  load(saved: Saved): void {
    this.#latest = new Map(saved);
  }

  /** `undefined` if nothing has changed since the last call. */
  saveIfChanged(): Saved | undefined {
    if (!this.#hasChanged) return undefined;
    this.#hasChanged = false;
    return [...this.#latest];
  }
}
