import type { Attempt } from './attempt.ts';
import type { AtomicOptions } from './call.ts';
import { Context, type TransactionContext } from './context.ts';

const ignore = (_value: unknown): void => {};

/** Runs `body` now, as part of `attempt`. A throw goes straight to the outer body. */
export function join(
  attempt: Attempt,
  body: (tx: TransactionContext) => unknown,
  options: AtomicOptions | undefined,
): Promise<unknown> {
  if (options?.fresh) attempt.wantsFresh = true;
  const result = attempt.runNested(body, new Context(attempt));
  let [fulfil, reject] = [ignore, ignore];
  const promise = new Promise((...answers) => {
    [fulfil, reject] = answers;
  });
  // A body cannot await it, and the outer call's promise reports any failure.
  promise.catch(ignore);
  attempt.nestedCalls?.push({ promise, result, resolve: () => fulfil(result), reject });
  return promise;
}
