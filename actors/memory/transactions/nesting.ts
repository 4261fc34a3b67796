import type { Attempt } from './attempt.ts';
import type { AtomicOptions } from './call.ts';
import { Context, type TransactionContext } from './context.ts';

/** Runs `body` now, as part of `attempt`. A throw goes straight to the outer body. */
export function join(
  attempt: Attempt,
  body: (tx: TransactionContext) => unknown,
  options: AtomicOptions | undefined,
): Promise<unknown> {
  if (options?.fresh) attempt.wantsFresh = true;
  const result = attempt.runNested(body, new Context(attempt));
  let answer = { resolve: () => {}, reject: (_error: unknown) => {} };
  const promise = new Promise((resolve, reject) => {
    answer = { resolve: () => resolve(result), reject };
  });
  // A body cannot await it, and the outer call's promise reports any failure.
  promise.catch(() => {});
  attempt.nestedCalls?.push({ promise, result, ...answer });
  return promise;
}
