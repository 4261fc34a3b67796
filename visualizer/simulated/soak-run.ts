import type { SimulatedCluster } from '../../actors/simulation/cluster.ts';
import { createSeededRun, type SeededRun } from '../../actors/simulation/soak/seeded-run.ts';
import { describeSetup } from '../../actors/simulation/soak/setup.ts';
import { NO_CALLS, type Scene } from '../model/scene.ts';
import { counted } from '../view/format.ts';
import { Camera } from './camera.ts';
import { type Caption, noteMoment, type Run } from './run.ts';

const BUCKET_MS = 100;
/** Faults last some seconds of simulated time, so a run with a fast network is not slowed to match it. */
const MS_PER_SECOND = 40;

/** The run of `npm run simulate -- --seed N`, step for step. Nobody can act on it, or it would be another. */
export class SoakRun implements Run {
  readonly cluster: SimulatedCluster;
  readonly startMs = 0;
  readonly msPerSecond = MS_PER_SECOND;
  readonly hasTraffic = true;
  readonly moments: number[] = [];
  endMs = Number.POSITIVE_INFINITY;
  caption: Caption;
  readonly #seeded: SeededRun;
  readonly #camera: Camera;
  #faultsTold = 0;

  constructor(seed: number) {
    this.#seeded = createSeededRun(seed);
    const { cluster, setup, finished } = this.#seeded;
    this.cluster = cluster;
    this.#camera = new Camera(cluster, BUCKET_MS);
    this.caption = { say: `Seed ${seed} of the fault simulation: ${describeSetup(setup)}.`, hasNext: true };
    void finished.then(({ failure, faults, steps }) => {
      this.endMs = cluster.scheduler.nowMs;
      const verdict = `Seed ${seed} ${failure ? 'failed' : 'passed'} after ${counted(faults.length, 'fault')} and ${counted(steps, 'step')}.`;
      this.caption = { say: `${verdict} ${failure ?? ''}`.trim(), hasNext: false };
    });
  }

  async step(untilMs: number): Promise<boolean> {
    if (this.caption.hasNext === false || !(await this.cluster.step(untilMs))) return false;
    if (this.#camera.follow()) noteMoment(this.moments, this.cluster);
    const { faults } = this.#seeded;
    if (faults.length > this.#faultsTold) {
      const news = faults.slice(this.#faultsTold);
      const told = news.map(
        ({ description, durationMs }) => `${description}, for ${Math.round(durationMs)} ms`,
      );
      this.#faultsTold = faults.length;
      const say = `Seed ${this.cluster.seed}, fault ${faults.length}: ${told.join('; ')}.`;
      this.caption = { say, hasNext: true };
    }
    return true;
  }

  scene(): Scene {
    return this.#camera.scene(NO_CALLS);
  }
}
