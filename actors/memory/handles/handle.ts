// A handle is what users hold in place of a shared object: it records their reads and writes.
import type { IndexedContent, KeyedContent } from '../contents/content.ts';
import type { Binary, Moment } from '../contents/fixed.ts';
import type { Cell } from '../heap/cell.ts';
import { arrayHandle } from './array.ts';
import { collectionHandle } from './collection.ts';
import { dateHandle } from './date.ts';
import { makeHandlesWith } from './exposure.ts';
import { recordHandle } from './record.ts';
import { typedArrayHandle } from './typed-array.ts';

export { expose, handleOf } from './exposure.ts';

/** A cell's kind fixes the class of its content. */
function newHandle(cell: Cell): object {
  switch (cell.type.kind) {
    case 'record':
      return recordHandle(cell as Cell<KeyedContent>);
    case 'array':
      return arrayHandle(cell as Cell<IndexedContent>);
    case 'map':
    case 'set':
      return collectionHandle(cell as Cell<KeyedContent>);
    case 'date':
      return dateHandle(cell as Cell<Moment>);
    case 'binary':
      return typedArrayHandle(cell as Cell<Binary>);
  }
}

makeHandlesWith(newHandle);
