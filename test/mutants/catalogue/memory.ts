import { caughtBy, mutant } from '../mutant.ts';

const COLLECTION = 'actors/memory/collection';
const UPKEEP = 'actors/replica/engine/upkeep.ts';
const SNAPSHOT = 'actors/memory/format/snapshot.ts';

export const MUTANTS = [
  ...caughtBy('test/actors/memory/collection/weights.test.ts', [
    mutant(
      'garbage-paced-by-count',
      'Large values do not hasten a collection.',
      `${COLLECTION}/collector.ts`,
      ['if (format === FIRST_FORMAT) return units;', 'if (format >= FIRST_FORMAT) return units;'],
    ),
    mutant('pacing-ungated', 'Format 1 frees sooner than release 1 does.', `${COLLECTION}/collector.ts`, [
      'if (format === FIRST_FORMAT) return units;',
      '',
    ]),
    mutant('snapshot-drops-limit', "A snapshot leaves out the state's limit.", SNAPSHOT, [
      'writer.float(limit.bytes);',
      'writer.float(0);',
    ]),
    mutant('reader-keeps-copies', 'A slow checkpoint keeps all that is replaced on a full heap.', SNAPSHOT, [
      'if (!limit.isSet) return;',
      'if (limit.isSet) return;',
    ]),
  ]),
  ...caughtBy('test/actors/memory/format/snapshots.test.ts', [
    mutant(
      'two-states-on-heap',
      'A snapshot is decoded while the old state is still on the heap.',
      'actors/memory/format/snapshot-loader.ts',
      ['if (comesBack) cell.replaceContent(NO_CONTENT);', ''],
    ),
  ]),
  ...caughtBy('test/actors/replica/engine/state-size.test.ts', [
    mutant('idle-garbage-stays', 'Garbage is freed only by later writes.', UPKEEP, [
      'this.#propose(COMMAND_TO_COLLECT);',
      'void COMMAND_TO_COLLECT;',
    ]),
    mutant(
      'large-checkpoint-kept',
      'Checkpoints stay large after deletions.',
      'actors/replica/storage/stale-checkpoints.ts',
      ['+ this.#slackBytes) return true;', '+ this.#slackBytes) return false;'],
    ),
    mutant('limit-unenforced', 'The state grows past its limit.', `${COLLECTION}/demand.ts`, [
      'if (!limit.isSet) return true;',
      'if (limit.isSet) return true;',
    ]),
    mutant(
      'full-state-stuck',
      'A full state refuses to have an object replaced.',
      `${COLLECTION}/size-limit.ts`,
      [
        'droppedBytes === bytes ? weight <= this.ceilingBytes : weight + bytes - droppedBytes <= this.bytes',
        'weight + droppedBytes <= 0',
      ],
    ),
    mutant('smallest-heap-ignored', "The limit follows from the leader's heap alone.", UPKEEP, [
      'Math.min(stateLimit.bytes, ...others)',
      'stateLimit.bytes',
    ]),
    mutant(
      'growth-unannounced',
      'Nothing warns of a nearly full state.',
      'actors/replica/engine/state-limit.ts',
      ['const WARNED_SHARES = [0.8, 0.95];', 'const WARNED_SHARES = [1];'],
    ),
  ]),
];
