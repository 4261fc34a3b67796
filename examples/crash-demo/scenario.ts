import { setTimeout as sleep } from 'node:timers/promises';
import { audit, type Check, count, sum } from './audit.ts';
import { ACCOUNTS, TELLERS_PER_PROCESS } from './bank.ts';
import type { Cluster } from './cluster.ts';

export const REPLICAS = [0, 1, 2];
const IN_FLIGHT = REPLICAS.length * TELLERS_PER_PROCESS;
const FAILOVER_LIMIT_MS = 2000;
const OUTAGE_MS = 1500;
const PATIENCE_MS = 60_000;
const POLL_MS = 5;
/** A teller's next transfer may have been decided already. The one after it cannot have been. */
const PROOF_OF_PROGRESS = 2;

export interface Pace {
  warmUpMs: number;
  measureMs: number;
}

const others = (id: number): number[] => REPLICAS.filter((other) => other !== id);

/** What is done to the cluster, step by step. */
export class Scenario {
  readonly #cluster: Cluster;
  readonly #say: (line: string) => void;

  constructor(cluster: Cluster, say: (line: string) => void) {
    this.#cluster = cluster;
    this.#say = say;
  }

  async play(pace: Pace): Promise<{ checks: Check[]; transfersPerSecond: number }> {
    await this.#start(REPLICAS);
    this.#say(`${IN_FLIGHT} transfers at a time are running between ${count(ACCOUNTS)} accounts`);
    const transfersPerSecond = await this.#measure(pace);
    const failover = await this.#killLeader();
    const outage = await this.#killMajority();
    await this.#killAll();
    return { checks: [failover, outage, ...(await this.#audit())], transfersPerSecond };
  }

  async #measure({ warmUpMs, measureMs }: Pace): Promise<number> {
    await sleep(warmUpMs);
    const [before, startMs] = [sum(this.#cluster.acknowledged()), performance.now()];
    await sleep(measureMs);
    return (1000 * (sum(this.#cluster.acknowledged()) - before)) / (performance.now() - startMs);
  }

  async #killLeader(): Promise<Check> {
    const leader = await this.#leader();
    this.#say(`SIGKILL to the leader, replica ${leader}`);
    const killedAtMs = performance.now();
    await this.#cluster.kill(leader);
    await this.#progressOn(others(leader));
    const stallMs = performance.now() - killedAtMs;
    this.#say(`Commits resumed after ${count(stallMs)} ms`);
    await this.#start([leader]);
    const claim = `commits resumed ${count(stallMs)} ms after the leader died (limit ${count(FAILOVER_LIMIT_MS)})`;
    return { holds: stallMs <= FAILOVER_LIMIT_MS, claim };
  }

  async #killMajority(): Promise<Check> {
    const survivor = await this.#leader();
    const victims = others(survivor);
    this.#say(`SIGKILL to replicas ${victims.join(' and ')}; the leader alone must not commit`);
    await this.#cluster.kill(...victims);
    const progress = this.#watchTellers([survivor]);
    await sleep(OUTAGE_MS);
    const hasWaited = progress().every((transfers) => transfers < PROOF_OF_PROGRESS);
    await this.#start(victims.slice(0, 1));
    await this.#progressOn([survivor]);
    this.#say('The transfers that waited have finished');
    await this.#start(victims.slice(1));
    return {
      holds: hasWaited,
      claim: 'with two replicas down commits waited, and finished when one returned',
    };
  }

  async #killAll(): Promise<void> {
    this.#say('SIGKILL to all three at once');
    await this.#cluster.kill(...REPLICAS);
    await this.#start(REPLICAS);
  }

  async #audit(): Promise<Check[]> {
    this.#say('Finishing the last transfers, and reading the books of every replica');
    await Promise.all(REPLICAS.map((id) => this.#cluster.ask(id, 'finish')));
    const books = await Promise.all(REPLICAS.map((id) => this.#cluster.ask(id, 'books')));
    return audit(books, this.#cluster.acknowledged());
  }

  async #start(ids: number[]): Promise<void> {
    for (const id of ids) this.#say(`Starting replica ${id} as process ${this.#cluster.start(id)}`);
    await this.#progressOn(ids);
  }

  #leader(): Promise<number> {
    return eventually('a leader', async () => {
      const [first, ...rest] = await Promise.all(REPLICAS.map((id) => this.#cluster.ask(id, 'leader')));
      return rest.every((leader) => leader === first) ? (first ?? undefined) : undefined;
    });
  }

  /** Waits until every teller of these replicas has committed a transfer that it began after this call. */
  async #progressOn(ids: number[]): Promise<void> {
    const progress = this.#watchTellers(ids);
    await eventually(
      `commits on replica ${ids.join(', ')}`,
      async () => progress().every((transfers) => transfers >= PROOF_OF_PROGRESS) || undefined,
    );
  }

  /** Returns a function that gives each teller's transfers since this call. */
  #watchTellers(ids: number[]): () => number[] {
    const before = this.#cluster.tallyOf(ids);
    return () => this.#cluster.tallyOf(ids).map((transfers, teller) => transfers - (before[teller] ?? 0));
  }
}

async function eventually<Value>(what: string, look: () => Promise<Value | undefined>): Promise<Value> {
  const deadlineMs = performance.now() + PATIENCE_MS;
  while (performance.now() < deadlineMs) {
    const value = await look();
    if (value !== undefined) return value;
    await sleep(POLL_MS);
  }
  throw new Error(`Gave up waiting for ${what} after ${PATIENCE_MS / 1000} s.`);
}
