import { continues } from '../../../machines/certifier/sessions.ts';
import type { EffectOf } from '../../../machines/events.ts';
import type { Format } from '../../../machines/format-versions.ts';
import type { ReplicaId, Slot, Value } from '../../../machines/vocabulary.ts';
import { MalformedDataError } from '../../errors.ts';
import type { Engine } from '../engine/engine.ts';
import type { Blobs } from '../frame.ts';
import type { Post } from '../messaging/message-router.ts';
import type { ReplayTarget } from '../storage/loader.ts';
import type { AssembledSnapshot, SnapshotAssembly } from './snapshot.ts';

/** Puts in place the state that comes from the replica's own store, or from a peer's snapshot. */
export class Installer implements ReplayTarget {
  readonly #id: ReplicaId;
  readonly #engine: Engine;
  readonly #post: Post;
  #incoming: SnapshotAssembly | undefined;

  constructor(id: ReplicaId, engine: Engine, post: Post) {
    this.#id = id;
    this.#engine = engine;
    this.#post = post;
  }

  assembleSnapshot(): SnapshotAssembly {
    return this.#engine.ledger.assembleSnapshot();
  }

  install(snapshot: AssembledSnapshot, from: ReplicaId | null = null): void {
    const { ledger, checkpointer, system } = this.#engine;
    const formatBefore = ledger.format;
    ledger.install(snapshot);
    if (ledger.format > formatBefore) this.#engine.announceFormat();
    checkpointer.noteInstalled(snapshot.slot);
    this.#post.server.log.restartAfter(snapshot.slot);
    system.dispatch({ type: 'installed', slot: snapshot.slot, sessions: snapshot.sessions, from });
  }

  raiseFormat(format: Format): void {
    this.#engine.raiseFormat(format);
  }

  /** Stored slots pass through the same learner and certifier as new ones. */
  replay(slot: Slot, value: Value, payloads: Blobs): void {
    this.#post.payloads.addAll(payloads);
    this.#engine.system.dispatch({
      type: 'entries',
      from: this.#id,
      first: slot,
      values: [value],
      decided: slot,
    });
    this.#post.tidyIfDue();
  }

  loadChunk({ from, last, bytes }: EffectOf<'loadChunk'>): void {
    const { ledger, system } = this.#engine;
    this.#incoming ??= this.assembleSnapshot();
    try {
      const snapshot = this.#incoming.add(bytes);
      if (snapshot && snapshot.slot > ledger.applied) this.#installIfItContinues(snapshot, from);
      else if (last) system.dispatch({ type: 'transferFailed' });
    } catch (error) {
      if (!(error instanceof MalformedDataError)) throw error;
      system.dispatch({ type: 'transferFailed' });
    }
  }

  /** A peer too far ahead to compare digests must still not wipe out commits that only this replica has. */
  #installIfItContinues(snapshot: AssembledSnapshot, from: ReplicaId): void {
    const { ledger, system } = this.#engine;
    if (continues(snapshot.sessions, system.snapshotOf('certifier').context.sessions)) {
      this.install(snapshot, from);
    } else {
      system.dispatch({ type: 'transferFailed' });
      this.#post.noteSenderDiffers(from, ledger.applied);
    }
  }

  dropTransfer(): void {
    this.#incoming = undefined;
  }
}
