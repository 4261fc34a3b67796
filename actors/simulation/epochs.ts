import * as v from 'valibot';
import { type Member, membershipSchema } from '../../machines/membership.ts';
import type { BatchId, Epoch, ReplicaId, Slot, Value } from '../../machines/vocabulary.ts';

/** Names a voter for all time. Its id alone may be used again. */
export type VoterName = Pick<Member, 'id' | 'since'>;

export const isSameVoter = (a: VoterName, b: VoterName): boolean => a.id === b.id && a.since === b.since;

const commandSchema = v.pick(membershipSchema, ['voters']);

/** The voters of each epoch, read from the decided slots by other code than the replicas use. */
export class Epochs {
  /** The latest epoch that has had a leader. The voters of earlier ones are no longer needed. */
  established: Epoch = 0;
  /** The changes that were asked for in the latest epoch. Any of them may yet be decided. */
  readonly proposals = new Map<BatchId, readonly Member[]>();
  readonly listeners = new Set<(before: readonly Member[], after: readonly Member[]) => void>();
  readonly #voters: (readonly Member[])[];
  readonly #endSlots: Slot[] = [];
  readonly #machinesByToken = new Map<string, ReplicaId>();

  constructor(founders: readonly Member[]) {
    this.#voters = [founders];
  }

  get latest(): Epoch {
    return this.#endSlots.length;
  }

  votersOf(epoch = this.latest): readonly Member[] {
    return this.#voters[epoch] ?? [];
  }

  /** The voters of `first`, and of each epoch after it. */
  votersFrom(first: Epoch): (readonly Member[])[] {
    return this.#voters.slice(first);
  }

  lists(name: VoterName, epoch = this.latest): boolean {
    return this.votersOf(epoch).some((voter) => isSameVoter(voter, name));
  }

  epochOf(slot: Slot): Epoch {
    return this.#endSlots.findLastIndex((end) => end < slot) + 1;
  }

  /** Where the store was that became this voter. */
  machineOf({ id, token }: Member): ReplicaId | undefined {
    return token === undefined ? id : this.#machinesByToken.get(token);
  }

  tokensOf(machine: ReplicaId): string[] {
    return [...this.#machinesByToken].flatMap(([token, owner]) => (owner === machine ? [token] : []));
  }

  noteToken(token: string, machine: ReplicaId): void {
    this.#machinesByToken.set(token, machine);
  }

  /** Returns whether the batch would end the latest epoch. */
  noteProposal(batch: BatchId): boolean {
    const voters = this.#votersAfter(batch);
    if (voters) this.proposals.set(batch, voters);
    return voters !== undefined;
  }

  /** Takes each slot once, in order. */
  noteDecision(slot: Slot, value: Value): void {
    const before = this.votersOf();
    const after = value.map((batch) => this.#votersAfter(batch)).find(Boolean);
    if (!after) return;
    this.#voters.push(after);
    this.#endSlots.push(slot);
    this.proposals.clear();
    for (const listener of this.listeners) listener(before, after);
  }

  #votersAfter(batch: BatchId): Member[] | undefined {
    const prefix = `voters!${this.latest}!`;
    if (!batch.startsWith(prefix)) return undefined;
    return v.parse(commandSchema, JSON.parse(batch.slice(prefix.length))).voters;
  }
}
