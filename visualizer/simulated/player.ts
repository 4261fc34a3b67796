import { messageOf } from '../../actors/errors.ts';
import type { Action } from '../model/actions.ts';
import type { Scene } from '../model/scene.ts';
import { Signal } from '../model/signal.ts';
import { BankRun } from './bank-run.ts';
import { MAX_ACTIONS, type Recipe } from './recipe.ts';
import type { Caption, Run } from './run.ts';
import { SoakRun } from './soak-run.ts';

export const SPEEDS = [0.25, 0.5, 1, 2, 4, 16];

/** A new caption slows the run by this factor, for as long as it takes to read. */
const READING_PACE = 0.18;
const READING_MS_PER_CHARACTER = 38;
/** A story hurries through the wait for a timeout. */
const LULL_MS = 30;
const LULL_PACE = 5;
/** Steps look no further for something to happen. */
const LOOKAHEAD_MS = 3000;

export interface Playback {
  recipe: Recipe;
  scene: Scene | undefined;
  caption: Caption | undefined;
  hasTraffic: boolean;
  isPlaying: boolean;
  speed: number;
  startMs: number;
  /** The furthest that this run has been played. */
  reachedMs: number;
  /** Where a seek is heading, while it is under way. */
  seekingMs: number | undefined;
  problem: string | undefined;
}

/** Plays a recipe. Commands take effect one after another, and going back means running it again. */
export class Player {
  readonly state: Signal<Playback>;
  #run: Run | undefined;
  #queue: Promise<void> = Promise.resolve();
  #queued = 0;
  #readingMs = 0;

  constructor(recipe: Recipe) {
    this.state = new Signal<Playback>({
      recipe,
      scene: undefined,
      caption: undefined,
      hasTraffic: false,
      isPlaying: false,
      speed: 1,
      startMs: 0,
      reachedMs: 0,
      seekingMs: undefined,
      problem: undefined,
    });
  }

