import { messageOf } from '../../actors/errors.ts';
import { SimulatedCluster } from '../../actors/simulation/cluster.ts';
import type { ReplicaId } from '../../machines/vocabulary.ts';
import { type Action, MAX_REPLICAS } from '../model/actions.ts';
import { nameOf, type Scene } from '../model/scene.ts';
import { Bank } from './bank.ts';
import { Camera } from './camera.ts';
import type { Recipe, TimedAction } from './recipe.ts';
import { type Caption, noteMoment, type Run } from './run.ts';
import type { Beat, Cue, Scenario } from './scenario.ts';
import { SCENARIOS } from './scenarios.ts';

/** A wide-area network and a slow disk: against these, heartbeats are rare enough not to fill the picture. */
const TIMING = { heartbeatMs: 150, suspectMs: 600, network: { delayMs: [20, 26] } } as const;
const SYNC_MS = [7, 11] as const;
const BUCKET_MS = 100;
const LENGTH_MS = 60_000;
const SANDBOX_WARM_UP_MS = 2000;

const SANDBOX_CAPTION: Caption = {
  say: 'Real replicas, running in this page in slow motion. Crash one, click a link to cut it, click a message to open it, or pick a scenario.',
};

/** The sandbox or a scenario: the bank, a scenario's beats if it has any, and what the person did. */
export class BankRun implements Run {
  readonly cluster: SimulatedCluster;
  readonly msPerSecond = 22;
  readonly moments: number[] = [];
  startMs = 0;
  caption = SANDBOX_CAPTION;
  readonly #bank: Bank;
  readonly #camera: Camera;
  #agenda: TimedAction[] = [];
  #beats: Beat[] = [];
  #beatsPlayed = 0;
  #lastBeatMs = 0;

  private constructor({ seed, voters, failureModel }: Recipe, scenario: Scenario | undefined) {
    this.cluster = new SimulatedCluster({ ...TIMING, seed, voters, failureModel, ...scenario?.options });
    for (const id of this.cluster.ids) this.cluster.disk(id).syncMs = SYNC_MS;
    this.#bank = new Bank(this.cluster);
    this.#camera = new Camera(this.cluster, BUCKET_MS);
  }

  static async open(recipe: Recipe): Promise<BankRun> {
    const name = recipe.scenario;
    const scenario = name === 'sandbox' || name === 'soak' ? undefined : SCENARIOS[name];
    const run = new BankRun(recipe, scenario);
    await run.#prepare(scenario);
    run.#agenda = [...recipe.actions];
    return run;
  }

  get endMs(): number {
    return this.startMs + LENGTH_MS;
  }

  get hasTraffic(): boolean {
    return this.#bank.hasTraffic;
  }

  /** Replaces what was planned with actions that are not before the present. */
  plan(actions: readonly TimedAction[]): void {
    this.#agenda = [...actions];
  }

  /** An action comes after every task of its millisecond, so that its time alone says where it belongs. */
  async step(untilMs: number): Promise<boolean> {
    const [next] = this.#agenda;
    const isDue = next !== undefined && next.atMs <= untilMs;
    if (!(await this.cluster.step(isDue ? next.atMs : untilMs))) {
      if (!isDue) return false;
      this.#agenda.shift();
      await this.#perform(next.action);
    }
    this.#film();
    await this.#playBeat();
    return true;
  }

  scene(): Scene {
    return this.#camera.scene(this.#bank.pending);
  }

  async #prepare(scenario: Scenario | undefined): Promise<void> {
    const { cluster } = this;
    const bank = this.#bank;
    const runFor = async (durationMs: number): Promise<void> => {
      const untilMs = Math.ceil(cluster.scheduler.nowMs + durationMs);
      while (await this.step(untilMs));
    };
    for (const id of cluster.ids) cluster.boot(id);
    this.#film();
    let isOpen = false;
    void bank.open(0).then(() => {
      isOpen = true;
    });
    while (!isOpen) await runFor(TIMING.heartbeatMs);
    await runFor(TIMING.heartbeatMs);
    for (let count = 0; count < (scenario?.warmUps ?? 0); count++) {
      bank.transfer(count % cluster.voters.length, count % 2, (count + 1) % 2, 10);
      await runFor(TIMING.heartbeatMs);
    }
    bank.setTraffic(!scenario);
    if (!scenario) await runFor(SANDBOX_WARM_UP_MS);
    // The sandbox opens on something that moves.
    while (!scenario && !this.#cue().inFlight('accept')) await runFor(1);
    this.startMs = cluster.scheduler.nowMs;
    const leader = cluster.leader() ?? 0;
    const [a = 0, b = 0] = cluster.voters.filter((id) => id !== leader);
    this.#beats = scenario?.beats({ leader, a, b }) ?? [];
    await this.#playBeat();
    await runFor(0);
  }

