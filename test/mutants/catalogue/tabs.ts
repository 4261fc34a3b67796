import { caughtBy, mutant } from '../mutant.ts';

const STORE = 'runtime-browser/storage/fenced-store.ts';

export const MUTANTS = [
  ...caughtBy('test/runtime-browser/fence.test.ts', [
    mutant(
      'fence-not-last',
      "The holder's record is put first, where Firefox overlooks its refusal.",
      STORE,
      ['(changes.length > 1 ? useAtomically : use)', 'use'],
      ['        records.put(HOLDER, this.#holderKey);\n      });', '      });'],
      ['const holders = records', 'records.put(HOLDER, this.#holderKey);\nconst holders = records'],
    ),
    mutant('cleared-on-inference', 'A holder that misses its record clears the database.', STORE, [
      'holders.result === 0 && queueMicrotask(() => this.#lose(this.#cleared()));',
      '{ if (holders.result > 0) return; this.#lose(this.#cleared()); void use("readwrite", (all) => all.clear()); };',
    ]),
    mutant('refusal-is-failure', 'A write that the fence refused counts as a failure of IndexedDB.', STORE, [
      "isNamed(error, 'QuotaExceededError'));",
      "['QuotaExceededError', 'ConstraintError', 'AbortError'].some((name) => isNamed(error, name)));",
    ]),
  ]),
  ...caughtBy('test/runtime-browser/storage.test.ts', [
    {
      name: 'second-starter-fails',
      bug: 'In Firefox, only one of the tabs that make the first start at once starts.',
      // Either of the two places is enough to prevent it.
      patches: [
        {
          file: 'runtime-browser/storage/seat-count.ts',
          from: 'if (stored === undefined) throw error;',
          to: "if (Object(error).name !== 'ConstraintError') throw error;",
        },
        {
          file: 'runtime-browser/storage/database.ts',
          from: 'reject(cause() ?? transaction.error ??',
          to: 'reject(transaction.error ??',
        },
      ],
    },
  ]),
  ...caughtBy('test/runtime-browser/tabs.test.ts', [
    mutant(
      'answers-behind-dialog',
      'In Firefox a tab with an open dialog goes on answering messages.',
      'runtime-browser/on-message.ts',
      ['queueMicrotask(() => listener(data))', 'listener(data)'],
    ),
  ]),
];
