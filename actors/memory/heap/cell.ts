import type { Content } from '../contents/content.ts';
import { Binary, Moment, typedArrayOf } from '../contents/fixed.ts';
import { List } from '../contents/list.ts';
import { Table } from '../contents/table.ts';
import type { ObjectType } from './types.ts';

/** A handle answers this key with its cell. */
export const CELL = Symbol('cell');

/** The method that Node's console calls to show an object. */
export const INSPECT = Symbol.for('nodejs.util.inspect.custom');

/** A pending transaction's hold on the local objects that it will change or share. */
export interface Hold {
  /** The cells that it made for plain values. */
  readonly adopted: ReadonlyMap<object, Cell>;
}

/**
 * One transactional object. Users see only its handle. A cell is *shared* while it is part of the
 * replicated state, and *local* before that and once it has been freed.
 */
export class Cell<C extends Content = Content> {
  type: ObjectType;
  content: C;
  /** 0 until a transaction meets the object. */
  id = 0;
  handle: object | undefined;
  isShared = false;
  /** The heap that it belongs to. Set while it is held, and for good once it has been shared. */
  owner: { readonly root: Cell; hasDateHandles: boolean } | undefined;
  hold: Hold | undefined;
  /** Its place in the order of the heap's table; 0 if it has never been there. */
  serial = 0;
  /** The last attempt that met it. */
  seenIn = 0;
  /** The last collection that reached it, and the last that was told to spare it. */
  markedIn = 0;
  pinnedIn = 0;
  /** Its estimated size in bytes, as of the last commit. See weight.ts. */
  weight = 0;

  constructor(type: ObjectType, content: C) {
    this.type = type;
    this.content = content;
  }

  replaceContent(content: C): void {
    if (this.content instanceof Moment) this.content.mirrorTo(undefined);
    this.content = content;
    if (content instanceof Moment && this.handle instanceof Date) content.mirrorTo(this.handle);
  }
}

/** The inverse of `Content.toArray`. The content may keep `values`. */
export function contentOf(type: ObjectType, values: unknown[]): Content {
  const [first] = values;
  if (type.kind === 'array') return new List(values);
  if (type.kind === 'date') return new Moment(new Date(Number(first)));
  if (first instanceof Uint8Array) return new Binary(typedArrayOf(type, first));
  const table = new Table();
  table.append(values);
  return table;
}

/** Stands in until a cell gets its content. Never changed. */
export const NO_CONTENT: Content = new Table();
