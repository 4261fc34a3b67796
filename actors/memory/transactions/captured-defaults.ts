import { type UnstoredDefault, unstoredDefaults } from '../heap/class-defaults.ts';
import type { Attempt } from './attempt.ts';
import type { Capture } from './capture.ts';

/**
 * The defaults that a body has put into other objects, as `log.push({ ...customer })` does, while their
 * instances still lack them. Those have to be stored too, or the two places would stop being one object.
 */
export function defaultsLeftBehind({ creations }: Capture): UnstoredDefault[] {
  const left: UnstoredDefault[] = [];
  for (const { cell } of creations) {
    const unstored = cell.handle && unstoredDefaults.get(cell);
    if (unstored?.isLacking()) left.push(unstored);
  }
  return left;
}

/** Adds the writes to an attempt whose body has ended with a commit. */
export function storeDefaults(attempt: Attempt, defaults: readonly UnstoredDefault[]): void {
  const result = attempt.value;
  attempt.ending = undefined;
  attempt.run(() => {
    for (const unstored of defaults) unstored.store();
    return result;
  }, undefined);
  if (attempt.ending === 'fail') throw attempt.value;
}
