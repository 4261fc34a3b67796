import { caughtBy, mutant } from '../mutant.ts';

const ATTEMPT = 'actors/memory/transactions/attempt.ts';
const CHANGE_LIST = 'actors/memory/transactions/change-list.ts';
const CLAIMS = 'actors/memory/scheduling/contention-claims.ts';
const UNSENT = 'actors/memory/scheduling/unsent-transactions.ts';
const VALUES = 'actors/memory/format/values.ts';

const ENCODING = caughtBy('test/actors/memory/format/undecodable.test.ts', [
  mutant(
    'wrapper-type-on-cell',
    'A subclass of a marked class takes the type that it has in a wrapper.',
    'actors/memory/api/transaction-object.ts',
    ['known && known.code <= MARKED', 'known'],
  ),
  mutant(
    'typed-array-by-prototype',
    'A typed array is stored as whatever its prototype says.',
    'actors/memory/heap/refusals.ts',
    ['if (madeAs === (', 'if (madeAs || madeAs === ('],
  ),
  mutant('sent-undecoded', 'A transaction is sent without a check that it decodes.', UNSENT, [
    "const decoded = readBack('a value that this transaction stores', () => decodeTransaction(bytes));",
    'const decoded = undefined;',
  ]),
  mutant(
    'stored-undecoded',
    'getStorage keeps a value that does not decode.',
    'actors/memory/value-codec.ts',
    ['  readBackBare(bytes);\n', ''],
  ),
  mutant(
    'wrapped-undecoded',
    'A wrapper keeps what its codec cannot decode.',
    'actors/memory/api/object-wrapper.ts',
    ["readBack('value', () => decodeStored(stored));", ''],
  ),
  mutant('half-write-kept', 'A writer keeps half of a failed encoding.', 'actors/memory/format/bytes.ts', [
    '      this.#end = this.#start;\n',
    '',
  ]),
  mutant(
    'snapshot-ends-at-failure',
    'A snapshot that failed seems complete.',
    'actors/memory/format/snapshot.ts',
    ['this.#failure = { error };', ''],
  ),
  mutant('large-bigint-skipped', "A bigint beyond the engine's limit counts as malformed.", VALUES, [
    '.test(hex)) malformed(',
    '.test(hex) || hex) malformed(',
  ]),
]);

const DECODING = caughtBy('test/actors/memory/format/any-batch.test.ts', [
  mutant(
    'batch-limit-ungated',
    'A huge batch is malformed in format 1 too.',
    'actors/memory/format/batch.ts',
    ['format === FIRST_FORMAT', 'format < FIRST_FORMAT'],
  ),
  mutant('bytes-in-any-list', 'Bytes are accepted among the values of any list.', VALUES, [
    "isElement(value) ? value : malformed('bytes stand outside a typed array')",
    'value',
  ]),
]);

const SIZE = caughtBy('test/actors/memory/transactions/body-size.test.ts', [
  mutant('size-checked-at-end', 'A body runs on past the transaction limit.', ATTEMPT, [
    'if (error) this.refuse(error);',
    '',
  ]),
  mutant('caught-limit-commits', 'A body that catches the limit error goes on.', ATTEMPT, [
    "    this.#endWith('fail', error);\n    throw error;",
    '    throw error;',
  ]),
  mutant('overwrites-uncounted', 'An endless loop on one field is never refused.', CHANGE_LIST, [
    'earlier.value = value;\n    this.writeCount++;',
    'earlier.value = value;',
  ]),
  mutant('overwrite-across-splice', 'A write is merged with one from before a splice.', CHANGE_LIST, [
    'this.#movesOf.set(change.id, { lastIndex, lowestStart });',
    'void [lastIndex, lowestStart];',
  ]),
]);

const CONTENTION = caughtBy('test/actors/memory/scheduling/contention.test.ts', [
  mutant('any-loser-pauses-all', 'Six losses on one field pause all writes.', CLAIMS, [
    'start < from.forgottenThrough && ',
    '',
  ]),
  mutant('outlived-history-starves', 'A loser older than the write history gets no pause.', CLAIMS, [
    'claim.coversAll || ',
    '',
  ]),
  mutant(
    'held-call-blocks-its-reads',
    'A call that gives way holds up writes to what it read.',
    'actors/memory/scheduling/deferred-calls.ts',
    ['if (!this.#claims.holdsBack(call)) wanted', 'wanted'],
  ),
  mutant('claims-without-end', 'Claim after claim holds a call back for ever.', CLAIMS, [
    'if (claim.madeAtMs > waitingSinceMs + LONGEST_WAIT_MS) break;',
    '',
  ]),
]);

export const MUTANTS = [...ENCODING, ...DECODING, ...SIZE, ...CONTENTION];
