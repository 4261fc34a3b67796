// What a field reads as when a stored instance lacks it and its class has a default for it.
//
// Reading a default writes nothing. One that is an object gets cells that behave like freed ones: they can
// change only in a transaction, and the first change stores them in the instance. Their ids follow from the
// instance and the field, so whichever replica stores them, references held on the others lead to the result.
import { NotShareableError } from '../api/errors.ts';
import { ABSENT, type KeyedContent } from '../contents/content.ts';
import { existingCellOf, isObject, isPlainPrimitive, shareableTypeOf } from '../heap/adoption.ts';
import { Cell, contentOf, NO_CONTENT } from '../heap/cell.ts';
import { defaultFieldsOf, type UnstoredDefault, unstoredDefaults } from '../heap/class-defaults.ts';
import { fieldOf } from '../heap/fields.ts';
import { Heap, ROOT_ID } from '../heap/heap.ts';
import { checkProperties, problemWith, stepTo } from '../heap/refusals.ts';
import { viewOf } from '../heap/views.ts';
import { untracked } from '../transactions/attempt.ts';
import { read, write } from './access.ts';
import { handleOf } from './exposure.ts';

type InstanceCell = Cell<KeyedContent>;

/** The defaults that have been read, so that each reads the same the next time. */
const madeDefaults = new WeakMap<Cell, Map<string, unknown>>();

/** The default for a field that the instance lacks, or `ABSENT`. */
export function defaultOf(instance: InstanceCell, key: string): unknown {
  const make = defaultFieldsOf(instance.type).get(key);
  if (!make) return ABSENT;
  const made = madeDefaults.get(instance) ?? new Map<string, unknown>();
  const known = made.get(key);
  // One that was stored, and then deleted, is an ordinary object with a life of its own.
  if (made.has(key) && !(known instanceof Cell && known.serial > 0)) return known;
  const value = untracked(() => adoptDefault(instance, key, make()));
  if (instance.content.get(key) === ABSENT) madeDefaults.set(instance, made.set(key, value));
  return value;
}

/** The fields that read as their defaults. */
export function defaultedKeysOf({ type, content }: InstanceCell): string[] {
  const fields = defaultFieldsOf(type);
  return fields.size === 0 ? [] : [...fields.keys()].filter((key) => content.get(key) === ABSENT);
}

const isKeyed = (cell: Cell): cell is InstanceCell => 'keys' in cell.content;

/** As `Content.toArray`, with the defaults that users see among the fields. */
export function visibleValuesOf(cell: Cell): unknown[] {
  const values = cell.content.toArray();
  if (isKeyed(cell)) for (const key of defaultedKeysOf(cell)) values.push(key, defaultOf(cell, key));
  return values;
}

/** Follows a write that replaced `previous`. A default that the same body had changed must not come back. */
export function noteReplaced(instance: Cell, key: PropertyKey, previous: unknown): void {
  if (!(previous instanceof Cell) || previous.isShared || typeof key !== 'string') return;
  const made = madeDefaults.get(instance);
  if (made?.get(key) === previous) made.delete(key);
}

function adoptDefault(instance: InstanceCell, key: string, value: unknown): unknown {
  if (isPlainPrimitive(value)) return value;
  const { owner, content } = instance;
  if (content.original || !(owner instanceof Heap)) {
    // An instance that was never shared is this process's own, and simply gains the field.
    if (Object.isExtensible(content.original)) content.set(key, value);
    return value;
  }
  const path = `the default of ${instance.type.name}${stepTo(key, 'record')}`;
  const parts = new DefaultParts(owner, path);
  const root = parts.copy(value, fieldOf(instance.id, key));
  const unstored: UnstoredDefault = {
    isLacking: () => root.serial === 0 && instance.content.get(key) === ABSENT,
    store() {
      if (root.serial > 0) return;
      const present = read(instance, key);
      if (present === ABSENT) write(instance, key, root);
      else if (present !== root) noteReplaced(instance, key, root);
    },
  };
  for (const cell of parts.cells.values()) unstoredDefaults.set(cell, unstored);
  return root;
}

/** Copies a default into cells, so that instances share nothing even if `defaults` returns a constant. */
class DefaultParts {
  readonly cells = new Map<object, Cell>();
  readonly #heap: Heap;
  readonly #path: string;

  constructor(heap: Heap, path: string) {
    this.#heap = heap;
    this.#path = path;
  }

  /** `place` is a fingerprint of the way from the instance to `value`. */
  copy(value: unknown, place: number): Cell {
    if (!isObject(value)) throw new NotShareableError(this.#path, problemWith(value));
    const source = existingCellOf(value);
    const known = this.cells.get(source ?? value);
    if (known) return known;
    const type = source?.type ?? shareableTypeOf(value);
    if (!type || type.refusal) throw new NotShareableError(this.#path, type?.refusal ?? problemWith(value));
    if (source?.owner)
      throw new NotShareableError(this.#path, 'it holds a shared object. Set it in stm.migrate');
    const content = source?.content ?? viewOf(value, type);
    if (content.original) checkProperties(content.original, type, () => this.#path);

    const cell = new Cell(type, NO_CONTENT);
    this.cells.set(source ?? value, cell);
    cell.id = this.#unusedId(place);
    this.#heap.expect(cell);
    const values = content.toArray().map((part, index, all) => {
      if (type.kind === 'binary' || isPlainPrimitive(part)) return part;
      return this.copy(part, fieldOf(cell.id, type.kind === 'record' ? all[index - 1] : index));
    });
    cell.replaceContent(contentOf(type, values));
    // Storing an object that has a handle conflicts with its readers, who may be on other replicas.
    handleOf(cell);
    return cell;
  }

  #unusedId(place: number): number {
    for (let tries = 0; ; tries++) {
      const id = fieldOf(place, tries);
      if (id > ROOT_ID && !this.#heap.known(id)) return id;
    }
  }
}
