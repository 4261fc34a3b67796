import type { EffectOf, Loaded, Trust } from '../../../machines/events.ts';
import { FIRST_FORMAT, type Format, NEWEST_FORMAT } from '../../../machines/format-versions.ts';
import { keepsStateInStore } from '../../../machines/recovery/rules.ts';
import type { Slot, Value } from '../../../machines/vocabulary.ts';
import type { Store } from '../../ports.ts';
import type { Blobs } from '../frame.ts';
import type { SnapshotStream } from '../log/snapshot.ts';
import { WitnessedVotes, witnessedSchema } from '../messaging/witnessed-votes.ts';
import { Checkpoints, GENESIS } from './checkpoints.ts';
import { type Claim, claimFor, type Enrolment } from './identity.ts';
import { Journal } from './journal.ts';
import { loadState, type ReplayTarget, type StoredVote } from './loader.ts';
import {
  CHUNK_PREFIX,
  IDENTITY_KEY,
  type Identity,
  identitySchema,
  JOURNAL_PREFIX,
  type JournalEntry,
  MANIFEST_PREFIX,
  put,
  read,
  WITNESSED_KEY,
} from './records.ts';

export interface Recovered extends Omit<Loaded, 'applied'> {
  votes: StoredVote[];
  findings: string[];
}

/** What an acceptor remembers, for a checkpoint to carry forward. */
export interface Standing {
  trust: Trust | null;
  votes: StoredVote[];
}

/** What a replica keeps in its store, which depends on its failure model. */
export class StableStorage {
  /** Whether promises and votes are stored before they are answered. */
  readonly storesVotes: boolean;
  /** Whether the identity, decided slots and checkpoints are stored. */
  readonly storesState: boolean;
  /** The application's data from the last checkpoint that carried any. */
  commit: Uint8Array | undefined;
  readonly witnessed = new WitnessedVotes();
  readonly #store: Store;
  readonly #enrolment: Enrolment | undefined;
  /** For good, unlike a joiner. */
  readonly #isNonVoter: boolean;
  #format: Format = FIRST_FORMAT;
  #identity: Identity;
  #isIdentityStored = false;
  #journal: Journal;
  #checkpoints: Checkpoints;
  #checkpointedAtBytes = 0;

  constructor(store: Store, claim: Claim, token: string, enrolment?: Enrolment) {
    const isNonVoter = claim.id === null && !enrolment;
    this.#enrolment = enrolment;
    this.#isNonVoter = isNonVoter;
    this.#store = store;
    this.#identity = { ...claim, token, seed: null, cluster: null };
    this.storesState = keepsStateInStore(claim.failureModel);
    this.storesVotes = claim.failureModel === 'FullStableStorage' && !isNonVoter;
    this.#journal = new Journal(store, 0, isNonVoter);
    this.#checkpoints = new Checkpoints(store, GENESIS, 0);
  }

  get identity(): Identity {
    return this.#identity;
  }

