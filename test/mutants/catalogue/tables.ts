import { caughtBy, mutant } from '../mutant.ts';

export const MUTANTS = caughtBy('simulation', [
  mutant(
    'snapshot-drops-evictions',
    'A snapshot leaves out how far sessions were evicted.',
    'actors/replica/log/replicated-state.ts',
    ['      sessions,\n', '      sessions: { ...sessions, evictedThrough: 0 },\n'],
  ),
  mutant(
    'history-never-pruned',
    'The write history is never pruned.',
    'actors/replica/log/replicated-state.ts',
    ['this.#history.finishSlot(slot);', ''],
  ),
  mutant(
    'forgotten-write-ignored',
    'A write that the history has forgotten is no conflict.',
    'machines/certifier/write-history.ts',
    ['+ 1] || this.#forgottenThrough', '+ 1] || 0'],
  ),
  mutant(
    'snapshot-drops-pruning',
    'A snapshot leaves out how far the write history was pruned.',
    'machines/certifier/write-history.ts',
    ['numbers.set([this.#forgottenThrough, ', 'numbers.set([0, '],
  ),
]);
