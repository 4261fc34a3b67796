import { caughtBy, mutant } from '../mutant.ts';

const SCHEDULER = 'actors/memory/scheduling/call-scheduler.ts';
const COPY_CACHE = 'actors/memory/copies/copy-cache.ts';

export const MUTANTS = [
  ...caughtBy('test/actors/memory/scheduling/fresh.test.ts', [
    mutant(
      'stale-answer-stands',
      'A fresh call keeps the answer that it had before it caught up.',
      SCHEDULER,
      ['writeCount === this.wakeups.writeCount', 'writeCount <= this.wakeups.writeCount'],
    ),
  ]),
  ...caughtBy('test/actors/memory/api/changing-classes.test.ts', [
    mutant(
      'default-never-stored',
      'A change to a default stays on its replica.',
      'actors/memory/handles/defaults.ts',
      ['if (present === ABSENT) write(instance, key, root);', 'if (present === ABSENT) return;'],
    ),
    mutant('migration-repeats', 'A migration is not noted as run.', 'actors/memory/api/migrations.ts', [
      'names.add(name);',
      '',
    ]),
  ]),
  ...caughtBy('test/actors/memory/copies/snapshot-of.test.ts', [
    mutant('snapshot-misses-checkpoint', 'Snapshots from before a checkpoint count as current.', COPY_CACHE, [
      'this.#resetCount++;',
      '',
    ]),
  ]),
];
