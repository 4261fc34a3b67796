import { FIRST_FORMAT } from '../../../machines/format-versions.ts';
import { isVoter, type ReplicaId, type Slot } from '../../../machines/vocabulary.ts';
import { messageOf } from '../../errors.ts';
import { replicaOf } from '../../replica/api/stm.ts';
import { SimulatedCluster } from '../cluster.ts';
import { CALM_NETWORK } from '../network.ts';
import { Clients } from './clients.ts';
import { type Counters, count, countPrograms, countRarePaths, faultCounter } from './counters.ts';
import { Endurance } from './endurance.ts';
import { isAppend, type Outcome } from './history.ts';
import { type FaultRecord, Nemesis } from './nemesis.ts';
import { drawSetup, type Setup } from './setup.ts';
import type { Request, Response } from './workload.ts';

const FAULTY_PHASE_MS = 2200;
/** How long a cluster without faults may take over any one thing. */
const PATIENCE_MS = 30_000;
const POLL_MS = 20;
/** How long a cluster that need not make progress is watched for making wrong progress. */
const STRANDED_PHASE_MS = 1500;

export interface Report {
  seed: number;
  setup: Setup;
  /** What went wrong, if anything did. */
  failure: string | undefined;
  faults: readonly FaultRecord[];
  counters: Counters;
  calls: Record<Outcome, number>;
  /** False if a majority lost its memory, so that only safety was checked. */
  wasProgressDemanded: boolean;
  steps: number;
  simulatedMs: number;
}

/** A run that has not begun. Whoever calls `cluster.step()` drives it, and always through the same states. */
export interface SeededRun {
  cluster: SimulatedCluster;
  setup: Setup;
  /** Grows as faults strike. */
  faults: readonly FaultRecord[];
  /** Resolves when the run has passed or failed, and never rejects. `step` throws at a broken invariant. */
  finished: Promise<Report>;
}

/** Sets up the run of `npm run simulate -- --seed N`: brief faults, a healed phase, perhaps lasting faults, then the checks. */
export function createSeededRun(seed: number): SeededRun {
  const script = new Script(drawSetup(seed));
  const { cluster, setup, nemesis } = script;
  return { cluster, setup, faults: nemesis.log, finished: script.play() };
}

/** Drives the run of a seed to its end. */
export async function runSeed(seed: number): Promise<Report> {
  const script = new Script(drawSetup(seed));
  let report: Report | undefined;
  void script.play().then((result) => {
    report = result;
  });
  try {
    while (!report) await script.cluster.step();
    return report;
  } catch (error) {
    return script.report(messageOf(error));
  }
}

class Script {
  readonly setup: Setup;
  readonly cluster: SimulatedCluster;
  readonly nemesis: Nemesis;
  readonly #clients: Clients;
  readonly #counters: Counters;
  readonly #hashes = new Map<Slot, string>();

  constructor(setup: Setup) {
    this.setup = setup;
    this.cluster = new SimulatedCluster(setup.cluster, setup.tableSizes);
    this.nemesis = new Nemesis(this.cluster, setup.nemesis);
    this.#clients = new Clients(this.cluster, setup.width);
    this.#counters = countRarePaths(this.cluster);
  }

