import fc from 'fast-check';
import { expect, test } from 'vitest';
import { certify } from '../../../machines/certifier/certification.ts';
import { WriteHistory } from '../../../machines/certifier/write-history.ts';

/**
 * The rule, stated over versions and a log that is never pruned. A transaction may commit only if it read
 * exactly what it would read if it ran at its place in the log. It has to commit if nothing it read was
 * written since its start, other than by committed members of its own chain.
 */
class SerialExecution {
  writes = [];

  versionOf(field, slot = Number.POSITIVE_INFINITY) {
    return this.writes.findLast((write) => write.field === field && write.slot <= slot)?.by;
  }

  judge(chain, position, committed) {
    const { reads, isApplicable } = chain.transactions[position];
    const earlier = chain.transactions.slice(0, position);
    const seen = (field) =>
      earlier.findLast(({ writes }) => writes.includes(field)) ?? this.versionOf(field, chain.start);
    if (!isApplicable || reads.some((field) => seen(field) !== this.versionOf(field))) return 'abort';
    const disturbed = [
      ...this.writes
        .filter(({ slot, by }) => slot > chain.start && !earlier.includes(by))
        .map(({ field }) => field),
      ...earlier.filter((transaction) => !committed.includes(transaction)).flatMap(({ writes }) => writes),
    ];
    return reads.some((field) => disturbed.includes(field)) ? 'either' : 'commit';
  }

  commit(transaction, slot) {
    this.writes.push(...transaction.writes.map((field) => ({ field, slot, by: transaction })));
  }
}

/** Certifies one batch and holds each verdict against the rule. Chains up to `forgotten` may abort needlessly. */
function check(chains, slot, history, serial, forgotten = -1) {
  const applied = [];
  const aborts = certify(chains, slot, history, (next) => next.isApplicable && applied.push(next) > 0);
  const all = chains.flatMap(({ transactions }) => transactions);
  const committed = all.filter((_, at) => !aborts.some(({ index }) => index === at));
  if (applied.length !== committed.length || applied.some((next, at) => next !== committed[at]))
    throw new Error(`Slot ${slot} did not apply exactly its commits, in order: ${JSON.stringify(chains)}`);
  return chains.flatMap((chain) =>
    chain.transactions.map((transaction, position) => {
      const rule = serial.judge(chain, position, committed);
      const verdict = committed.includes(transaction) ? 'commit' : 'abort';
      if (rule !== 'either' && rule !== verdict && !(verdict === 'abort' && chain.start <= forgotten))
        throw new Error(
          `Slot ${slot} should ${rule} ${JSON.stringify(transaction)} in ${JSON.stringify(chains)}`,
        );
      if (verdict === 'commit') serial.commit(transaction, slot);
      return `${rule}: ${verdict}`;
    }),
  );
}

const fieldSets = [[], [1], [2], [1, 2]];
const footprints = fieldSets.flatMap((reads) =>
  fieldSets.map((writes) => ({ reads, writes, isApplicable: true })),
);

/** How a transaction stands to the one before it. */
const placements = ['same chain', 'same batch', 'same slot', 'next slot, stale', 'next slot, fresh'];

function slotsOf(steps) {
  const slots = [[[{ start: 0, transactions: [] }]]];
  for (const [footprint, placement] of steps) {
    const chain = { start: slots.length - (placement === 'next slot, fresh' ? 0 : 1), transactions: [] };
    if (placement === 'same batch') slots.at(-1).at(-1).push(chain);
    if (placement === 'same slot') slots.at(-1).push([chain]);
    if (placement.startsWith('next slot')) slots.push([[chain]]);
    slots
      .at(-1)
      .at(-1)
      .at(-1)
      .transactions.push({ ...footprint });
  }
  return slots;
}

test('every history of three transactions over two fields gets the verdicts of a serial execution', () => {
  const followers = footprints.flatMap((footprint) => placements.map((placement) => [footprint, placement]));
  const outcomes = new Set();
  for (const first of footprints) {
    for (const steps of followers.flatMap((second) =>
      followers.map((third) => [[first, 'same chain'], second, third]),
    )) {
      const [history, serial] = [new WriteHistory(), new SerialExecution()];
      for (const [at, batches] of slotsOf(steps).entries()) {
        for (const chains of batches)
          for (const outcome of check(chains, at + 1, history, serial)) outcomes.add(outcome);
        history.finishSlot(at + 1);
      }
    }
  }
  expect([...outcomes]).toEqual(expect.arrayContaining(['commit: commit', 'abort: abort']));
});

const fields = fc.subarray([1, 2, 3, 4], { maxLength: 2 });
const transaction = fc.record({
  reads: fields,
  writes: fields,
  isApplicable: fc.nat(9).map((roll) => roll > 0),
});
const batch = fc.array(
  fc.record({ lag: fc.nat(9), transactions: fc.array(transaction, { minLength: 1, maxLength: 3 }) }),
  {
    minLength: 1,
    maxLength: 4,
  },
);

/** More fields than the write history keeps in one generation. */
const flood = Array.from({ length: 33_000 }, (_, at) => 100 + at);

function restored(history) {
  const copy = new WriteHistory();
  copy.load(history.save());
  return copy;
}

test('longer histories stay serializable when old writes are forgotten, and across checkpoints', () => {
  const oneInFour = fc.noBias(fc.nat(3)).map((roll) => roll === 0);
  const slot = fc.record({ batch, floods: oneInFour, checkpoints: oneInFour });
  const outcomes = new Set();
  fc.assert(
    fc.property(fc.array(slot, { minLength: 16, maxLength: 16 }), (slots) => {
      const replicas = [0, 1].map(() => ({ history: new WriteHistory(), serial: new SerialExecution() }));
      const floodedAt = [];
      for (const [at, { batch, floods, checkpoints }] of slots.entries()) {
        const chains = batch.map(({ lag, transactions }) => ({
          start: Math.max(0, at - lag),
          transactions: transactions.map((footprint) => ({ ...footprint })),
        }));
        const forgotten = (floodedAt.at(-2) ?? 0) - 1;
        const [plain, restarted] = replicas.map(({ history, serial }) => {
          const verdicts = check(chains, at + 1, history, serial, forgotten);
          if (floods) history.record(flood, at + 1);
          history.finishSlot(at + 1);
          return verdicts;
        });
        expect(restarted).toEqual(plain);
        for (const outcome of plain) outcomes.add(outcome);
        if (floods) floodedAt.push(at + 1);
        if (checkpoints) replicas[1].history = restored(replicas[1].history);
      }
    }),
    { seed: 5, numRuns: 10, endOnFailure: true },
  );
  // Only forgetting makes it abort what could have committed, so this shows that it did forget.
  expect([...outcomes]).toContain('commit: abort');
});
