// With the option `strict`, nobody can take the original of a stored plain value for the shared object.
import { handleOf } from '../handles/handle.ts';
import { existingCellOf, isObject, shareableTypeOf } from '../heap/adoption.ts';
import type { Cell } from '../heap/cell.ts';
import { viewOf } from '../heap/views.ts';
import { freezerSaying } from './freeze.ts';

/** The plain values that a committed transaction stored, and the cells that they became. */
export type Originals = ReadonlyMap<object, Cell>;

const freeze = freezerSaying(
  'This is the original of a value that has been stored. Change the shared object, which reading it back gives.',
);

export function freezeOriginals(originals: Originals): void {
  for (const [original, { type }] of originals) freeze(original, type.kind);
}

/** Puts the shared objects in the place of their originals, also inside a plain result such as `{ list }`. */
export function withSharedObjects(result: unknown, originals: Originals): unknown {
  const containers = new Set<object>();
  const shared = (value: unknown): unknown => {
    if (!isObject(value)) return value;
    const cell = originals.get(value);
    if (cell) return handleOf(cell);
    if (!existingCellOf(value)?.handle && !Object.isFrozen(value)) containers.add(value);
    return value;
  };
  const answer = shared(result);
  // The set grows while it is walked.
  for (const container of containers) replaceParts(container, shared);
  return answer;
}

function replaceParts(container: object, replace: (value: unknown) => unknown): void {
  const type = shareableTypeOf(container);
  if (type?.kind === 'record' || type?.kind === 'array') {
    for (const key of Object.keys(container)) {
      // A getter must not run.
      const value = Object.getOwnPropertyDescriptor(container, key)?.value;
      const replacement = replace(value);
      if (!Object.is(replacement, value)) Reflect.set(container, key, replacement);
    }
  } else if (type?.kind === 'map' || type?.kind === 'set') {
    const view = viewOf(container, type);
    const pairs = view.toArray();
    const replaced = pairs.map(replace);
    if (!('clear' in view) || replaced.every((value, index) => Object.is(value, pairs[index]))) return;
    view.clear();
    for (let at = 0; at < replaced.length; at += 2) view.set(replaced[at], replaced[at + 1]);
  }
}
