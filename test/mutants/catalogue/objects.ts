import { caughtBy, mutant } from '../mutant.ts';

const ACCESS = 'actors/memory/handles/access.ts';
const ARRAY = 'actors/memory/handles/array.ts';
const COLLECTION = 'actors/memory/handles/collection.ts';
const RECORD = 'actors/memory/handles/record.ts';
const OUTBOX = 'actors/memory/scheduling/unsent-transactions.ts';
const CHANGES = 'actors/memory/transactions/change-list.ts';
const NET = 'actors/memory/transactions/net-changes.ts';
const ATTEMPT = 'actors/memory/transactions/attempt.ts';

const MISSED_CONFLICTS = [
  mutant('map-values-not-read', "A Map's values are not read when it is iterated.", COLLECTION, [
    "cell.type.kind === 'map' ? read(cell, key) : key",
    "cell.type.kind === 'map' ? cell.content.get(key) : key",
  ]),
  mutant(
    'element-write-unseen',
    'A write to one element of a typed array does not conflict with a read through a method.',
    ACCESS,
    [" || cell.type.kind === 'binary'", ''],
  ),
  mutant('long-splice-unseen', 'A splice of more than 64 elements does not conflict.', ACCESS, [
    'attempt.writes.push(id);',
    'if (touched <= LISTED_INDEXES) attempt.writes.push(id);',
  ]),
  mutant(
    'long-splice-cut-short',
    'A long splice conflicts on its first 64 elements only.',
    ACCESS,
    ['movesTheRest || touched > LISTED_INDEXES', 'movesTheRest'],
    ['index < start + touched;', 'index < start + Math.min(touched, LISTED_INDEXES);'],
  ),
  mutant('shift-moves-nothing', 'A shift does not conflict on the elements that it moves.', ACCESS, [
    'movesTheRest || touched > LISTED_INDEXES',
    'touched > LISTED_INDEXES',
  ]),
  mutant('clear-unseen', 'Clearing a collection conflicts only with a read of its size.', ACCESS, [
    'attempt?.writes.push(cell.id);',
    'attempt?.writes.push(fieldOf(cell.id, SHAPE));',
  ]),
  mutant('deletion-keeps-shape', 'A deletion does not conflict with a read of the size.', ACCESS, [
    '(previous === ABSENT) !== (value === ABSENT)',
    '(previous === ABSENT && value !== ABSENT)',
  ]),
  mutant('field-names-not-read', "Listing an object's fields is not a read.", RECORD, [
    'track(cell, SHAPE);',
    '',
  ]),
  mutant('holes-not-read', 'Asking whether an array has an index is not a read.', ARRAY, [
    'return index < 0 ? ABSENT : read(cell, index);',
    'return index < 0 ? ABSENT : cell.content.get(index);',
  ]),
  mutant('removed-elements-not-read', 'A pop or splice has not read what it returns.', ACCESS, [
    'for (let index = start; index < start + count; index++) attempt.read(cell, index);',
    '',
  ]),
  mutant(
    'answer-from-open-chain',
    'A body that writes nothing is answered from writes that may yet abort.',
    'actors/memory/scheduling/call-scheduler.ts',
    ['chain?.writes.hasAny(attempt.reads)', 'chain?.writes.hasAny([])'],
  ),
];

const WRONG_EFFECTS = [
  mutant('undecodable-value-sent', 'A value that does not decode goes into a batch.', OUTBOX, [
    "readBack('a value that this transaction stores', () => decodeTransaction(bytes))",
    'undefined',
  ]),
  mutant('nested-throw-commits', 'The writes of a nested body that threw are still sent.', ATTEMPT, [
    'this.changes.undoNested(depth);',
    '',
  ]),
  mutant(
    'write-merged-across-move',
    'Two writes to one place become one across a splice or clear.',
    CHANGES,
    ['index < moves.lastIndex', 'index < 0'],
  ),
  mutant(
    'write-merged-into-outer-body',
    'A nested write replaces an outer one, and outlives a throw.',
    CHANGES,
    ['index < (this.#savepoints?.at(-1)?.length ?? 0)', 'index < 0'],
  ),
  mutant(
    'nested-throw-keeps-draft',
    "A nested body that threw leaves its change in a wrapper's value.",
    ATTEMPT,
    ['this.drafts = undefined;', ''],
  ),
  mutant(
    'nested-fresh-ignored',
    'A nested call cannot ask for a fresh read.',
    'actors/memory/transactions/nesting.ts',
    ['attempt.wantsFresh = true', 'attempt.wantsFresh = false'],
  ),
  mutant(
    'watchers-miss-checkpoint',
    'Watchers do not hear of a checkpoint.',
    'actors/memory/scheduling/wakeups.ts',
    ['for (const sleeper of this.#fieldsOf.keys()) this.#due.add(sleeper);', ''],
  ),
];

const NET_EFFECTS = caughtBy('test/actors/memory/transactions/random-changes.test.ts', [
  mutant('net-key-keeps-place', 'A key that is deleted and set again keeps its place in the order.', NET, [
    'writes.delete(change.key);',
    'if (writes.has(change.key)) writes.set(change.key, change);',
  ]),
  mutant('net-write-outlives-clear', 'What was set before a clear is sent after it.', NET, [
    'writes.clear();',
    '',
  ]),
  mutant('net-splice-at-old-index', 'A reduced splice ignores how earlier ones moved the elements.', NET, [
    'cell, start, count, values',
    'cell, start: oldEnd, count, values',
  ]),
]);

const STORED_ORIGINALS = caughtBy('test/actors/memory/transactions/stored-originals.test.ts', [
  mutant(
    'direct-change-repeated',
    'A body that runs again finds what it did directly to a value that it stored.',
    ATTEMPT,
    ['this.localSaves.set(cell, restore);', 'void restore;'],
  ),
]);

const MOVED_ELEMENTS = caughtBy('test/actors/memory/transactions/conflicts.test.ts', [
  mutant('moved-element-unread', 'A read after a shift misses a write to that element.', ACCESS, [
    'if (movesTheRest) attempt.read(cell, ANY_ELEMENT);',
    '',
  ]),
]);

const HELD_DATES = caughtBy('test/actors/memory/handles/date.test.ts', [
  mutant('held-date-not-read', 'Copying a Date that was held from before the body is not a read.', ATTEMPT, [
    'if (heap.hasDateHandles) this.reads.push(ANY_DATE);',
    '',
  ]),
]);

export const MUTANTS = [
  ...caughtBy('simulation', [...MISSED_CONFLICTS, ...WRONG_EFFECTS]),
  ...MOVED_ELEMENTS,
  ...HELD_DATES,
  ...NET_EFFECTS,
  ...STORED_ORIGINALS,
];
