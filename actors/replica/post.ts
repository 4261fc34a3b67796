import type { EffectOf } from '../../machines/events.ts';
import { TRANSFER_PATIENCE_FACTOR } from '../../machines/recovery-rules.ts';
import type { Transport } from '../ports.ts';
import { admits, type Sender } from './admission.ts';
import { CatchUpServer } from './catch-up-server.ts';
import type { MachineSystem } from './machine-system.ts';
import { Outbox } from './outbox.ts';
import { batchesIn, type Packet } from './packet.ts';
import { Payloads } from './payloads.ts';
import type { Plan } from './plan.ts';
import type { SnapshotStream } from './snapshot.ts';

/** Takes messages to the machines and from them. The bytes of the batches that they name stay here. */
export class Post {
  readonly payloads = new Payloads();
  readonly server: CatchUpServer;
  readonly #plan: Plan;
  readonly #system: MachineSystem;
  readonly #outbox: Outbox;

  constructor(plan: Plan, system: MachineSystem, transport: Transport, readSnapshot: () => SnapshotStream) {
    this.#plan = plan;
    this.#system = system;
    this.#outbox = new Outbox(transport);
    this.server = new CatchUpServer({
      retainedLogBytes: plan.tuning.retainedLogBytes,
      patienceTicks: TRANSFER_PATIENCE_FACTOR * plan.patienceTicks,
      waitsForVoters: plan.claim.failureModel === 'RamHeterogeneous',
      readSnapshot,
      send: (to, message, payloads) => this.#outbox.add(to, message, payloads),
    });
  }

  receive(sender: Sender, packet: Packet): void {
    for (const message of packet.messages) {
      if (!admits(this.#clusterId, sender, packet, message)) continue;
      for (const batch of batchesIn(message)) this.payloads.addFrom(packet.payloads, batch);
      const received = { from: sender.id, ...message };
      this.server.receive(received);
      this.#system.dispatch(received);
    }
  }

  send({ to, message }: EffectOf<'send'>): void {
    const { id, claim } = this.#plan;
    if (to === id || to === 'voters') this.#system.dispatch({ from: id, ...message });
    if (to === 'clients') {
      for (const client of this.server.clients) this.#outbox.add(client, message);
    } else if (typeof to === 'number' ? to !== id : claim.members.length !== 1) {
      const batches = batchesIn(message);
      const payloads = batches.length > 0 ? this.payloads.of(batches) : undefined;
      this.#outbox.add(to === 'voters' ? 'others' : to, message, payloads);
    }
  }

  flush(): void {
    this.server.answer();
    this.#outbox.flush(this.#clusterId);
    this.tidyIfDue();
  }

  tick(): void {
    this.server.tick();
    this.payloads.sweep(this.#system);
  }

  tidyIfDue(): void {
    if (!this.payloads.isSweepDue) return;
    this.payloads.sweep(this.#system);
    this.server.trimLog();
  }

  get #clusterId(): string | null {
    return this.#system.snapshotOf('recovery').context.own.cluster?.id ?? null;
  }
}
