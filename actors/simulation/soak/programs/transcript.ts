import type { Outcome } from '../history.ts';
import { type Ending, endingOf, type Program, type Step } from './program.ts';

/** One run of a program's body that got through its steps. */
export interface Run {
  call: ProgramCall;
  /** Unique to the run. A writer adds it to the shared order. */
  stamp: number;
  /** What each step returned. */
  seen: string[];
  ending: Ending;
}

/** One call of `atomic`. A position is a number of committed programs, and so names a state. */
export interface ProgramCall {
  number: number;
  client: string;
  program: Program;
  outcome: Outcome;
  runs: number;
  /** The run whose result, rollback or error the caller got. */
  answer: Run | undefined;
  /** The newest state on any replica when it began. Its own commit comes later. */
  begunAfter: number;
  /** The oldest state from which it may be answered without a commit. */
  earliest: number;
  /** The state of its replica when it ended. */
  latest: number;
}

/** What a watcher had last been told while its replica was in some state. */
export interface Sighting {
  client: string;
  selector: Step;
  position: number;
  seen: string | undefined;
}

/** All that a replica held under the labels of the run's subjects. */
export interface Audit {
  client: string;
  position: number;
  labels: readonly string[];
  seen: string[];
}

/** All that the programs of a run were told. */
export class Transcript {
  readonly calls: ProgramCall[] = [];
  /** Indexed by stamp. */
  readonly runs: Run[] = [];
  /** The stamps of the committed runs, as far as any replica has applied them. */
  order: readonly number[] = [];
  readonly sightings: Sighting[] = [];
  readonly audits: Audit[] = [];
  /** What was wrong at once, with no need for a replay. */
  complaint: string | undefined;

  begin(client: string, program: Program, earliest: number): ProgramCall {
    const call: ProgramCall = {
      number: this.calls.length + 1,
      client,
      program,
      outcome: 'unknown',
      runs: 0,
      answer: undefined,
      begunAfter: this.order.length,
      earliest,
      latest: Number.POSITIVE_INFINITY,
    };
    this.calls.push(call);
    return call;
  }

  addRun(call: ProgramCall, seen: string[]): Run {
    const run = { call, stamp: this.runs.length, seen, ending: endingOf(call.program, call.runs++) };
    this.runs.push(run);
    return run;
  }

  extendOrder(client: string, order: readonly number[]): void {
    if (this.order.every((stamp, index) => stamp === order[index])) this.order = order;
    else this.complaint ??= `The order of commits is [${order}] on ${client}, and was [${this.order}].`;
  }

  count(outcome: Outcome): number {
    return this.calls.filter((call) => call.outcome === outcome).length;
  }
}
