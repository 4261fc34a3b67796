import type { Effect, EventOf } from '../../machines/events.ts';
import type { Member } from '../../machines/membership.ts';
import type { MessageOf } from '../../machines/messages.ts';
import {
  type Ballot,
  type BatchId,
  type Epoch,
  epochOf,
  READER_MARK,
  type ReplicaId,
  type Slot,
  type Vote,
} from '../../machines/vocabulary.ts';
import { PaxosStmError } from '../errors.ts';
import type { StoreChange } from '../ports.ts';
import type { Engine, Observer } from '../replica/engine/engine.ts';
import { decodeRecord } from '../replica/frame.ts';
import { JOURNAL_PREFIX, type JournalEntry, journalSchema } from '../replica/storage/records.ts';
import { Epochs } from './epochs.ts';
import { voterNameOf } from './voter-invariants.ts';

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

/** What has become of one slot, across all ballots. Values are written as text. */
interface SlotRecord {
  proposals: Map<Ballot, string>;
  /** By ballot, who has stored a vote for its proposal. */
  voters: Map<Ballot, Set<ReplicaId>>;
  /** The lowest ballot whose proposal a majority has stored, whether or not any replica knows it. */
  chosen: { ballot: Ballot; value: string } | undefined;
  decision: string | undefined;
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
  readonly epochs: Epochs;
  /** The latest life on each machine. */
  readonly #engines = new Map<ReplicaId, Engine>();
  readonly #verdicts = new Map<BatchId, string>();
  /** By epoch and slot, since the old voters may go on choosing values for slots that are no longer theirs. */
  readonly #slots = new Map<string, SlotRecord>();
  readonly #announcedThrough = new Map<Ballot, Slot>();
  readonly #ballotsByCampaign = new Map<string, Ballot>();
  readonly #commitments = new Map<ReplicaId, Commitments>();

  constructor(founders: readonly Member[]) {
    this.epochs = new Epochs(founders);
  }

  observerOf(id: ReplicaId, engine: Engine): Observer {
    this.#engines.set(id, engine);
    return {
      step: (machine, event, effects) => {
        if (machine === 'acceptor' && event.type === 'welcomed')
          this.#checkMemory(id, event, engine.replicated.applied);
        for (const effect of effects) this.#check(id, engine, effect);
      },
      certified: ({ slot, batch, aborted }) => {
        if (batch.startsWith(READER_MARK)) return;
        const verdict = `slot ${slot}, aborting [${aborted}]`;
        const known = this.#verdicts.get(batch);
        if (known === undefined) this.#verdicts.set(batch, verdict);
        else if (known !== verdict) this.#noteChange(id, `the verdict on batch ${batch}`, verdict, known);
      },
    };
  }

  noteDurable(id: ReplicaId, changes: readonly StoreChange[]): void {
    for (const { key, value } of changes) {
      if (!value || !key.startsWith(JOURNAL_PREFIX)) continue;
      for (const entry of decodeRecord(key, journalSchema, value).body) this.#noteStored(id, entry);
    }
  }

