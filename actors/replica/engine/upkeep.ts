import { COMMAND_TO_COLLECT, commandToLimit } from '../../../machines/certifier/commands.ts';
import { FIRST_FORMAT } from '../../../machines/format-versions.ts';
import { type BatchId, isVoter, type ReplicaId } from '../../../machines/vocabulary.ts';
import type { ReplicatedMemory } from '../../memory/contract.ts';
import type { ReplicatedState } from '../log/replicated-state.ts';
import type { Envelope } from '../messaging/packet.ts';
import type { ResolvedSettings } from '../resolved-settings.ts';
import type { MachineSystem } from './machine-system.ts';

/** Gives a leader the commands that keep memory in bounds: to end a collection, and to set the state's limit. */
export class Upkeep {
  readonly #settings: ResolvedSettings;
  readonly #system: MachineSystem;
  readonly #replicated: ReplicatedState;
  readonly #memory: ReplicatedMemory;
  /** What each other voter last said that it has room for. */
  readonly #limits = new Map<ReplicaId, number>();

  constructor(
    settings: ResolvedSettings,
    system: MachineSystem,
    replicated: ReplicatedState,
    memory: ReplicatedMemory,
  ) {
    this.#settings = settings;
    this.#system = system;
    this.#replicated = replicated;
    this.#memory = memory;
  }

  noteEnvelope(from: ReplicaId, { cluster, life, room }: Envelope): void {
    // A repeated heartbeat has no envelope of its own, and so says nothing of a limit.
    if (life === undefined) return;
    const own = this.#system.snapshotOf('recovery').context.own.cluster;
    if (isVoter(from) && cluster === own?.id) this.#limits.set(from, room ?? Number.POSITIVE_INFINITY);
  }

  tick(): void {
    if (this.#memory.tick() && this.#mayCommand) this.#propose(COMMAND_TO_COLLECT);
  }

  /** Before slots are opened, so that a new cluster has its limit from its first slot on. */
  reviewLimit(): void {
    if (!this.#mayCommand) return;
    const { stateLimit } = this.#settings;
    const { id, voters } = this.#system.snapshotOf('proposer').context;
    const others = voters.flatMap((voter) => (voter === id ? [] : (this.#limits.get(voter) ?? [])));
    const inForce = this.#memory.size().limitBytes || Number.POSITIVE_INFINITY;
    const wanted = Math.min(stateLimit.bytes, ...others);
    // The limit in force may be that of a voter which is away, and would not survive its return.
    const mayRise = stateLimit.isChosen || others.length >= voters.length - 1;
    if (wanted < inForce || (wanted > inForce && mayRise))
      this.#propose(commandToLimit(Number.isFinite(wanted) ? wanted : 0));
  }

  get #mayCommand(): boolean {
    return this.#replicated.format > FIRST_FORMAT && this.#system.snapshotOf('proposer').value === 'leading';
  }

  #propose(command: BatchId): void {
    this.#system.dispatch({
      type: 'forward',
      from: this.#system.snapshotOf('proposer').context.id,
      batch: command,
      size: 0,
      relayed: false,
    });
  }
}
