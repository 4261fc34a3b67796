import type { ReplicaId } from '../../../machines/vocabulary.ts';
import type { TransactionContext } from '../../memory/transactions/context.ts';
import type { SimulatedCluster, SimulatedReplica } from '../cluster.ts';
import type { Random } from '../random.ts';
import { History } from './history.ts';
import { readList } from './lists.ts';
import { perform, type Request, type Response, Workload } from './workload.ts';

const MAX_PENDING_PER_CLIENT = 10;

/** The application on one life of a replica. */
interface Client extends SimulatedReplica {
  name: string;
  pending: number;
  watched: number[] | undefined;
  /** An object that it took off the shelf, and that the cluster has probably freed since. */
  keepsake: object | undefined;
}

/** Runs the list-append workload on every replica of a simulated cluster, and records its history. */
export class Clients {
  readonly history = new History();
  readonly workload: Workload;
  readonly #cluster: SimulatedCluster;
  readonly #random: Random;
  readonly #clients = new Map<ReplicaId, Client>();
  #lives = 0;

  constructor(cluster: SimulatedCluster, width: number) {
    this.#cluster = cluster;
    this.#random = cluster.random.fork();
    this.workload = new Workload(this.#random.fork(), width);
    cluster.bootListeners.add((id, replica) => this.#attach(id, replica));
  }

  /** Starts a burst of calls on one replica. */
  act(): void {
    const random = this.#random;
    const id = random.pick(this.#cluster.ids);
    const client = this.#clients.get(id);
    if (!client?.process.isAlive || client.process.isPaused || client.stm.status().phase === 'failed') return;
    const calls = Math.min(random.pick([1, 1, 1, 2, 5]), MAX_PENDING_PER_CLIENT - client.pending);
    for (let call = 0; call < calls; call++) void this.call(id, this.workload.next());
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

  #clientOf(id: ReplicaId): Client {
    const client = this.#clients.get(id);
    if (!client) throw new RangeError(`Replica ${id} has not been booted.`);
    return client;
  }

  #attach(id: ReplicaId, replica: SimulatedReplica): void {
    const name = `replica ${id}, life ${++this.#lives}`;
    const client: Client = { ...replica, name, pending: 0, watched: undefined, keepsake: undefined };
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