  async play(): Promise<Report> {
    try {
      await this.#sleep(0);
      await this.#found();
      await this.#suffer();
      this.nemesis.heal();
      this.cluster.network.faults = CALM_NETWORK;
      await this.#waitFor(() =>
        this.nemesis.isProgressPromised ? this.nemesis.operator.tidyUp() : undefined,
      );
      if (this.nemesis.isProgressPromised) await this.#recover();
      else await this.#work(STRANDED_PHASE_MS);
      this.#clients.audit();
      return this.report(undefined);
    } catch (error) {
      return this.report(messageOf(error));
    }
  }

  report(failure: string | undefined): Report {
    const { cluster, setup, nemesis } = this;
    const counters = { ...this.#counters };
    for (const { name } of nemesis.log) count(counters, faultCounter(name));
    countPrograms(counters, this.#clients.programs.transcript);
    return {
      seed: cluster.seed,
      setup,
      failure: this.#clients.findWrongAnswer() ?? failure,
      faults: nemesis.log,
      counters,
      calls: this.#clients.countCalls(),
      wasProgressDemanded: nemesis.isProgressPromised,
      steps: cluster.scheduler.steps,
      simulatedMs: cluster.scheduler.nowMs,
    };
  }

  async #found(): Promise<void> {
    const { cluster, setup } = this;
    for (const id of cluster.ids) cluster.boot(id, id === setup.formatHolder ? { format: FIRST_FORMAT } : {});
    const ballast = (): number[] => Array.from({ length: setup.ballast }, (_, index) => index);
    // A crash may cut this short, and the run is as good without it.
    if (setup.ballast > 0)
      cluster
        .stm(0)
        .shared('ballast', ballast)
        .catch(() => undefined);
    if (!setup.strikesEarly) await this.#waitForAll('start', (id) => this.#isRunning(id));
  }

  async #suffer(): Promise<void> {
    this.nemesis.start();
    await this.#work(FAULTY_PHASE_MS);
  }

  async #work(durationMs: number): Promise<void> {
    const { scheduler, random } = this.cluster;
    for (const untilMs = scheduler.nowMs + durationMs; scheduler.nowMs < untilMs; ) {
      // Close calls on different replicas are what conflicts are made of.
      await this.#sleep(random.between(0, random.chance(0.5) ? 3 : 4 * this.setup.thinkMs));
      this.#clients.act();
      if (random.chance(0.05)) this.#compareStates();
    }
    this.#compareStates();
  }

  async #recover(): Promise<void> {
    const clients = this.#clients;
    await this.#waitUntilIdle();
    const { length } = this.cluster.invariants.epochs.votersOf();
    if (length >= 3 && length <= 5) await this.#endure();
    const copied = this.nemesis.survivors.filter(isVoter)[(this.setup.oldCopyOf ?? Number.NaN) % length];
    if (length >= 3 && copied !== undefined) await this.#putBackOldCopy(copied);
    await this.#commitOnAll(() => clients.workload.plainAppend());
    const [last] = await this.#commitOnAll(() => clients.workload.readOfEverything());
    const [firstList] = last?.steps ?? [];
    const expected = firstList && !isAppend(firstList) ? firstList.items.join() : undefined;
    await this.#waitForAll('tell its watcher', (id) => clients.watchedBy(id)?.join() === expected);
    await this.#waitForAll('catch up', (id) => this.#appliedBy(id) >= this.cluster.invariants.decided);
    this.#compareStates();
  }

  async #endure(): Promise<void> {
    const { cluster, setup, nemesis } = this;
    const endurance = new Endurance(cluster, setup.cluster.suspectMs, nemesis.log);
    for (const name of setup.lastingFaults) {
      // Late packets and slow writes of the earlier faults must not count against the healthy majority.
      // Whether a leader resigns also depends on earlier pauses, which voters remember for five timeouts.
      await this.#sleep((name === 'pausingVoter' ? 5 : 2) * setup.cluster.suspectMs);
      // After a slow slot a leader allows the next one more time, so a quick one goes first.
      await this.#commitOnAll(() => this.#clients.workload.plainAppend());
      await endurance.endure(name, () => this.#clients.act());
      await this.#waitUntilIdle();
    }
  }

  /** Only without other faults, since a voter that no peer can warn is beyond the promise. */
  async #putBackOldCopy(id: ReplicaId): Promise<void> {
    const { cluster, setup } = this;
    await this.#sleep(2 * setup.cluster.suspectMs);
    const copy = new Map(cluster.disk(id).records);
    await this.#commitOnAll(() => this.#clients.workload.plainAppend());
    await this.#sleep(setup.cluster.suspectMs);
    cluster.wipe(id);
    for (const [key, record] of copy) cluster.disk(id).records.set(key, record);
    cluster.boot(id);
    await this.#waitUntilIdle();
  }

  #waitUntilIdle(): Promise<void> {
    return this.#waitForAll('recover', (id) => this.#isRunning(id) && this.#clients.isIdle(id));
  }

  /** A replica that catches up by checkpoint may not learn a verdict, and then gets a new request. */
  async #commitOnAll(draw: () => Request): Promise<Response[]> {
    const responses = new Map<ReplicaId, Response>();
    await this.#waitForAll('commit', (id) => {
      if (responses.get(id)?.outcome === 'committed') return true;
      if (this.#clients.isIdle(id))
        void this.#clients.call(id, draw()).then((response) => responses.set(id, response));
      return false;
    });
    return [...responses.values()];
  }

  #waitForAll(goal: string, hasReached: (id: ReplicaId) => boolean): Promise<void> {
    return this.#waitFor(() => {
      const [late] = this.nemesis.survivors.filter((id) => !hasReached(id));
      return late === undefined ? undefined : `replica ${late} did not ${goal}`;
    });
  }

  async #waitFor(findDelay: () => string | undefined): Promise<void> {
    const { cluster } = this;
    const untilMs = cluster.scheduler.nowMs + PATIENCE_MS;
    for (;;) {
      const delay = findDelay();
      if (delay === undefined) return;
      if (cluster.scheduler.nowMs > untilMs) {
        const states = cluster.ids.map((id) => `\n  ${this.#describe(id)}`).join('');
        throw new Error(`No progress: ${delay} within ${PATIENCE_MS} ms.${states}`);
      }
      await this.#sleep(POLL_MS);
    }
  }

  #compareStates(): void {
    for (const id of this.cluster.ids.filter((id) => this.cluster.isUp(id))) {
      const [slot, hash] = [this.#appliedBy(id), this.cluster.stm(id).stateHash()];
      if ((this.#hashes.get(slot) ?? hash) !== hash)
        throw new Error(`Replica ${id} holds another state after slot ${slot} than a replica before it.`);
      this.#hashes.set(slot, hash);
    }
  }

  #describe(id: ReplicaId): string {
    const { id: voter, voters, phase, role, ballot, applied, reason } = this.cluster.stm(id).status();
    return `${id}: id ${voter} among [${voters.map((other) => other.id)}], ${phase}, ${role}, ballot ${ballot}, slot ${applied}. ${reason ?? ''}`;
  }

  #isRunning(id: ReplicaId): boolean {
    return this.cluster.stm(id).status().phase === 'running';
  }

  #appliedBy(id: ReplicaId): Slot {
    return replicaOf(this.cluster.stm(id)).engine.replicated.applied;
  }

  async #sleep(delayMs: number): Promise<void> {
    await this.cluster.scheduler.sleep(delayMs);
    const { violation } = this.cluster.invariants;
    if (violation) throw new Error(violation);
  }
}