  /** Plays from the start, or with `atMs` stands still at that time. */
  open(recipe: Recipe, atMs?: number): Promise<void> {
    return this.#enqueue(async () => {
      this.#change({ recipe, reachedMs: 0, isPlaying: false, problem: undefined, seekingMs: atMs });
      await this.#restart();
      if (atMs !== undefined) await this.#advance(atMs);
      this.#change({ isPlaying: atMs === undefined, seekingMs: undefined });
    });
  }

  /** Lets `elapsedMs` of real time pass. Does nothing while an earlier command is still at work. */
  tick(elapsedMs: number): void {
    const { isPlaying, speed } = this.state.value;
    if (!isPlaying || this.#queued > 0) return;
    this.#readingMs -= elapsedMs * speed;
    void this.#withRun((run) => {
      const { caption } = run;
      const durationMs = (elapsedMs / 1000) * run.msPerSecond * speed * this.#paceOf(run);
      return this.#advance(this.#nowMs + durationMs, () => run.caption !== caption);
    });
  }

  /** Stops on a whole millisecond, which a link can name. */
  setPlaying(isPlaying: boolean): Promise<void> {
    return this.#enqueue(async () => {
      await this.#advance(Math.ceil(this.#nowMs));
      this.#change({ isPlaying });
    });
  }

  setSpeed(speed: number): void {
    this.#change({ speed });
  }

  complain(problem: string): void {
    this.#change({ problem });
  }

  /** Of several seeks that wait, as when the slider is dragged, only the last is carried out. */
  seek(toMs: number): Promise<void> {
    this.#change({ seekingMs: toMs, isPlaying: false });
    return this.#enqueue(async () => {
      if (this.state.value.seekingMs !== toMs) return;
      await this.#goTo(toMs, () => this.state.value.seekingMs !== toMs);
      if (this.state.value.seekingMs === toMs) this.#change({ seekingMs: undefined });
    });
  }

  stepForward(): Promise<void> {
    return this.#skipWhile(({ moments }) => moments.length);
  }

  nextCaption(): Promise<void> {
    return this.#skipWhile(({ caption }) => caption);
  }

  stepBack(): Promise<void> {
    return this.#withRun((run) => {
      this.#change({ isPlaying: false });
      return this.#goTo(run.moments.findLast((momentMs) => momentMs < this.#nowMs) ?? 0);
    });
  }

  /** Acting in the past replaces what came after. */
  act(...actions: Action[]): Promise<void> {
    return this.#withRun(async (run) => {
      if (!(run instanceof BankRun)) return;
      await this.#advance(Math.ceil(this.#nowMs));
      const { recipe } = this.state.value;
      const added = actions.map((action) => ({ atMs: this.#nowMs, action }));
      const all = [...recipe.actions.filter(({ atMs }) => atMs <= this.#nowMs), ...added];
      if (all.length > MAX_ACTIONS)
        return this.complain(`A run takes ${MAX_ACTIONS} actions. Start a new one.`);
      run.plan(added);
      await this.#advance(this.#nowMs);
      this.#change({ recipe: { ...recipe, actions: all }, reachedMs: this.#nowMs });
    });
  }

  get #nowMs(): number {
    return this.#run?.cluster.scheduler.nowMs ?? 0;
  }

  #paceOf({ caption, moments }: Run): number {
    if (this.#readingMs > 0) return READING_PACE;
    return caption.hasNext && this.#nowMs - (moments.at(-1) ?? 0) > LULL_MS ? LULL_PACE : 1;
  }

  #skipWhile(markOf: (run: Run) => unknown): Promise<void> {
    return this.#withRun((run) => {
      const mark = markOf(run);
      this.#change({ isPlaying: false });
      return this.#advance(Math.ceil(this.#nowMs) + LOOKAHEAD_MS, () => markOf(run) !== mark);
    });
  }

  async #restart(): Promise<void> {
    this.#run = undefined;
    const { recipe } = this.state.value;
    this.#run = recipe.scenario === 'soak' ? new SoakRun(recipe.seed) : await BankRun.open(recipe);
  }

  async #goTo(toMs: number, isEnough?: () => boolean): Promise<void> {
    if (toMs < this.#nowMs) {
      this.#change({ problem: undefined });
      await this.#restart();
    }
    await this.#advance(toMs, isEnough);
  }

  /** Once `isEnough`, it only finishes the millisecond. */
  async #advance(toMs: number, isEnough?: () => boolean): Promise<void> {
    const run = this.#run;
    if (!run) return;
    let untilMs = Math.min(Math.max(toMs, this.#nowMs), run.endMs);
    while (await run.step(untilMs)) if (isEnough?.()) untilMs = Math.min(untilMs, Math.ceil(this.#nowMs));
  }

  #withRun(command: (run: Run) => Promise<void>): Promise<void> {
    return this.#enqueue(async () => this.#run && command(this.#run));
  }

  #enqueue(command: () => Promise<void>): Promise<void> {
    this.#queued++;
    this.#queue = this.#queue
      .then(command)
      .catch((error) => this.#change({ problem: messageOf(error), isPlaying: false, seekingMs: undefined }))
      .then(() => {
        this.#queued--;
        if (this.#run) this.#show(this.#run);
      });
    return this.#queue;
  }

  #show(run: Run): void {
    const { caption, hasTraffic, startMs, endMs } = run;
    const before = this.state.value;
    if (caption !== before.caption)
      this.#readingMs = caption.progress ? caption.say.length * READING_MS_PER_CHARACTER : 0;
    this.#change({
      scene: run.scene(),
      caption,
      hasTraffic,
      startMs,
      reachedMs: Math.max(before.reachedMs, this.#nowMs),
      isPlaying: before.isPlaying && this.#nowMs < endMs,
    });
  }

  #change(changes: Partial<Playback>): void {
    this.state.set({ ...this.state.value, ...changes });
  }
}
