import type { MachineName } from '../../machines/catalogue.ts';
import type { Effect, ReplicaEvent } from '../../machines/events.ts';
import { type Ballot, majorityOf, type ReplicaId, type Slot, type Vote } from '../../machines/vocabulary.ts';
import { PaxosStmError } from '../errors.ts';
import type { StoreChange } from '../ports.ts';
import type { Engine, Observer } from '../replica/engine.ts';
import { decodeRecord } from '../replica/frame.ts';
import type { Certification } from '../replica/ledger.ts';
import { JOURNAL_PREFIX, type JournalEntry, journalSchema } from '../replica/storage/records.ts';

export class InvariantError extends PaxosStmError {
  override name = 'InvariantError';
  constructor(message: string) {
    super('INVARIANT_BROKEN', message);
  }
}

/** What a voter has told its peers, and so may never forget while it goes on voting. */
interface Commitments {
  promised: Ballot;
  votes: Map<Slot, Ballot>;
}

/**
 * Watches every replica of one cluster from outside. A commit is acknowledged only after its slot is
 * decided, so none is lost as long as a decided slot was stored by a majority, no voter forgets what it
 * answered, and no slot or verdict ever changes.
 */
export class Invariants {
  violation: string | undefined;
  /** The highest slot decided anywhere. */
  decided: Slot = 0;
  readonly #voters: number;
  readonly #facts = new Map<string, string>();
  /** For each slot, and each ballot and value in it, who has stored that vote. */
  readonly #storedVotes = new Map<Slot, Map<string, Set<ReplicaId>>>();
  readonly #commitments = new Map<ReplicaId, Commitments>();

  constructor(voters: number) {
    this.#voters = voters;
  }

  observerOf(id: ReplicaId, engine: Engine): Observer {
    return {
      step: (machine, event, effects) => {
        if (machine === 'recovery' && event.type === 'loaded')
          this.#checkMemory(id, event, engine.ledger.applied);
        for (const effect of effects) this.#check(id, engine, machine, effect);
      },
      certified: ({ slot, batch, aborted }: Certification) =>
        this.#settle(id, `the verdict on batch ${batch}`, `slot ${slot}, aborting [${aborted}]`),
    };
  }

  noteDurable(id: ReplicaId, changes: readonly StoreChange[]): void {
    for (const { key, value } of changes) {
      if (!value || !key.startsWith(JOURNAL_PREFIX)) continue;
      for (const entry of decodeRecord(key, journalSchema, value).body) this.#noteStored(id, entry);
    }
  }

  #noteStored(id: ReplicaId, entry: JournalEntry): void {
    if (entry.type !== 'voted') return;
    const tally = this.#storedVotes.get(entry.slot) ?? new Map<string, Set<ReplicaId>>();
    const choice = `${entry.ballot} [${entry.value}]`;
    this.#storedVotes.set(entry.slot, tally.set(choice, (tally.get(choice) ?? new Set()).add(id)));
  }

  #check(id: ReplicaId, engine: Engine, machine: MachineName, effect: Effect): void {
    if (effect.type === 'store' && !engine.storage.storesVotes) this.#noteStored(id, effect.entry);
    if (effect.type === 'tell' && effect.signal.type === 'decided') this.#checkDecision(id, effect.signal);
    if (effect.type !== 'send') return;
    const { message } = effect;
    if (message.type === 'accept') {
      this.#settle(
        id,
        `the proposal of ballot ${message.ballot} for slot ${message.slot}`,
        `[${message.value}]`,
      );
    } else if (machine === 'acceptor' && message.type === 'accepted') {
      const commitments = this.#commitments.get(id) ?? { promised: 0, votes: new Map() };
      commitments.promised = Math.max(commitments.promised, message.ballot);
      commitments.votes.set(message.slot, message.ballot);
      this.#commitments.set(id, commitments);
    }
  }

  #checkDecision(id: ReplicaId, { slot, value }: Omit<Vote, 'ballot'>): void {
    this.#settle(id, `slot ${slot}`, `[${value}]`);
    if (slot <= this.decided) return;
    this.decided = slot;
    const isChosen = [...(this.#storedVotes.get(slot) ?? [])].some(
      ([choice, voters]) => choice.endsWith(` [${value}]`) && voters.size >= majorityOf(this.#voters),
    );
    if (!isChosen)
      this.violation ??= `Replica ${id} decided slot ${slot} before a majority had stored its vote.`;
  }

  #checkMemory(
    id: ReplicaId,
    { trust, votes }: Extract<ReplicaEvent, { type: 'loaded' }>,
    applied: Slot,
  ): void {
    const commitments = this.#commitments.get(id);
    if (!trust) this.#commitments.delete(id);
    if (!trust || !commitments) return;
    if (trust.ballot < commitments.promised) {
      this.violation ??= `Replica ${id} came back having forgotten ballot ${commitments.promised}.`;
    }
    for (const [slot, ballot] of commitments.votes) {
      if (slot <= applied || votes.some((vote) => vote.slot === slot && vote.ballot >= ballot)) continue;
      this.violation ??= `Replica ${id} came back having forgotten its vote in slot ${slot}.`;
    }
  }

  /** The first word on a subject stands. */
  #settle(id: ReplicaId, subject: string, claim: string): void {
    const known = this.#facts.get(subject) ?? claim;
    this.#facts.set(subject, known);
    if (known !== claim) this.violation ??= `Replica ${id} has ${claim} as ${subject}, which was ${known}.`;
  }
}
