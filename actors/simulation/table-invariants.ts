import type { SessionTable } from '../../machines/certifier/sessions.ts';
import type { ReplicaId, Slot } from '../../machines/vocabulary.ts';
import type { Engine, Observer } from '../replica/engine/engine.ts';
import type { TableSizes } from '../replica/settings.ts';

/** Verdicts are left out, because they join the table a moment after their slot. */
const describe = ({ records, evictedThrough }: SessionTable): string =>
  `[${records.map(({ session, next, lastSlot }) => `${session}#${next} at ${lastSlot}`)}], evicted through slot ${evictedThrough}`;

/** Checks that the replicated tables stay within their bounds, and that a snapshot carries the sessions whole. */
export class TableInvariants {
  readonly #sizes: TableSizes;
  readonly #report: (violation: string) => void;
  readonly #sessionsAfter = new Map<Slot, SessionTable>();
  #mostWritesInSlot = 0;

  constructor(sizes: TableSizes, report: (violation: string) => void) {
    this.#sizes = sizes;
    this.#report = report;
  }

  observerOf(id: ReplicaId, engine: Engine): Observer {
    let writesInSlot = 0;
    return {
      step: (machine, event) => {
        if (machine !== 'certifier' || event.type === 'certified') return;
        writesInSlot = 0;
        const { slot, sessions } = engine.system.snapshotOf('certifier').context;
        if (!this.#sessionsAfter.has(slot)) this.#sessionsAfter.set(slot, sessions);
        if (event.type === 'installed') this.#checkInstalled(id, slot, sessions);
        if (sessions.records.length > this.#sizes.sessions)
          this.#report(`Replica ${id} keeps ${sessions.records.length} sessions after slot ${slot}.`);
      },
      certified: ({ slot, chains }) => {
        for (const { transactions } of chains)
          for (const { writes } of transactions) writesInSlot += writes.length;
        this.#checkHistory(id, slot, writesInSlot, engine.replicated.history.size);
      },
    };
  }

  #checkInstalled(id: ReplicaId, slot: Slot, sessions: SessionTable): void {
    const [installed, known] = [describe(sessions), describe(this.#sessionsAfter.get(slot) ?? sessions)];
    if (installed !== known)
      this.#report(`Replica ${id} installed the sessions ${installed} for slot ${slot}, which had ${known}.`);
  }

  /** The history holds two generations, and each overflows by one slot's writes at most. */
  #checkHistory(id: ReplicaId, slot: Slot, writesInSlot: number, size: number): void {
    this.#mostWritesInSlot = Math.max(this.#mostWritesInSlot, writesInSlot);
    const limit = 2 * (this.#sizes.fieldsPerGeneration + this.#mostWritesInSlot);
    if (size > limit)
      this.#report(`Replica ${id} remembers ${size} writes in slot ${slot}, where ${limit} is the most.`);
  }
}