  #recordOf(slot: Slot, epoch: Epoch): SlotRecord {
    const record = this.#slots.get(`${epoch} ${slot}`) ?? {
      proposals: new Map(),
      voters: new Map(),
      chosen: undefined,
      decision: undefined,
    };
    this.#slots.set(`${epoch} ${slot}`, record);
    return record;
  }

  #noteStored(id: ReplicaId, entry: JournalEntry): void {
    if (entry.type !== 'voted') return;
    const { slot, ballot, value } = entry;
    const record = this.#checkProposal(id, entry);
    const engine = this.#engines.get(id);
    const name = engine && voterNameOf(engine);
    if (!name || !this.epochs.lists(name, epochOf(ballot))) return;
    const voters = (record.voters.get(ballot) ?? new Set()).add(name.id);
    record.voters.set(ballot, voters);
    // Not the protocol's own `majorityOf`, which is among the things being checked.
    if (
      2 * voters.size <= this.epochs.votersOf(epochOf(ballot)).length ||
      (record.chosen && record.chosen.ballot <= ballot)
    )
      return;
    record.chosen = { ballot, value: `[${value}]` };
    this.#checkLaterProposals(slot, record);
  }

  #check(id: ReplicaId, engine: Engine, effect: Effect): void {
    if (effect.type === 'store' && !engine.storage.storesVotes) this.#noteStored(id, effect.entry);
    if (effect.type === 'tell' && effect.signal.type === 'decided') this.#checkDecision(id, effect.signal);
    if (effect.type === 'join' && effect.member) this.#commitments.delete(id);
    if (effect.type !== 'send') return;
    const { message } = effect;
    if (message.type === 'prepare') this.#ballotsByCampaign.set(message.campaign, message.ballot);
    else if (message.type === 'promise')
      this.#noteAnswer(id, this.#ballotsByCampaign.get(message.campaign) ?? 0);
    else if (message.type === 'accept') this.#checkProposal(id, message);
    else if (message.type === 'accepted' || message.type === 'leaderVoted')
      this.#noteAnswer(id, message.ballot).votes.set(message.slot, message.ballot);
    else if (message.type === 'commit') this.#checkAnnouncement(id, message);
  }

  #noteAnswer(id: ReplicaId, ballot: Ballot): Commitments {
    const commitments = this.#commitments.get(id) ?? { promised: 0, votes: new Map() };
    commitments.promised = Math.max(commitments.promised, ballot);
    this.#commitments.set(id, commitments);
    return commitments;
  }

  #checkProposal(id: ReplicaId, { slot, ballot, value }: Vote): SlotRecord {
    const record = this.#recordOf(slot, epochOf(ballot));
    const [text, known] = [`[${value}]`, record.proposals.get(ballot)];
    if (known === text) return record;
    if (known) this.#noteChange(id, `the proposal of ballot ${ballot} for slot ${slot}`, text, known);
    record.proposals.set(ballot, text);
    this.#checkLaterProposals(slot, record);
    return record;
  }

  /** The heart of Paxos. It breaks long before two replicas disagree, and far more often. */
  #checkLaterProposals(slot: Slot, { chosen, proposals }: SlotRecord): void {
    for (const [ballot, value] of proposals) {
      if (!chosen || ballot <= chosen.ballot || value === chosen.value) continue;
      this.violation ??= `Ballot ${ballot} proposed ${value} for slot ${slot}, where ballot ${chosen.ballot} chose ${chosen.value}.`;
    }
  }

  #checkAnnouncement(id: ReplicaId, { ballot, through }: MessageOf<'commit'>): void {
    for (let slot = through; slot > (this.#announcedThrough.get(ballot) ?? 0); slot--) {
      const record = this.#slots.get(`${epochOf(ballot)} ${slot}`);
      if (!record?.proposals.has(ballot)) break;
      if (record.proposals.get(ballot) !== record.chosen?.value)
        this.violation ??= `Replica ${id} announced its proposal for slot ${slot}, which a majority had not stored.`;
    }
    this.#announcedThrough.set(ballot, through);
  }

  #checkDecision(id: ReplicaId, { slot, value }: Omit<Vote, 'ballot'>): void {
    const epoch = this.epochs.epochOf(slot);
    const [record, text] = [this.#recordOf(slot, epoch), `[${value}]`];
    record.decision ??= text;
    if (record.decision !== text) this.#noteChange(id, `slot ${slot}`, text, record.decision);
    if (slot <= this.decided) return;
    this.decided = slot;
    this.epochs.noteDecision(slot, value);
    if (record.chosen?.value !== text)
      this.violation ??= `Replica ${id} decided slot ${slot} before a majority had stored its vote.`;
  }

  #checkMemory(id: ReplicaId, { trust, votes, isStored }: EventOf<'welcomed'>, applied: Slot): void {
    const commitments = this.#commitments.get(id);
    if (!isStored) this.#commitments.delete(id);
    if (!isStored || !commitments) return;
    if (trust.ballot < commitments.promised) {
      this.violation ??= `Replica ${id} came back having forgotten ballot ${commitments.promised}.`;
    }
    for (const [slot, ballot] of commitments.votes) {
      if (slot <= applied || votes.some((vote) => vote.slot === slot && vote.ballot >= ballot)) continue;
      this.violation ??= `Replica ${id} came back having forgotten its vote in slot ${slot}.`;
    }
  }

  #noteChange(id: ReplicaId, subject: string, claim: string, known: string): void {
    this.violation ??= `Replica ${id} has ${claim} as ${subject}, which was ${known}.`;
  }
}
