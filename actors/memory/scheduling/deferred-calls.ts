import type { Slot } from '../../../machines/vocabulary.ts';
import { FieldFilter } from '../heap/fields.ts';
import type { Call } from '../transactions/call.ts';
import type { ContentionClaims } from './contention-claims.ts';

/** Calls that wrote nothing go first. At the head of a chain they see only committed state, and can be answered. */
const byPriority = (a: Call, b: Call): number =>
  Math.sign(a.writes.length) - Math.sign(b.writes.length) || a.sequence - b.sequence;

/** The calls that would lose, or overtake an older one, if they were sent now. See call-scheduler.ts. */
export class DeferredCalls {
  /** Some deferred call can run now. */
  isDue = false;
  readonly #claims: ContentionClaims;
  #calls: Call[] = [];
  /** What this replica's uncertified transactions write. A transaction that read any of it would lose. */
  readonly #uncertified = new FieldFilter();
  /** What deferred calls read. Later calls may not overtake them with a write to it. */
  #wanted = new FieldFilter();

  constructor(claims: ContentionClaims) {
    this.#claims = claims;
  }

  get isEmpty(): boolean {
    return this.#calls.length === 0;
  }

  noteSent({ writes }: Call): void {
    this.#uncertified.addAll(writes);
  }

  noteSettled({ writes }: Call): void {
    this.#uncertified.deleteAll(writes);
  }

  /** Assumes that the body will read and write what it did in its latest attempt. */
  mustWait(call: Call, wanted = this.#wanted): boolean {
    return this.#uncertified.hasAny(call.reads) || wanted.hasAny(call.writes) || this.#claims.holdsBack(call);
  }

  waitsFor({ writes }: Call): boolean {
    return this.#wanted.hasAny(writes);
  }

  add(call: Call): void {
    call.stage = 'waiting';
    this.#calls.push(call);
    this.#reserveReads(call, this.#wanted);
  }

  /** Brings `isDue` up to date, after something that calls waited for has ended. */
  review(): void {
    const wanted = new FieldFilter();
    this.#calls = this.#inOrder();
    this.isDue = this.#calls.some((call) => {
      if (!this.mustWait(call, wanted)) return true;
      this.#reserveReads(call, wanted);
      return false;
    });
    if (!this.isDue) this.#wanted = wanted;
  }

  /** Offers each call whose turn has come to `run`, which returns false to leave it deferred. */
  release(run: (call: Call) => boolean): void {
    const calls = this.#inOrder();
    this.#calls = [];
    this.#wanted = new FieldFilter();
    this.isDue = false;
    for (const call of calls) {
      if (!call.isAnswered && (this.mustWait(call) || !run(call))) this.add(call);
    }
  }

  /** The slot up to which this replica can give up its claims, because no deferred call needs them any more. */
  claimsServedThrough(applied: Slot): Slot {
    let through = applied;
    for (const { losses, lostAt, isAnswered } of this.#calls) {
      if (losses > 0 && !isAnswered) through = Math.min(through, lostAt - 1);
    }
    return through;
  }

  /** A call that gives way to another replica may wait for seconds. It reserves nothing, or others would wait too. */
  #reserveReads(call: Call, wanted: FieldFilter): void {
    if (!this.#claims.holdsBack(call)) wanted.addAll(call.reads);
  }

  #inOrder(): Call[] {
    return this.#calls.filter((call) => !call.isAnswered).sort(byPriority);
  }
}
