/** What a missing key, or a hole in an array, reads as. */
export const ABSENT = Symbol('absent');

/**
 * Steps that put things back, to be run last to first. A body can overflow the stack at any call,
 * so no call of ours comes between a change and the logging of its step.
 */
export type UndoLog = (() => void)[];

export function undo(log: UndoLog, downTo = 0): void {
  while (log.length > downTo) log.pop()?.();
}

interface Storage<Key> {
  /**
   * The user's own object, while the content is a view of it and holds values as the user gave them.
   * Any other content holds only primitives and cells.
   */
  readonly original: object | undefined;
  readonly size: number;
  get(key: Key): unknown;
  /** Returns the value it replaced. `ABSENT` deletes. Without a log the change is final. */
  set(key: Key, value: unknown, log?: UndoLog): unknown;
  /** A copy: keys and values in turn, or elements, or a date's time, or a typed array's bytes. */
  toArray(): unknown[];
  /** Returns a function that brings back the present state. */
  save(): () => void;
}

/** The data of an object, a Map, or a Set (whose values are all `true`). */
export interface KeyedContent extends Storage<unknown> {
  clear(log?: UndoLog): void;
  /** Sees later changes, as the iterator of a Map does. */
  keys(): IterableIterator<unknown>;
}

/** The data of an array, a typed array, or a date (whose one element is its time). */
export interface IndexedContent extends Storage<number> {
  /** Returns what it removed. */
  splice(start: number, count: number, values: readonly unknown[], log?: UndoLog): unknown[];
}

export type Content = KeyedContent | IndexedContent;

const ARGUMENTS_PER_CALL = 8192;

/** `Array.prototype.splice` for more values than a call can take as arguments. */
export function spliceArray(
  items: unknown[],
  at: number,
  count: number,
  values: readonly unknown[],
): unknown[] {
  if (values.length <= ARGUMENTS_PER_CALL) return items.splice(at, count, ...values);
  const tail = items.splice(at + count);
  const removed = items.splice(at);
  for (let index = 0; index < values.length; index++) items.push(values[index]);
  const tailAt = items.length;
  items.length += tail.length;
  for (let index = 0; index < tail.length; index++) if (index in tail) items[tailAt + index] = tail[index];
  return removed;
}
