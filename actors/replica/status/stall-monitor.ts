import { bytesIn } from '../../../machines/broadcaster.ts';
import { isVoter, type ReplicaId, type Slot } from '../../../machines/vocabulary.ts';
import type { Engine } from '../engine/engine.ts';
import type { ResolvedSettings } from '../resolved-settings.ts';
import type { Tuning } from '../settings.ts';
import type { TimedStore } from '../storage/timed-store.ts';
import { DISK_HANGS, diagnose, hasOpenSlot, type Trouble } from './diagnosis.ts';
import { WaitCounter } from './wait-counter.ts';

const MIN_STALL_MS = 3000;
/** While the log moves, a batch may only be queueing behind those of other replicas. */
const QUEUEING_FACTOR = 3;
/** A large batch gets the time that it takes at this speed, a mebibyte a second. */
const SLOW_BYTES_PER_MS = 1024;

/** A healthy majority commits within this time, even if it has to elect a leader first. */
export const stallMsOf = ({ suspectMs }: Pick<Tuning, 'suspectMs'>): number =>
  Math.max(MIN_STALL_MS, 3 * suspectMs);

/** Notices that a replica has stopped committing, and finds the cause. The protocol never consults it. */
export class StallMonitor {
  readonly #settings: ResolvedSettings;
  readonly #engine: Engine;
  readonly #probe: () => void;
  readonly #disk: WaitCounter;
  readonly #log: WaitCounter;
  readonly #ownBatch: WaitCounter;
  readonly #heardAtTick = new Map<ReplicaId, number>();
  #ticks = 0;
  #diskHungAtTick = Number.NEGATIVE_INFINITY;
  #stall: Trouble | undefined;
  #ticksInDoubt = 0;
  #linkLostAt: Slot | undefined;

  /** `probe` sends an empty batch through the log. */
  constructor(settings: ResolvedSettings, engine: Engine, store: TimedStore, probe: () => void) {
    this.#settings = settings;
    this.#engine = engine;
    this.#probe = probe;
    const limitTicks = Math.ceil(stallMsOf(settings.tuning) / settings.tuning.heartbeatMs);
    this.#disk = new WaitCounter(limitTicks, {
      isPending: () => store.unfinished > 0,
      progress: () => store.finished,
    });
    this.#log = new WaitCounter(limitTicks, {
      isPending: () => this.#expectsSlot(),
      progress: () => engine.replicated.applied,
    });
    this.#ownBatch = new WaitCounter(QUEUEING_FACTOR * limitTicks, {
      isPending: () => this.#broadcaster.outstanding.length > 0,
      progress: () => this.#broadcaster.outstanding[0]?.batch,
    });
  }

  /** What keeps the replica from committing, if anything does. */
  get obstacle(): Trouble | undefined {
    if (this.#stall && this.#isStalled()) return this.#stall;
    return this.#broadcaster.route ? undefined : this.#diagnose();
  }

  /** A replica whose disk hangs may well go on committing, through the disks of the others. */
  get diskTrouble(): Trouble | undefined {
    // The stall that a disk has caused ends a moment after the disk's own, and needs no other explanation.
    const hasJustRecovered = this.#ticks - this.#diskHungAtTick < this.#settings.patienceTicks;
    return this.#disk.isOverdue() || (hasJustRecovered && this.#isStalled()) ? DISK_HANGS : undefined;
  }

  noteHeard(peer: ReplicaId): void {
    if (isVoter(peer)) this.#heardAtTick.set(peer, this.#ticks);
  }

  /**
   * A voter that cannot commit sends its non-voters away, which is all that an idle one learns of it.
   * So one that loses its link twice at the same slot tries the log for itself.
   */
  noteLinkDown(peer: ReplicaId): void {
    if (!this.#heardAtTick.delete(peer) || isVoter(this.#engine.id)) return;
    const { applied } = this.#engine.replicated;
    if (this.#linkLostAt === applied) this.#probe();
    this.#linkLostAt = applied;
  }

  tick(): void {
    this.#ticks++;
    this.#disk.tick();
    this.#log.tick();
    this.#ownBatch.tick();
    if (this.#disk.isOverdue()) this.#diskHungAtTick = this.#ticks;
    const found = this.#isStalled() ? this.#diagnose() : undefined;
    // Leaders and links come and go during a stall, so another diagnosis has to last before it is shown.
    const isInDoubt = found && this.#stall && found.reason !== this.#stall.reason;
    this.#ticksInDoubt = isInDoubt ? this.#ticksInDoubt + 1 : 0;
    if (isInDoubt && this.#ticksInDoubt <= this.#settings.patienceTicks) return;
    this.#stall = found;
    this.#ticksInDoubt = 0;
  }

  get #broadcaster() {
    return this.#engine.system.snapshotOf('broadcaster').context;
  }

  #expectsSlot(): boolean {
    const { route, outstanding } = this.#broadcaster;
    return !route || outstanding.length > 0 || hasOpenSlot(this.#engine, route.ballot);
  }

  #isStalled(): boolean {
    const [open] = this.#engine.system.snapshotOf('proposer').context.window.open;
    const bytes = Math.max(open?.bytes ?? 0, bytesIn(this.#broadcaster.outstanding));
    const extraTicks = Math.floor(bytes / SLOW_BYTES_PER_MS / this.#settings.tuning.heartbeatMs);
    return this.#log.isOverdue(extraTicks) || this.#ownBatch.isOverdue(extraTicks);
  }

  #diagnose(): Trouble {
    const [{ patienceTicks }, { id }] = [this.#settings, this.#engine];
    const heard = [...this.#heardAtTick]
      .filter(([, tick]) => this.#ticks - tick < patienceTicks)
      .map(([peer]) => peer);
    return diagnose(this.#engine, { id: isVoter(id) ? id : null, heard, hasLasted: this.#log.isOverdue() });
  }
}
