import type { ReplicaId } from '../../../machines/vocabulary.ts';
import type { TransactionContext } from '../../memory/transactions/context.ts';
import type { SimulatedCluster, SimulatedReplica } from '../cluster.ts';
import type { Random } from '../random.ts';
import { describeAnomaly, findAnomaly } from './checker.ts';
import { History, type Outcome } from './history.ts';
import { readList } from './lists.ts';
import type { ProgramClient } from './programs/program-client.ts';
import { Programs } from './programs/programs.ts';
import { perform, type Request, type Response, Workload } from './workload.ts';

const MAX_PENDING_PER_CLIENT = 10;

/** The application on one life of a replica. */
interface Client extends SimulatedReplica {
  name: string;
  pending: number;
  watched: number[] | undefined;
  /** An object that it took off the shelf, and that the cluster has probably freed since. */
  keepsake: object | undefined;
  programs: ProgramClient;
}

/** Runs appends to lists and programs on every replica of a simulated cluster, and checks their answers. */
export class Clients {
  readonly history = new History();
  readonly workload: Workload;
  readonly programs: Programs;
  readonly #cluster: SimulatedCluster;
  readonly #random: Random;
  readonly #clients = new Map<ReplicaId, Client>();
  /** The share of bursts that are programs. */
  readonly #programShare: number;
  #lives = 0;

  constructor(cluster: SimulatedCluster, width: number) {
    this.#cluster = cluster;
    this.#random = cluster.random.fork();
    this.workload = new Workload(this.#random.fork(), width);
    this.programs = new Programs(this.#random.fork());
    this.#programShare = this.#random.pick([0.3, 0.5, 0.7]);
    cluster.bootListeners.add((id, replica) => this.#attach(id, replica));
  }

  /** Starts a burst of calls. */
  act(): void {
    const random = this.#random;
    const id = random.pick(this.#cluster.ids);
    const client = this.#activeClient(id);
    if (!client) return;
    if (random.chance(this.#programShare)) this.#startPrograms(id);
    else this.#startListCalls(id, client);
    if (random.chance(0.15)) this.#juggle(client);
    if (random.chance(0.03)) client.stm.commit().catch(() => undefined);
  }

  async call(id: ReplicaId, request: Request): Promise<Response> {
    const client = this.#clientOf(id);
    const operation = this.history.begin(client.name, request);
    client.pending++;
    const response = await perform(client.stm, request, this.#signalAfter(request.timeoutMs));
    client.pending--;
    this.history.end(operation, response.outcome, response.steps);
    if (response.complaint) this.#cluster.invariants.violation ??= `${response.complaint} (${client.name})`;
    return response;
  }

  isIdle(id: ReplicaId): boolean {
    return this.#clientOf(id).pending === 0;
  }

  /** What a watcher of the first list has last been told. */
  watchedBy(id: ReplicaId): number[] | undefined {
    return this.#clientOf(id).watched;
  }

  /** Writes down the state of each running replica, for `findWrongAnswer` to compare with the plain twin. */
  audit(): void {
    for (const { process, stm, programs } of this.#clients.values()) {
      if (process.isAlive && stm.status().phase === 'running') this.programs.audit(programs);
    }
  }

  /** Describes something that callers were told and that no serial order explains, if there is any. */
  findWrongAnswer(): string | undefined {
    const anomaly = findAnomaly(this.history.operations);
    return anomaly ? describeAnomaly(anomaly) : this.programs.findMismatch();
  }

  countCalls(): Record<Outcome, number> {
    const count = (outcome: Outcome): number =>
      this.history.count(outcome) + this.programs.transcript.count(outcome);
    return { committed: count('committed'), failed: count('failed'), unknown: count('unknown') };
  }

  #activeClient(id: ReplicaId): Client | undefined {
    const client = this.#clients.get(id);
    const isActive = client?.process.isAlive && !client.process.isPaused;
    return isActive && client.stm.status().phase !== 'failed' ? client : undefined;
  }

  #startListCalls(id: ReplicaId, client: Client): void {
    const calls = Math.min(this.#random.pick([1, 1, 1, 2, 5]), MAX_PENDING_PER_CLIENT - client.pending);
    for (let call = 0; call < calls; call++) void this.call(id, this.workload.next());
  }

  /** Programs on one subject, all at once: on one replica they share a batch, and on several they race. */
  #startPrograms(first: ReplicaId): void {
    const random = this.#random;
    const { source } = this.programs;
    const focus = source.nextFocus();
    for (let left = random.pick([1, 2, 3, 3, 5]); left > 0; left--) {
      const id = random.chance(0.3) ? first : random.pick(this.#cluster.ids);
      const client = this.#activeClient(id);
      if (!client || client.pending >= MAX_PENDING_PER_CLIENT) continue;
      const program = source.next(focus, client.programs.keepsakeTags);
      client.pending++;
      void client.programs.call(program, this.#signalAfter(program.timeoutMs)).then(() => client.pending--);
      // If the odd value spoils a batch, this call is in it too.
      if (program.oddity) void this.call(id, this.workload.plainAppend());
    }
  }

  #clientOf(id: ReplicaId): Client {
    const client = this.#clients.get(id);
    if (!client) throw new RangeError(`Replica ${id} has not been booted.`);
    return client;
  }

  #attach(id: ReplicaId, replica: SimulatedReplica): void {
    const name = `replica ${id}, life ${++this.#lives}`;
    const programs = this.programs.addClient(name, replica.stm);
    const client: Client = {
      ...replica,
      name,
      pending: 0,
      watched: undefined,
      keepsake: undefined,
      programs,
    };
    this.#clients.set(id, client);
    replica.stm.watch(
      ({ registry }) => readList(registry, this.workload.firstKey),
      (items) => {
        client.watched = items;
      },
    );
  }

  #signalAfter(timeoutMs: number | null): AbortSignal | undefined {
    if (timeoutMs === null) return undefined;
    const controller = new AbortController();
    this.#cluster.scheduler.after(timeoutMs, () => controller.abort('timed out'));
    return controller.signal;
  }

  /** Swaps an object that has been freed back in. Equal states and verdicts everywhere are its check. */
  #juggle(client: Client): void {
    const swap = ({ registry }: TransactionContext): object | undefined => {
      const taken = registry.get<{ moves: number[] }>('shelf');
      taken?.moves.push(taken.moves.length);
      registry.set('shelf', client.keepsake ?? { moves: [] });
      return taken;
    };
    client.pending++;
    client.stm
      .atomic(swap)
      .then((taken) => Object.assign(client, { keepsake: taken }))
      .catch(() => undefined)
      .finally(() => client.pending--);
  }
}
