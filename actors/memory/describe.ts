import type { Field } from '../../machines/certifier/write-history.ts';
import { ABSENT } from './contents/content.ts';
import { type DecodedTransaction, SET, SPLICE } from './format/batch.ts';
import { Cell } from './heap/cell.ts';
import { ANY_ELEMENT, fieldOf, SHAPE } from './heap/fields.ts';
import type { Heap } from './heap/heap.ts';
import { stepTo } from './heap/refusals.ts';
import { MARKED, prototypeOf } from './heap/types.ts';

export interface FieldDescription {
  field: Field;
  /** Such as `Account#3f2a.balance`. The bare `Account#3f2a` is the object as a whole. */
  name: string;
}

/** The lists stop at 100 fields; the counts do not. */
export interface TransactionDescription {
  reads: FieldDescription[];
  writes: FieldDescription[];
  readCount: number;
  writeCount: number;
  /** How often it has been aborted before. */
  losses: number;
}

export interface PreviewNode {
  /** The label, field, key or index under which its parent holds it. */
  key: string;
  /** A primitive as source text, cut short, or an object's name. */
  text: string;
  /** The number of entries, for an object. */
  size?: number;
  /** Its first entries. Missing where the object is shown elsewhere or the limit was reached. */
  children?: PreviewNode[];
}

export interface Preview {
  objectCount: number;
  registry: PreviewNode[];
}

const FIELDS_SHOWN = 100;
const KEYS_TRIED = 256;
const CHARACTERS_SHOWN = 80;

const labelOf = ({ id, type, owner }: Pick<Cell, 'id' | 'type'> & Partial<Cell>): string =>
  id === owner?.root.id ? 'registry' : `${type.name}#${(id % 0x10000).toString(16).padStart(4, '0')}`;

function firstKeysOf({ content }: Cell, count: number): unknown[] {
  if ('splice' in content) return Array.from({ length: Math.min(count, content.size) }, (_, index) => index);
  const keys: unknown[] = [];
  for (const key of content.keys()) {
    if (keys.length >= count) break;
    keys.push(key);
  }
  return keys;
}

/** A fingerprint cannot be inverted, so likely keys are tried on the objects that the transaction met. */
export function describeTransaction(heap: Heap, transaction: DecodedTransaction): TransactionDescription {
  const reads = transaction.reads.slice(0, FIELDS_SHOWN);
  const writes = transaction.writes.slice(0, FIELDS_SHOWN);
  const changes = transaction.changes.slice(0, FIELDS_SHOWN);
  const names = new Map<Field, string>();
  for (const creation of transaction.creations.slice(0, FIELDS_SHOWN)) {
    names.set(creation.id, labelOf(creation));
  }
  for (const id of new Set([...reads, ...changes.map((change) => change.id)])) {
    const cell = heap.known(id);
    if (!cell) continue;
    const keys = firstKeysOf(cell, KEYS_TRIED);
    if (cell.type.code === MARKED) keys.push(...Object.getOwnPropertyNames(prototypeOf(cell.type)));
    for (const change of changes) {
      if (change.id === id && change.op === SET) keys.push(change.key);
      if (change.id === id && change.op === SPLICE) keys.push(change.start);
    }
    const label = labelOf(cell);
    names.set(id, label).set(fieldOf(id, SHAPE), `${label} (shape)`);
    names.set(fieldOf(id, ANY_ELEMENT), `${label} (any element)`);
    for (const key of keys) names.set(fieldOf(id, key), label + stepTo(key, cell.type.kind));
  }
  const name = (field: Field): FieldDescription => ({
    field,
    name: names.get(field) ?? `field ${field.toString(16)}`,
  });
  return {
    reads: reads.map(name),
    writes: writes.map(name),
    readCount: transaction.reads.length,
    writeCount: transaction.writes.length,
    losses: transaction.losses,
  };
}

function textOf(value: unknown): string {
  if (value instanceof Cell) {
    return value.type.kind === 'date'
      ? (new Date(Number(value.content.get(0))).toJSON() ?? 'Invalid Date')
      : labelOf(value);
  }
  if (value === ABSENT) return '(empty)';
  if (Object.is(value, -0)) return '-0';
  const text = typeof value === 'bigint' ? `${value}n` : String(value);
  const shown = text.length > CHARACTERS_SHOWN ? `${text.slice(0, CHARACTERS_SHOWN)}…` : text;
  return typeof value === 'string' ? JSON.stringify(shown) : shown;
}

/** Goes level by level, and gives no object more than half of what is left, so that siblings show too. */
export function previewOf(heap: Heap, limit: number): Preview {
  const top: PreviewNode = { key: '', text: '' };
  const nodes = new Map<Cell, PreviewNode>([[heap.root, top]]);
  let left = Math.floor(limit);
  for (const [cell, node] of nodes) {
    if (!(left > 0)) break;
    node.children = firstKeysOf(cell, Math.ceil(left / 2)).map((key) => {
      const { content, type } = cell;
      const value =
        type.kind === 'set' ? key : 'splice' in content ? content.get(Number(key)) : content.get(key);
      const keyText = typeof key === 'string' ? key.slice(0, CHARACTERS_SHOWN) : textOf(key);
      const child: PreviewNode = { key: type.kind === 'set' ? '' : keyText, text: textOf(value) };
      if (value instanceof Cell && value.type.kind !== 'date') {
        child.size = value.content.size;
        if (!nodes.has(value)) nodes.set(value, child);
      }
      return child;
    });
    left -= node.children.length;
  }
  return { objectCount: heap.collector.liveCount - 1, registry: top.children ?? [] };
}
