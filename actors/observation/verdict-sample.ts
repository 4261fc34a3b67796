import type { Abort, Footprint } from '../../machines/certifier/certification.ts';
import type { Field } from '../../machines/certifier/write-history.ts';
import type { BatchId, Slot } from '../../machines/vocabulary.ts';
import type { FieldDescription } from '../memory/describe.ts';
import type { DecodedTransaction, Memory } from '../memory/memory.ts';
import type { Certification } from '../replica/log/replicated-state.ts';
import type { AbortReport, FieldsReport, Tally, TransactionReport } from './report.ts';

const MAX_TALLIES = 64;
const FIELDS_SHOWN = 6;
/** What the memory calls a field whose key it could not find, as in a large collection. */
const UNNAMED = /^field [\da-f]+$/;
const BATCHES_REMEMBERED = 64;

/** What a batch wrote, by the index of the transaction. It holds no values. */
interface Writes {
  slot: Slot;
  batch: BatchId;
  aborted: readonly number[];
  fields: (readonly Field[])[];
}

const isDecoded = (transaction: Footprint): transaction is DecodedTransaction => 'changes' in transaction;

/** Counts all verdicts, and describes the first few commits and the first few aborts of each report. */
export class VerdictSample {
  readonly #memory: Memory;
  readonly #quota: number;
  readonly #recent: Writes[] = [];
  #tallies: Tally[] = [];
  #commits: TransactionReport[] = [];
  #aborts: TransactionReport[] = [];

  constructor(memory: Memory, quota: number) {
    this.#memory = memory;
    this.#quota = quota;
  }

  note(certification: Certification): void {
    const { slot, batch, chains, aborted } = certification;
    const fields: Writes['fields'] = [];
    for (const { transactions } of chains) for (const { writes } of transactions) fields.push(writes);
    if (this.#recent.push({ slot, batch, aborted, fields }) > BATCHES_REMEMBERED) this.#recent.shift();
    this.#count(slot, fields.length - aborted.length, aborted.length);
    if (this.#commits.length < this.#quota || (aborted.length > 0 && this.#aborts.length < this.#quota))
      this.#sample(certification);
  }

  take(): { tallies: Tally[]; transactions: TransactionReport[] } {
    const taken = { tallies: this.#tallies, transactions: [...this.#commits, ...this.#aborts] };
    this.#tallies = [];
    this.#commits = [];
    this.#aborts = [];
    return taken;
  }

  #count(slot: Slot, commits: number, aborts: number): void {
    const tallies = this.#tallies;
    const tally = { first: slot, last: slot, commits, aborts };
    const previous = tallies.at(-1);
    if (previous?.last === slot) absorb(previous, tally);
    else tallies.push(tally);
    const [oldest, next] = tallies;
    if (tallies.length > MAX_TALLIES && oldest && next) tallies.splice(0, 2, absorb(oldest, next));
  }

  #sample({ slot, batch, chains, aborts }: Certification): void {
    let index = 0;
    let abortsPassed = 0;
    for (const { start, transactions } of chains) {
      for (const transaction of transactions) {
        const abort = aborts[abortsPassed]?.index === index ? aborts[abortsPassed++] : undefined;
        const sample = abort ? this.#aborts : this.#commits;
        if (sample.length < this.#quota && isDecoded(transaction))
          sample.push({ slot, batch, index, start, ...this.#describe(transaction, abort) });
        index++;
      }
    }
  }

  #describe(transaction: DecodedTransaction, abort: Abort | undefined) {
    const { reads, writes, readCount, writeCount, losses } = this.#memory.describe(transaction);
    const nameOf = (field: Field): string | null => reads.find((read) => read.field === field)?.name ?? null;
    return {
      attempt: losses + 1,
      reads: listOf(reads, readCount),
      writes: listOf(writes, writeCount),
      abort: abort ? this.#explain(abort, nameOf) : null,
    };
  }

  #explain(abort: Abort, nameOf: (field: Field) => string | null): AbortReport {
    const isConflict = abort.cause === 'conflict';
    return {
      cause: abort.cause,
      field: abort.cause === 'inapplicable' ? null : nameOf(abort.field),
      writtenAt: isConflict ? abort.writtenAt : null,
      winner: isConflict ? this.#writerOf(abort.field, abort.writtenAt) : null,
    };
  }

  #writerOf(field: Field, writtenAt: Slot): AbortReport['winner'] {
    for (const { slot, batch, aborted, fields } of this.#recent) {
      if (slot !== writtenAt) continue;
      const index = fields.findIndex((writes, at) => writes.includes(field) && !aborted.includes(at));
      if (index >= 0) return { slot, batch, index };
    }
    return null;
  }
}

/** Whoever reads a field also reads its object as a whole, which is not worth a mention. Labels come last. */
function listOf(fields: FieldDescription[], total: number): FieldsReport {
  const all = fields.map(({ name }) => name);
  const isOwner = (name: string): boolean =>
    all.some((other) => other.startsWith(name) && /^[.[ ]/.test(other.slice(name.length)));
  const wanted = all.filter((name) => !isOwner(name));
  const names = wanted.filter((name) => !UNNAMED.test(name));
  const rankOf = (name: string): number => Number(name.startsWith('registry'));
  const shown = names.toSorted((a, b) => rankOf(a) - rankOf(b)).slice(0, FIELDS_SHOWN);
  return { names: shown, more: total - all.length + wanted.length - shown.length };
}

function absorb(tally: Tally, later: Tally): Tally {
  tally.last = later.last;
  tally.commits += later.commits;
  tally.aborts += later.aborts;
  return tally;
}