  #film(): void {
    if (this.#camera.follow()) noteMoment(this.moments, this.cluster);
  }

  async #playBeat(): Promise<void> {
    const beat = this.#beats[this.#beatsPlayed];
    const { scheduler } = this.cluster;
    // The player stops only on whole milliseconds, so it would skip the first of two captions within one.
    if (!beat || scheduler.nowMs <= Math.ceil(this.#lastBeatMs)) return;
    if (beat.when?.(this.#cue()) === false) return;
    this.#lastBeatMs = scheduler.nowMs;
    scheduler.after(1, () => undefined);
    const progress = { number: ++this.#beatsPlayed, total: this.#beats.length };
    this.caption = {
      say: beat.say,
      show: beat.show ?? this.caption.show,
      progress,
      hasNext: progress.number < progress.total,
    };
    for (const action of beat.act ?? []) await this.#perform(action);
    noteMoment(this.moments, this.cluster);
  }

  #cue(): Cue {
    const { cluster } = this;
    return {
      cluster,
      waitedMs: cluster.scheduler.nowMs - this.#lastBeatMs,
      isIdle: this.#bank.pending.length === 0,
      inFlight: (type, from) =>
        [...cluster.network.flights].some(
          (flight) => (from ?? flight.from) === flight.from && flight.carries(type),
        ),
    };
  }

  async #perform(action: Action): Promise<void> {
    this.#apply(action);
    await this.cluster.scheduler.flush();
    this.#camera.invalidate();
    this.#film();
    noteMoment(this.moments, this.cluster);
  }

  #join(): void {
    const { cluster } = this;
    if (cluster.ids.length < MAX_REPLICAS) cluster.disk(cluster.join()).syncMs = SYNC_MS;
  }

  /** Asks the leader, or without one any voter that runs. A refusal becomes the caption. */
  #remove(machine: ReplicaId): void {
    const { cluster } = this;
    const refuse = (why: string): void => {
      this.caption = { ...this.caption, say: `Removing ${nameOf(machine)}: ${why}` };
    };
    const runs = (id: ReplicaId): boolean => cluster.isUp(id) && cluster.stm(id).status().phase === 'running';
    const asked = cluster.leader() ?? cluster.voters.find(runs);
    if (asked === undefined) {
      refuse('No voter is running that could be asked.');
      return;
    }
    const stm = cluster.stm(asked);
    const voter = stm.status().voters.find(({ address }) => address === cluster.addressOf(machine));
    if (voter) stm.removeVoter(voter.id).catch((error) => refuse(messageOf(error)));
    else refuse('It is not a voter.');
  }

  #apply(action: Action): unknown {
    const { cluster } = this;
    // A link may name a replica before the moment at which it joins.
    const [kind, subject = 0] = action;
    if (kind !== 'drop' && subject >= cluster.ids.length) return undefined;
    switch (action[0]) {
      case 'join':
        return this.#join();
      case 'remove':
        return this.#remove(action[1]);
      case 'crash':
        return cluster.crash(action[1]);
      case 'restart':
        return cluster.boot(action[1]);
      case 'wipe':
        cluster.wipe(action[1]);
        return this.#camera.forgetReplica(action[1]);
      case 'checkpoint':
        // A replica that is down or crashes meanwhile takes none, as the log then shows.
        return cluster
          .stm(action[1])
          .commit()
          .catch(() => undefined);
      case 'cut':
      case 'mend':
        return cluster.network[action[0]](action[1], action[2]);
      case 'drop': {
        const flight = this.#camera.flightOf(action[1]);
        return flight && cluster.network.flights.delete(flight);
      }
      case 'transfer':
        return this.#bank.transfer(action[1], action[2], action[3], action[4]);
      case 'traffic':
        return this.#bank.setTraffic(action[1] === 1);
    }
  }
}
