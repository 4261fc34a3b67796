import { LimitExceededError } from './api/errors.ts';

/** The encoded reads, writes and new objects of one transaction. */
export const MAX_TRANSACTION_BYTES = 16 * 2 ** 20;
/** Overwriting a field adds no bytes, so this is what ends an endless loop. 16 MiB hold fewer changes. */
export const MAX_WRITES = 4_000_000;
/** An estimate of the memory for the values and objects that one run of a body has stored and replaced again. */
export const MAX_REPLACED_BYTES = 192 * 2 ** 20;
/** Calls that one replica has accepted and not yet answered. */
export const MAX_PENDING_CALLS = 100_000;
export const MAX_PENDING_BYTES = 2 ** 30;

/** More than a replica ever seals: the largest `batchBytes`, one more transaction, and the heads of chains. */
export const MAX_BATCH_BYTES = 34 * 2 ** 20;
/** Chains and transactions together. Each pending call makes at most one of either. */
export const MAX_BATCH_PARTS = 2 ** 18;

export const transactionTooLarge = (): LimitExceededError =>
  new LimitExceededError(
    'What this transaction reads and writes takes more than 16 MiB. Split it into smaller transactions.',
  );

export const tooManyWrites = (): LimitExceededError =>
  new LimitExceededError(
    'This transaction writes to shared objects more than 4,000,000 times. Look for an endless loop, or work in a variable and store the result once. To remove many items from a long array, store what its filter method returns.',
  );

export const tooMuchReplaced = (): LimitExceededError =>
  new LimitExceededError(
    'What this transaction has stored and then replaced takes more than 192 MiB of memory. Look for an endless loop, or work in a variable and store the result once.',
  );

export const tooMuchPending = (): LimitExceededError =>
  new LimitExceededError(
    'This replica already has 100,000 transactions, or 1 GiB of them, pending. Await some before you start more.',
  );
