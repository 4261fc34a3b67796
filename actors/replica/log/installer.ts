import { continues } from '../../../machines/certifier/sessions.ts';
import type { EffectOf } from '../../../machines/events.ts';
import type { Format } from '../../../machines/format-versions.ts';
import type { ReplicaId, Slot, Value } from '../../../machines/vocabulary.ts';
import { MalformedDataError } from '../../errors.ts';
import type { MachineSystem } from '../engine/machine-system.ts';
import type { Blobs } from '../frame.ts';
import type { MessageRouter } from '../messaging/message-router.ts';
import type { Checkpointer } from '../storage/checkpointer.ts';
import type { ReplayTarget } from '../storage/loader.ts';
import type { Identity } from '../storage/records.ts';
import type { ReplicatedState } from './replicated-state.ts';
import type { AssembledSnapshot, SnapshotAssembly } from './snapshot.ts';

/** What an installer needs of the engine. */
interface InstallerHost {
  readonly id: ReplicaId;
  readonly system: MachineSystem;
  readonly replicated: ReplicatedState;
  readonly checkpointer: Checkpointer;
  raiseFormat(format: Format): void;
  announceFormat(): void;
}

/** Puts in place the state that comes from the replica's own store, or from a peer's snapshot. */
export class Installer implements ReplayTarget {
  readonly #engine: InstallerHost;
  readonly #router: MessageRouter;
  #incoming: SnapshotAssembly | undefined;

  constructor(engine: InstallerHost, router: MessageRouter) {
    this.#engine = engine;
    this.#router = router;
  }

  /** Most replicas are told by their options who they are, and their machines know it already. */
  identify({ id, since = 0, members }: Identity): void {
    const { system } = this.#engine;
    const known = system.snapshotOf('recovery').context;
    if (id === null || (id === known.id && since === 0 && members.join() === known.own.members.join()))
      return;
    system.dispatch({ type: 'identified', id, since, members });
  }

  assembleSnapshot(): SnapshotAssembly {
    return this.#engine.replicated.assembleSnapshot();
  }

  install(snapshot: AssembledSnapshot, from: ReplicaId | null = null): void {
    const { replicated, checkpointer, system } = this.#engine;
    const formatBefore = replicated.format;
    replicated.install(snapshot);
    if (replicated.format > formatBefore) this.#engine.announceFormat();
    const { slot, sessions, membership } = snapshot;
    checkpointer.noteInstalled(slot);
    this.#router.server.log.restartAfter(slot);
    system.dispatch({ type: 'installed', slot, sessions, from, ...(membership && { membership }) });
  }

  raiseFormat(format: Format): void {
    this.#engine.raiseFormat(format);
  }

  /** Stored slots pass through the same learner and certifier as new ones. */
  replay(slot: Slot, value: Value, payloads: Blobs): void {
    this.#router.payloads.addAll(payloads);
    this.#engine.system.dispatch({
      type: 'entries',
      from: this.#engine.id,
      first: slot,
      values: [value],
      decided: slot,
    });
    this.#router.tidyIfDue();
  }

  loadChunk({ from, last, bytes }: EffectOf<'loadChunk'>): void {
    const { replicated, system } = this.#engine;
    this.#incoming ??= this.assembleSnapshot();
    try {
      const snapshot = this.#incoming.add(bytes);
      if (snapshot && snapshot.slot > replicated.applied) this.#installIfItContinues(snapshot, from);
      else if (last) system.dispatch({ type: 'transferFailed' });
    } catch (error) {
      if (!(error instanceof MalformedDataError)) throw error;
      system.dispatch({ type: 'transferFailed' });
    }
  }

  /** A peer too far ahead to compare digests must still not wipe out commits that only this replica has. */
  #installIfItContinues(snapshot: AssembledSnapshot, from: ReplicaId): void {
    const { replicated, system } = this.#engine;
    if (continues(snapshot.sessions, system.snapshotOf('certifier').context.sessions)) {
      this.install(snapshot, from);
    } else {
      system.dispatch({ type: 'transferFailed' });
      this.#router.noteSenderDiffers(from, replicated.applied);
    }
  }

  dropTransfer(): void {
    this.#incoming = undefined;
  }
}
