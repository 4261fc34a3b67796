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
      ['await putBack(folder, asFound);', 'void 0;'],
    ),
    mutant('shortage-is-final', 'A lack of file descriptors ends the replica.', `${STORE}/disk-store.ts`, [
      'if (!isDescriptorShortage(error)) return false;',
      'if (error) return false;',
    ]),
  ]),
  ...caughtBy('test/runtime-node/store/folder-lock.test.ts', [
    mutant('refusal-drops-lock', 'A refused start ends the lock of the first.', `${STORE}/folder-lock.ts`, [
      'return addon ? lockOpenFile(path, addon) : lockWithoutAddon(path);',
      'return lockWithLevelDb(path);',
    ]),
  ]),
  ...caughtBy('test/runtime-node/store/power-cut.test.ts', [
    mutant('parents-unsynced', "A new folder's parents are not synced.", `${STORE}/data-folder.ts`, [
      'await syncAncestors(path);',
      'void 0;',
    ]),
    mutant('drive-cache-trusted', "On macOS a write may stay in the drive's cache.", `${STORE}/session.ts`, [
      "if (process.platform === 'darwin') await this.#mark.sync();",
      '',
    ]),
  ]),
  ...caughtBy('test/runtime-node/store/folder-size.test.ts', [
    mutant('folder-never-shrinks', 'Deleted records stay in an idle folder.', `${STORE}/session.ts`, [
      'await records.compact();',
      'void 0;',
    ]),
  ]),
  ...caughtBy('test/runtime-node/hung-disk.test.ts', [
    mutant(
      'health-ignores-stall',
      '/health answers 200 on a replica that cannot commit.',
      'runtime-node/network/monitoring.ts',
      ["phase === 'running' ? 200 : 503", "phase === 'running' || phase === 'suspended' ? 200 : 503"],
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