  /** Writes nothing. Throws if the store is another replica's. */
  async load(target: ReplayTarget & { identify(identity: Identity): void }): Promise<Recovered> {
    const newToken = this.#identity.token;
    const stored = await read(this.#store, IDENTITY_KEY, identitySchema);
    const claim = claimFor(
      typeof stored === 'object' ? stored.body : undefined,
      this.#identity,
      this.#enrolment,
    );
    this.#identity = { ...this.#identity, ...claim };
    if (typeof stored === 'object') {
      const { token, seed, cluster, since } = stored.body;
      // A voter that stores nothing must never pass for an earlier life of itself.
      this.#identity = { ...this.#identity, seed, ...(this.storesState && { token, cluster, since }) };
      this.#isIdentityStored = true;
    }
    target.identify(this.#identity);
    const { token, seed, cluster } = this.#identity;
    const nothing = { token, seed, cluster, trust: null, votes: [], damaged: false, findings: [] };
    if (!this.storesState && !seed) return nothing;

    const state = await loadState(this.#store, target);
    this.#journal = new Journal(this.#store, state.nextSequence, this.#isNonVoter);
    this.#journal.format = this.#format;
    this.#checkpoints = new Checkpoints(this.#store, state.checkpoint, state.checkpointBytes);
    await this.#checkpoints.measure();
    // Earlier lives count, or one that is always short would never checkpoint.
    this.#checkpointedAtBytes = -state.journalBytes;
    this.commit = state.commit;
    // It is only evidence against others, so its loss is no damage.
    const witnessed = cluster && (await read(this.#store, WITNESSED_KEY, witnessedSchema));
    if (witnessed && typeof witnessed === 'object') this.witnessed.load(witnessed.body);
    const { trust, votes, findings } = state;
    const lostIdentity = !cluster && (stored === 'damaged' || (await this.#holdsHistory()));
    const lostSeed = seed !== null && state.checkpoint.slot < seed.slot;
    if (lostIdentity) findings.push('the identity record is damaged or missing');
    const damaged = state.isDamaged || lostIdentity || lostSeed;
    // A joiner's token vouches that its store has never voted. A damaged store may have, and a non-voter's
    // may have been copied to several joiners.
    const keepsToken = typeof stored === 'object' && stored.body.isJoiner && !damaged;
    if (this.#enrolment && this.#identity.id === null) this.#becomeJoiner(keepsToken ? token : newToken);
    return {
      ...nothing,
      token: this.#identity.token,
      trust: damaged ? null : trust,
      votes,
      findings,
      damaged,
    };
  }

  #becomeJoiner(token: string): void {
    this.#isIdentityStored &&= token === this.#identity.token;
    this.#identity = { ...this.#identity, token, isJoiner: true };
  }

  async #holdsHistory(): Promise<boolean> {
    const prefixes = this.#identity.seed ? [JOURNAL_PREFIX] : [JOURNAL_PREFIX, MANIFEST_PREFIX];
    const keys = await Promise.all(prefixes.map((prefix) => this.#store.keys(prefix)));
    return keys.flat().length > 0;
  }

  /** Stores the token before any peer hears it, so that a crash in mid-founding is no loss of memory. */
  async claim(): Promise<void> {
    if (this.storesState && !this.#isIdentityStored)
      await this.#store.write([put(IDENTITY_KEY, this.#identity, undefined, this.#format)]);
  }

  async join({ cluster, trust, member }: EffectOf<'join'>): Promise<void> {
    const identity = { ...this.#identity, ...(member && { ...member, isJoiner: undefined }), cluster };
    this.#identity = identity.id === null ? identity : { ...identity, members: cluster.members };
    if (!this.storesState) return this.#discardSeed();
    this.#journal.attach(put(IDENTITY_KEY, this.#identity, undefined, this.#format));
    // Also in the journal, which must replay by the right rules even if the identity is lost.
    if (cluster.format) this.#journal.append({ type: 'founded', format: cluster.format });
    this.#appendTrust(trust);
    await this.#journal.sync();
  }

  /** So that it is refused at its next start, even if no voter is within reach. */
  async markRemoved(): Promise<void> {
    if (!this.storesState) return;
    this.#identity = { ...this.#identity, isRemoved: true };
    await this.#journal.sync();
    await this.#store.write([put(IDENTITY_KEY, this.#identity, undefined, NEWEST_FORMAT)]);
  }

  /** Nothing would keep it up to date, so a later start of all voters would pass old state off as the latest. */
  async #discardSeed(): Promise<void> {
    if (!this.#identity.seed) return;
    const prefixes = [IDENTITY_KEY, MANIFEST_PREFIX, CHUNK_PREFIX];
    const keys = await Promise.all(prefixes.map((prefix) => this.#store.keys(prefix)));
    await this.#store.write(keys.flat().map((key) => ({ key })));
  }

  #appendTrust(trust: Trust | null): void {
    this.#journal.append(trust && this.storesVotes ? { type: 'trusted', ...trust } : { type: 'untrusted' });
  }

  distrust(): Promise<void> {
    this.#appendTrust(null);
    return this.#journal.sync();
  }

  raiseFormat(format: Format): void {
    this.#format = this.#journal.format = format;
  }

  /** They go along with the journal's next write, and cause none of their own. */
  keepWitnessedVotes(): void {
    const votes = this.storesVotes && this.witnessed.saveIfChanged();
    if (votes) this.#journal.attach(put(WITNESSED_KEY, votes));
  }

  append(entry: JournalEntry, payloads?: Blobs): void {
    this.#journal.append(entry, payloads);
  }

  /** Decided slots can be learned again, so they wait for the next sync instead of causing one. */
  appendDecided(slot: Slot, value: Value, payloads: Blobs): void {
    if (this.storesState) this.#journal.appendDecided(slot, value, payloads);
  }

  sync(): Promise<void> {
    return this.#journal.sync();
  }

  get backlogBytes(): number {
    return this.#journal.backlogBytes;
  }

  get checkpointed(): Slot {
    return this.#checkpoints.latest.slot;
  }

  /** Waiting for as much log as the last checkpoint was large keeps the cost per commit constant. */
  isCheckpointDue(minimumBytes: number): boolean {
    const grownBytes = this.#journal.appendedBytes - this.#checkpointedAtBytes;
    const { isWasteful, latestBytes } = this.#checkpoints;
    return isWasteful || grownBytes >= Math.max(minimumBytes, latestBytes);
  }

  /** `stream` and `standing` must be of one instant. Resolves with false if the stream is closed midway. */
  async checkpoint(stream: SnapshotStream, standing: Standing, commit = this.commit): Promise<boolean> {
    const journalFrom = this.#journal.restate();
    this.#checkpoints.isWasteful = false;
    this.#appendTrust(standing.trust);
    for (const { payloads, ...vote } of this.storesVotes ? standing.votes : []) {
      this.#journal.append({ type: 'voted', ...vote }, payloads);
    }
    this.#checkpointedAtBytes = this.#journal.appendedBytes;
    try {
      await this.#journal.sync();
      const isWritten = await this.#checkpoints.write(stream, journalFrom, commit);
      if (isWritten) this.commit = commit;
      return isWritten;
    } finally {
      stream.close();
    }
  }
}
