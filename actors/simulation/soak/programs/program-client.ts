import { messageOf, OutcomeUnknownError } from '../../../errors.ts';
import { RollbackError } from '../../../memory/api/errors.ts';
import type { Registry, TransactionContext } from '../../../memory/transactions/context.ts';
import type { Stm } from '../../../replica/api/stm.ts';
import { isExcusedByFault } from '../workload.ts';
import { describeCall } from './account.ts';
import { SHARED_KIT } from './kit.ts';
import { itemsOnShelf } from './objects.ts';
import { isCommitting, mustBeFresh, type Program, type Step } from './program.ts';
import { render, renderLabels } from './render.ts';
import type { Item, Scene } from './subject.ts';
import type { ProgramCall, Run, Transcript } from './transcript.ts';

/**
 * The label of a Set to which each writer adds its stamp. Adding different members causes no conflict, so
 * the Set gives the order of commits, and hides no conflict that the library fails to notice.
 */
const ORDER = 'order of programs';
const UNDO = new Error('A nested body throws this to have its writes undone.');

/** Carries a run out of a body that throws. */
class Thrown extends Error {
  readonly run: Run;

  constructor(run: Run) {
    super('A program threw, as it was meant to.');
    this.run = run;
  }
}

/** Runs programs and watchers on one life of a replica, and writes down what they are told. */
export class ProgramClient {
  readonly #name: string;
  readonly #stm: Stm;
  readonly #transcript: Transcript;
  readonly #keepsakes = new Map<number, Item>();
  /** What each watcher was last told. */
  readonly #watched = new Map<Step, string | undefined>();
  /** The state in which the watchers were last told anything. */
  #watchedAt: number | undefined;
  #order: ReadonlySet<number> | undefined;

  constructor(name: string, stm: Stm, transcript: Transcript, selectors: readonly Step[]) {
    this.#name = name;
    this.#stm = stm;
    this.#transcript = transcript;
    for (const selector of selectors) this.#watch(selector);
    this.#watchOrder();
    stm.watch(
      ({ registry }) => itemsOnShelf(registry),
      (items) => {
        for (const item of items) this.#keepsakes.set(item.tag, item);
      },
    );
  }

  get keepsakeTags(): number[] {
    return [...this.#keepsakes.keys()];
  }

  /** Never rejects. */
  async call(program: Program, signal: AbortSignal | undefined): Promise<void> {
    const transcript = this.#transcript;
    const own = this.#position();
    const call = transcript.begin(this.#name, program, mustBeFresh(program) ? transcript.order.length : own);
    const notified: Run[] = [];
    const body = (tx: TransactionContext): Run => this.#runBody(tx, call, notified);
    try {
      call.answer = await this.#stm.atomic(body, { fresh: program.isFresh, signal });
      call.outcome = 'committed';
      if (!isCommitting(call.answer.ending) || program.oddity)
        this.#complain(call, 'that had to fail resolved');
    } catch (error) {
      this.#noteRejection(call, error, signal);
    }
    call.latest = this.#position();
    const expected = call.outcome === 'committed' ? [call.answer] : [];
    if (notified.length !== expected.length || notified[0] !== expected[0])
      this.#complain(call, `had ${notified.length} onCommit callbacks run, or that of another run`);
  }

  /** Writes down the present state and what the watchers last heard. The replica must be running. */
  audit(labels: readonly string[]): void {
    let seen: string[] = [];
    // Unlike `atomic`, this answers before anything else can commit.
    const stop = this.#stm.watch(
      ({ registry }) => renderLabels(this.#sceneOf(registry), labels),
      (rendered) => {
        seen = rendered;
      },
    );
    stop();
    this.#transcript.audits.push({ client: this.#name, position: this.#position(), labels, seen });
    this.#noteTold();
  }

  /** Writes down what the watchers hold, now that all have heard of the state that they were told of. */
  closeSightings(): void {
    const position = this.#watchedAt;
    if (position === undefined) return;
    this.#watchedAt = undefined;
    for (const [selector, seen] of this.#watched)
      this.#transcript.sightings.push({ client: this.#name, selector, position, seen });
  }

  #runBody(tx: TransactionContext, call: ProgramCall, notified: Run[]): Run {
    const { steps, isWriter, oddity } = call.program;
    const scene = this.#sceneOf(tx.registry);
    const run = this.#transcript.addRun(
      call,
      steps.map((step) => this.#runStep(step, scene)),
    );
    tx.onCommit(() => notified.push(run));
    if (isWriter) {
      if (!tx.registry.has(ORDER)) tx.registry.set(ORDER, new Set());
      tx.registry.get<Set<number>>(ORDER)?.add(run.stamp);
    }
    const { ending } = run;
    if (ending === 'retry') tx.retry();
    if (oddity) tx.registry.set('oddity', oddity.create());
    if (ending === 'throw') throw new Thrown(run);
    if (ending === 'rollback') tx.rollback(new Thrown(run));
    return ending === 'commit' ? tx.commit(run) : run;
  }

  #runStep(step: Step, scene: Scene): string {
    let seen = '';
    const body = (): void => {
      seen = render(step.action.run(scene, step), SHARED_KIT);
      if (step.nesting === 'undone') throw UNDO;
    };
    try {
      if (step.nesting) void this.#stm.atomic(body, { fresh: step.nesting === 'fresh' });
      else body();
    } catch (error) {
      if (error !== UNDO) throw error;
    }
    return seen;
  }

  #noteRejection(call: ProgramCall, error: unknown, signal: AbortSignal | undefined): void {
    if (error instanceof OutcomeUnknownError) return;
    const reason = error instanceof RollbackError ? error.reason : error;
    call.outcome = 'failed';
    if (reason instanceof Thrown) call.answer = reason.run;
    else if (!call.program.oddity?.isRefusal(error) && !isExcusedByFault(error, signal))
      this.#complain(call, `rejected with: ${messageOf(error)}`);
  }

  #complain(call: ProgramCall, what: string): void {
    this.#transcript.complaint ??= [`A program ${what}.`, ...describeCall(call)].join('\n');
  }

  #watch(selector: Step): void {
    this.#watched.set(selector, undefined);
    const select = ({ registry }: TransactionContext): string => {
      this.#order ??= registry.get(ORDER);
      return this.#runStep(selector, this.#sceneOf(registry));
    };
    this.#stm.watch(select, (seen) => {
      this.#noteTold();
      this.#watched.set(selector, seen);
    });
  }

  /** Is told of every new state, in which the other watchers must then be up to date too. */
  #watchOrder(): void {
    const select = ({ registry }: TransactionContext): number | undefined => {
      this.#order = registry.get(ORDER);
      return this.#order?.size;
    };
    this.#stm.watch(select, () => this.#noteTold());
  }

  #noteTold(): void {
    const position = this.#position();
    if (position !== this.#watchedAt) this.closeSightings();
    this.#watchedAt = position;
  }

  /** How many programs this replica has applied. Call it outside bodies, where it is not a read. */
  #position(): number {
    const order = this.#order ?? new Set();
    if (order.size > this.#transcript.order.length) this.#transcript.extendOrder(this.#name, [...order]);
    return order.size;
  }

  #sceneOf(registry: Registry): Scene {
    return { registry, kit: SHARED_KIT, keepsake: (tag) => this.#keepsakes.get(tag) };
  }
}
