import type { Attempt, NestedCall } from './attempt.ts';
import { Context, type TransactionContext } from './context.ts';

const ignore = (_value: unknown): void => {};

/** Runs `body` now, as part of `attempt`. A throw goes straight to the outer body. */
export function join(
  attempt: Attempt,
  body: (tx: TransactionContext) => unknown,
  wantsFresh: boolean,
): Promise<unknown> {
  if (wantsFresh) attempt.wantsFresh = true;
  const result = attempt.runNested(body, new Context(attempt));
  let [fulfil, reject] = [ignore, ignore];
  const promise = new Promise((...answers) => {
    [fulfil, reject] = answers;
  });
  // A body cannot await it, and the outer call's promise reports any failure.
  promise.catch(ignore);
  const call: NestedCall = { promise, result, resolve: () => fulfil(call.result), reject };
  attempt.nestedCalls?.push(call);
  return promise;
}
