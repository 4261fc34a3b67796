import { caughtBy, mutant } from '../mutant.ts';

const STORE = 'runtime-node/store';

export const MUTANTS = [
  ...caughtBy('test/runtime-node/store/folder-loss.test.ts', [
    mutant(
      'write-into-deleted-folder',
      'A write is acknowledged though its file is gone.',
      `${STORE}/session.ts`,
      ['    files.check();\n', ''],
    ),
    mutant('idle-loss-unheard', 'An idle replica goes on without its folder.', `${STORE}/disk-store.ts`, [
      'onFailure?.(failure);',
      '',
    ]),
  ]),
  ...caughtBy('test/runtime-node/store/descriptors.test.ts', [
    mutant(
      'skipped-log-stays-lost',
      'An opening that dropped a log is not undone.',
      `${STORE}/open-records.ts`,
      ['await putBack(folder, asFound);', ';'],
    ),
  ]),
  ...caughtBy('test/runtime-node/network/mesh/duplicate-id.test.ts', [
    mutant(
      'newcomer-evicts',
      'A second process with one id evicts the first.',
      'runtime-node/network/mesh/is-answering.ts',
      ['return link.wire.isOpen;', 'return false;'],
    ),
  ]),
];
