import { caughtBy, mutant } from '../mutant.ts';

export const MUTANTS = caughtBy('test/machines/recovery/faults-during-changes.test.ts', [
  mutant(
    'change-after-unstored-snapshot',
    'A voter answers a new epoch while its stored log has a gap.',
    'actors/replica/storage/checkpointer.ts',
    ['this.#installedBeforeChange = this.#installed;', ''],
  ),
  mutant(
    'needed-checkpoint-not-retried',
    'Votes wait for a checkpoint that has failed.',
    'actors/replica/engine/engine.ts',
    ['this.#retryCheckpointIfVotesWait();', ''],
  ),
  mutant(
    'damaged-joiner-keeps-token',
    'A store that has lost its admission passes for one that never voted.',
    'actors/replica/storage/stable-storage.ts',
    ['stored.body.isJoiner && !damaged', 'stored.body.isJoiner'],
  ),
  mutant(
    'copied-token-joins',
    "Copies of a non-voter's folder join as one voter.",
    'actors/replica/storage/stable-storage.ts',
    ['stored.body.isJoiner && !damaged', '!damaged'],
  ),
  mutant('later-welcome-lapses', 'A second welcome raises what must be learned.', 'machines/acceptor.ts', [
    'Math.min(named, context.mustLearnThrough)',
    'named',
  ]),
  mutant(
    'directory-from-outsider',
    'A replica without a cluster is believed about the voters.',
    'machines/recovery/rules.ts',
    ['peer.cluster !== null && differenceBetween(', 'differenceBetween('],
  ),
]);
