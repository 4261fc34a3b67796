import { NotShareableError } from '../api/errors.ts';
import type { Content, UndoLog } from '../contents/content.ts';
import { Instance } from '../contents/instance.ts';
import type { Creation } from '../format/batch.ts';
import { handleOf } from '../handles/handle.ts';
import {
  cellOfHandle,
  isObject,
  isPlainPrimitive,
  newViewCell,
  shareableTypeOf,
  viewCells,
} from '../heap/adoption.ts';
import { Cell, contentOf, type Hold } from '../heap/cell.ts';
import { unstoredDefaults } from '../heap/class-defaults.ts';
import { ANY_DATE } from '../heap/fields.ts';
import { checkProperties, nameOf, pathFrom, problemWith, stepTo, stepToValue } from '../heap/refusals.ts';
import { MARKED } from '../heap/types.ts';
import { viewOf } from '../heap/views.ts';
import type { Attempt, Store } from './attempt.ts';

/** A local object that the transaction will share, and where it was found. */
interface Found extends Creation {
  readonly cell: Cell;
  readonly content: Content;
  values: unknown[];
  readonly parent: Found | Store;
  readonly index: number;
}

/**
 * What a finished attempt does to local objects: those it stored become shared, as they stand now,
 * and those it changed keep the change. Both wait for the verdict, and are held until then.
 */
export class Capture implements Hold {
  readonly adopted = new Map<object, Cell>();
  readonly creations: Found[] = [];
  readonly #attempt: Attempt;
  readonly #changed: { cell: Cell; redo: () => void }[] = [];

  constructor(attempt: Attempt) {
    this.#attempt = attempt;
  }

  /** Throws for a value that cannot be shared. `release` must follow in any case. */
  gather(): void {
    for (const store of this.#attempt.stores ?? []) this.#take(store.cell, store, 0);
    // The list grows while it is walked, so a long linked list needs no recursion.
    for (const found of this.creations) this.#expand(found);
    for (const cell of this.#attempt.localSaves?.keys() ?? []) {
      if (!cell.hold) this.#hold(cell);
      this.#changed.push({ cell, redo: cell.content.save() });
    }
  }

  /** The fields through which other transactions may already have read the objects that it will share. */
  knownIds(): number[] {
    return this.creations
      .filter(({ cell }) => cell.handle || cell.serial > 0 || cell.type.code === MARKED)
      .flatMap(({ id, cell }) =>
        cell.type.kind === 'date' && (cell.serial > 0 || unstoredDefaults.has(cell)) ? [id, ANY_DATE] : id,
      );
  }

  changedIds(): number[] {
    return this.#changed.map(({ cell }) => cell.id);
  }

  /** Lets the later members of a chain use the new objects, until `log` is undone. */
  shareTentatively(log: UndoLog): void {
    for (const { cell, content, values } of this.creations) {
      cell.replaceContent(contentOf(cell.type, values.slice()));
      cell.isShared = true;
      log.push(() => {
        cell.replaceContent(content);
        cell.isShared = false;
      });
    }
  }

  release(hasCommitted: boolean): void {
    if (hasCommitted) for (const { redo } of this.#changed) redo();
    for (const { cell, content } of this.creations) {
      this.#attempt.heap.unborn.delete(cell.id);
      this.#letGo(cell);
      if (!(content instanceof Instance) || cell.serial === 0) continue;
      viewCells.delete(content.original);
      content.forwardTo(handleOf(cell));
    }
    for (const { cell } of this.#changed) this.#letGo(cell);
    for (const [original, cell] of this.adopted) {
      if (cell.handle && cell.content.original && !viewCells.has(original)) viewCells.set(original, cell);
    }
  }

  #hold(cell: Cell): void {
    cell.hold = this;
    cell.owner = this.#attempt.heap;
    if (cell.handle instanceof Date) cell.owner.hasDateHandles = true;
  }

  #letGo(cell: Cell): void {
    if (cell.hold !== this) return;
    cell.hold = undefined;
    if (cell.serial === 0 && !unstoredDefaults.has(cell)) cell.owner = undefined;
  }

  #take(cell: Cell, parent: Found | Store, index: number): Cell {
    if (cell.hold === this) return cell;
    const { heap } = this.#attempt;
    this.#attempt.mention(cell);
    if (cell.isShared || cell.hold) return cell;
    // Two replicas drew the same id, against all odds.
    if (heap.live(cell.id)) cell.id = heap.newId();
    this.#hold(cell);
    heap.unborn.set(cell.id, cell);
    const { id, type, content } = cell;
    this.creations.push({ id, type, cell, content, values: [], parent, index });
    const { original } = content;
    if (original && !(content instanceof Instance)) {
      // From here on the original is only a copy, which another transaction may store afresh.
      viewCells.delete(original);
      this.adopted.set(original, cell);
    }
    return cell;
  }

  #expand(found: Found): void {
    const { type, content } = found;
    if (type.refusal) throw new NotShareableError(this.#pathTo(found.parent, found.index), type.refusal);
    if (content.original) {
      checkProperties(content.original, type, () => this.#pathTo(found.parent, found.index));
    }
    const values = content.toArray();
    found.values = values;
    if (type.kind === 'binary') return;
    for (let index = 0; index < values.length; index++) {
      const value = values[index];
      if (isPlainPrimitive(value)) continue;
      const cell = isObject(value) ? this.#cellFor(value) : undefined;
      if (!cell) throw new NotShareableError(this.#pathTo(found, index), problemWith(value));
      values[index] = this.#take(cell, found, index);
    }
  }

  #cellFor(value: object): Cell | undefined {
    if (value instanceof Cell) return value;
    const cell = cellOfHandle(value) ?? this.adopted.get(value) ?? viewCells.get(value);
    if (cell) return cell;
    const type = shareableTypeOf(value);
    // Most cells made here are never looked up again, and `viewCells` is slow to fill.
    return type && (type.code === MARKED ? newViewCell(value, type) : new Cell(type, viewOf(value, type)));
  }

  #pathTo(parent: Found | Store, index: number): string {
    const steps: string[] = [];
    let place = { parent, index };
    for (; 'values' in place.parent; place = place.parent) {
      steps.push(stepToValue(place.parent.values, place.index, place.parent.type.kind));
    }
    const { target, key } = place.parent;
    return pathFrom(nameOf(target) + stepTo(key, target.type.kind), steps);
  }
}
