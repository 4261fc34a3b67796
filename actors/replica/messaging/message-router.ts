import type { EffectOf } from '../../../machines/events.ts';
import type { Message } from '../../../machines/messages.ts';
import { TRANSFER_PATIENCE_FACTOR } from '../../../machines/recovery/rules.ts';
import { isVoter, type Life, type ReplicaId, type Slot } from '../../../machines/vocabulary.ts';
import type { Transport } from '../../ports.ts';
import type { MachineSystem } from '../engine/machine-system.ts';
import { CatchUpServer } from '../log/catch-up-server.ts';
import type { ReplicatedState } from '../log/replicated-state.ts';
import type { SnapshotStream } from '../log/snapshot.ts';
import type { ResolvedSettings } from '../resolved-settings.ts';
import type { PeerProgress } from '../status/peer-progress.ts';
import { admits, type Sender } from './admission.ts';
import { batchesIn, type Packet } from './packet.ts';
import { PacketBuilder } from './packet-builder.ts';
import { Payloads } from './payloads.ts';
import type { WitnessedVotes } from './witnessed-votes.ts';

/** All that replicas whose states differ still hear of each other. */
const ABOUT_THE_SENDER: ReadonlySet<Message['type']> = new Set(['hello', 'introduction', 'diverged']);

/** The state that a replica shows its peers, and checks theirs against. */
export interface OwnState {
  replicated: ReplicatedState;
  witnessed: WitnessedVotes;
  peers: PeerProgress;
  readSnapshot(): SnapshotStream;
}

/** Takes messages to the machines and from them. The bytes of the batches that they name stay here. */
export class MessageRouter {
  readonly payloads = new Payloads();
  readonly server: CatchUpServer;
  readonly #settings: ResolvedSettings;
  readonly #system: MachineSystem;
  readonly #packets: PacketBuilder;
  readonly #own: OwnState;
  /** Of the packet that is being handed in. */
  #senderLife: Life = '';

  constructor(settings: ResolvedSettings, system: MachineSystem, transport: Transport, own: OwnState) {
    this.#own = own;
    this.#settings = settings;
    this.#system = system;
    this.#packets = new PacketBuilder(transport);
    this.server = new CatchUpServer({
      retainedLogBytes: settings.tuning.retainedLogBytes,
      stateLimitBytes: settings.stateLimit.bytes,
      patienceTicks: TRANSFER_PATIENCE_FACTOR * settings.patienceTicks,
      waitsForVoters: settings.claim.failureModel === 'RamHeterogeneous',
      readSnapshot: own.readSnapshot,
      send: (to, message, payloads) => this.#packets.add(to, message, payloads),
    });
  }

  receive(sender: Sender, packet: Packet): void {
    this.#senderLife = packet.life ?? '';
    const differsAt = this.#readEnvelope(sender.id, packet);
    for (const message of packet.messages) {
      if (!admits(this.#clusterId, sender, packet, message)) continue;
      const isAtOdds = differsAt !== undefined || this.#hasDiverged;
      if (isAtOdds && !ABOUT_THE_SENDER.has(message.type)) continue;
      this.payloads.addFrom(packet.payloads, message);
      const received = { from: sender.id, ...message };
      this.server.receive(received);
      if (received.type === 'progress') this.#own.peers.note(received, this.#own.replicated.applied);
      this.#system.dispatch(
        received.type === 'hello' ? { ...received, witnessed: this.#own.witnessed.of(sender.id) } : received,
      );
    }
    if (differsAt !== undefined) this.noteSenderDiffers(sender.id, differsAt);
  }

  /** Tells the machines that the sender of the packet at hand had applied something else by `slot`. */
  noteSenderDiffers(id: ReplicaId, slot: Slot): void {
    this.#system.dispatch({ type: 'differs', id, life: this.#senderLife, slot });
  }

  /** Returns the slot at which the sender's digest differs from this replica's, if it does. */
  #readEnvelope(from: ReplicaId, { cluster, digest, voted }: Packet): Slot | undefined {
    if (cluster === null || cluster !== this.#clusterId) return undefined;
    if (voted && isVoter(from)) this.#own.witnessed.note(from, voted);
    if (!digest) return undefined;
    const [slot, theirs] = digest;
    return (this.#own.replicated.digests.at(slot) ?? theirs) === theirs ? undefined : slot;
  }

  send({ to, message }: EffectOf<'send'>): void {
    const { id, voters, epoch } = this.#system.snapshotOf('proposer').context;
    if (message.type === 'accepted') this.#own.witnessed.note(id, [message.ballot, message.slot]);
    if (to === id || to === 'voters') this.#system.dispatch({ from: id, ...message });
    // A removed voter goes on hearing from a lone one until it has left.
    const seemsAlone =
      voters.length === 1 && voters[0] === id && (epoch === 0 || this.#own.peers.hearsNobody);
    // A damaged log may end before the others joined.
    const isAlone = seemsAlone && !this.#system.snapshotOf('recovery').context.own.lostMemory;
    if (to === 'clients') {
      for (const client of this.server.clients) this.#packets.add(client, message);
    } else if (typeof to === 'number' ? to !== id : !isAlone) {
      const batches = batchesIn(message);
      const payloads = batches.length > 0 ? this.payloads.of(batches) : undefined;
      this.#packets.add(to === 'voters' ? 'others' : to, message, payloads);
    }
  }

  flush(): void {
    this.server.answer();
    const { life, stateLimit } = this.#settings;
    const { id } = this.#system.snapshotOf('proposer').context;
    const { replicated, witnessed } = this.#own;
    const envelope = {
      cluster: this.#clusterId,
      life,
      digest: replicated.digests.latest,
      voted: witnessed.of(id),
      room: isVoter(id) && Number.isFinite(stateLimit.bytes) ? stateLimit.bytes : undefined,
    };
    this.#packets.flush(envelope, replicated.format);
    this.tidyIfDue();
  }

  tick(): void {
    this.server.tick(this.#system.snapshotOf('proposer').context.voters);
    this.payloads.sweep(this.#system);
  }

  tidyIfDue(): void {
    if (!this.payloads.isSweepDue) return;
    this.payloads.sweep(this.#system);
    this.server.trimLog();
  }

  get #hasDiverged(): boolean {
    return this.#system.snapshotOf('recovery').value.agreement === 'diverged';
  }

  get #clusterId(): string | null {
    return this.#system.snapshotOf('recovery').context.own.cluster?.id ?? null;
  }
}
