import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../../actors/errors.ts';
import { Random } from '../../actors/simulation/random.ts';
import { describeAnomaly, findAnomaly } from '../../actors/simulation/soak/checker.ts';
import { type Counters, count } from '../../actors/simulation/soak/counters.ts';
import { History } from '../../actors/simulation/soak/history.ts';
import { type Request, Workload } from '../../actors/simulation/soak/workload.ts';
import type { FailureModel } from '../../machines/vocabulary.ts';
import { type Fault, LINK_FAULTS, PROCESS_FAULTS } from './faults.ts';
import { type Hosts, VOTERS } from './hosts.ts';
import { loopbackHosts } from './loopback-hosts.ts';
import { namespaceHosts } from './namespace-hosts.ts';
import { ProcessCluster, REPLICAS } from './process-cluster.ts';

const CALLERS_PER_REPLICA = 3;
const LISTS_IN_USE = 5;

export interface ChaosOptions {
  /** Chooses the faults and the transactions. Real timing differs from run to run. */
  seed: number;
  seconds: number;
  failureModel: FailureModel;
  namespaces?: boolean;
  /** Faults, and the lulls between them, pass this many times faster. */
  pace?: number;
  log(line: string): void;
  /** Abort it to end the run early. */
  ending?: AbortController;
}

interface ChaosReport {
  failure: string | undefined;
  history: History;
  faults: Counters;
}

/** Runs the list-append workload on real processes under faults, heals them, and checks the history. */
export async function runChaos(options: ChaosOptions): Promise<ChaosReport> {
  const folder = mkdtempSync(join(tmpdir(), 'paxos-stm-chaos-'));
  let hosts: Hosts | undefined;
  try {
    hosts = options.namespaces ? namespaceHosts(folder) : await loopbackHosts();
    options.log(`Seed ${options.seed}: ${options.failureModel} on ${hosts.description}`);
    return await new Chaos(options, hosts, folder).run();
  } finally {
    hosts?.remove();
    rmSync(folder, { recursive: true, force: true });
  }
}

class Chaos {
  readonly #options: ChaosOptions;
  readonly #ending: AbortController;
  readonly #cluster: ProcessCluster;
  readonly #random: Random;
  readonly #workload: Workload;
  readonly #history = new History();
  readonly #faults: Counters = {};
  #startedAtMs = 0;
  #isHealed = false;

  constructor(options: ChaosOptions, hosts: Hosts, folder: string) {
    this.#options = options;
    this.#ending = options.ending ?? new AbortController();
    this.#cluster = new ProcessCluster(hosts, options.failureModel, folder, this.#ending);
    this.#random = new Random(options.seed);
    this.#workload = new Workload(this.#random.fork(), LISTS_IN_USE);
  }

  async run(): Promise<ChaosReport> {
    const failure = await this.#play().catch(messageOf);
    this.#ending.abort();
    await this.#cluster.kill();
    const anomaly = findAnomaly(this.#history.operations);
    return {
      failure: anomaly ? describeAnomaly(anomaly) : failure,
      history: this.#history,
      faults: this.#faults,
    };
  }

  async #play(): Promise<undefined> {
    const cluster = this.#cluster;
    for (const id of REPLICAS) cluster.start(id);
    await cluster.untilServing(REPLICAS);
    this.#startedAtMs = performance.now();
    const callers = Promise.all(
      REPLICAS.flatMap((id) => Array.from({ length: CALLERS_PER_REPLICA }, () => this.#keepCalling(id))),
    ).catch((error) => this.#ending.abort(error));
    await Promise.all([this.#torment(PROCESS_FAULTS, 2000), this.#torment(LINK_FAULTS, 6000)]);
    this.#isHealed = true;
    this.#announce('all faults have ended');

    await cluster.settle('the calls under way', callers);
    await this.#commitOnAll(() => this.#workload.plainAppend());
    await this.#commitOnAll(() => this.#workload.readOfEverything());
    const states = Promise.all(REPLICAS.map((id) => cluster.process(id).ask('state')));
    const finals = await cluster.settle('the state hashes', states);
    const hashes = finals.map((state) => state?.hash);
    if (new Set(hashes).size > 1) throw new Error(`The replicas hold different state: ${hashes.join(', ')}.`);
    const ids = String(VOTERS.map((host) => finals[host].id).sort((a, b) => a - b));
    const lists = finals.map(({ voters }) => String(voters.map(({ id }) => id).sort((a, b) => a - b)));
    if (lists.some((list) => list !== ids))
      throw new Error(`The voters are ${ids}, but the replicas list ${lists.join(' and ')}.`);
  }

  /** Takes the faults in turn, so that even a short run has every kind. */
  async #torment(faults: Record<string, Fault>, longestLullMs: number): Promise<void> {
    const [cluster, random] = [this.#cluster, this.#random.fork()];
    const { pace = 1 } = this.#options;
    do {
      for (const [name, fault] of Object.entries(faults)) {
        await cluster.sleep(random.between(200, longestLullMs) / pace);
        if (this.#isTimeUp && name in this.#faults) return;
        const [other, prefersLeader] = [random.pick(VOTERS), random.chance(0.5)];
        const victim = (prefersLeader ? await cluster.leader() : undefined) ?? other;
        const announce = (what: string): void => this.#announce(what);
        count(this.#faults, name);
        await fault({ cluster, random, victim, durationMs: random.between(300, 2500) / pace, announce });
      }
    } while (!this.#isTimeUp);
  }

  get #isTimeUp(): boolean {
    return performance.now() - this.#startedAtMs > 1000 * this.#options.seconds;
  }

  async #keepCalling(id: number): Promise<void> {
    const random = this.#random.fork();
    while (!this.#isHealed) {
      if (this.#cluster.process(id).isServing) await this.#call(id, this.#workload.next());
      await this.#cluster.sleep(random.between(1, 20));
    }
  }

  async #commitOnAll(draw: () => Request): Promise<void> {
    // A replica that catches up by checkpoint may not learn a verdict.
    const commitOn = async (id: number): Promise<void> => {
      while (!(await this.#call(id, draw()))) await this.#cluster.sleep(20);
    };
    await this.#cluster.settle('a commit on every replica', Promise.all(REPLICAS.map(commitOn)));
  }

  /** Resolves with whether it committed. */
  async #call(id: number, request: Request): Promise<boolean> {
    const process = this.#cluster.process(id);
    const operation = this.#history.begin(process.name, request);
    const response = await process.ask(request);
    if (response) this.#history.end(operation, response.outcome, response.steps);
    if (response?.complaint) throw new Error(`${response.complaint} (${process.name})`);
    return response?.outcome === 'committed';
  }

  #announce(what: string): void {
    const seconds = ((performance.now() - this.#startedAtMs) / 1000).toFixed(1).padStart(6);
    this.#options.log(
      `${seconds} s ${String(this.#history.count('committed')).padStart(7)} committed  ${what}`,
    );
  }
}
