import { NotShareableError } from '../api/errors.ts';
import { ABSENT } from '../contents/content.ts';
import { track } from '../handles/access.ts';
import { visibleValuesOf } from '../handles/defaults.ts';
import { existingCellOf, isObject, isPlainPrimitive, shareableTypeOf } from '../heap/adoption.ts';
import { Cell } from '../heap/cell.ts';
import { checkProperties, pathFrom, problemWith, stepToValue } from '../heap/refusals.ts';
import { isSameType, MARKED, type ObjectType, prototypeOf } from '../heap/types.ts';
import { viewOf } from '../heap/views.ts';
import { running } from '../transactions/attempt.ts';
import { emptyObjectOf, fillObject, trackAll } from '../value-codec.ts';
import { type CacheEntry, Copy, type CopyCache, cacheOf, EVERYTHING } from './copy-cache.ts';
import { freezerSaying } from './freeze.ts';
import { layerOver } from './layered-map.ts';

/**
 * A deep, frozen copy of a shared value. The parts that have not changed are the same objects as in the last
 * snapshot, so it costs what changed. In the selector of a watch, it follows everything in the value.
 */
export function snapshotOf<T>(value: T): T {
  return valueIn(takeSnapshot(value, undefined)) as T;
}

/** Gives a `Copy`, or a primitive. Plain objects in `value` are compared with those at their places in `earlier`. */
export function takeSnapshot(value: unknown, earlier: unknown): unknown {
  return new Snapshot().take(value, earlier);
}

export const valueIn = (part: unknown): unknown => (part instanceof Copy ? part.value : part);

const freeze = freezerSaying('A snapshot cannot be changed. Change the shared object inside stm.atomic.');

/** The latest copies that the cache cannot vouch for: of unshared objects, and of any that a body has seen. */
const uncachedCopies = new WeakMap<object, Copy>();

interface Place {
  readonly parent: Visit | undefined;
  readonly index: number;
}

/** An object that has to be read, because no copy of it is known to be current. */
class Visit {
  readonly source: object;
  readonly type: ObjectType;
  readonly place: Place;
  readonly parents: Visit[] = [];
  cached: { readonly cache: CopyCache; readonly entry: CacheEntry } | undefined;
  earlier: Copy | undefined;
  /** The earlier copy of a large Map, if `values` holds only the edits to it. */
  editedMap: Map<unknown, unknown> | undefined;
  values: unknown[] = [];
  /** `values`, with a `Copy` or a `Visit` for each object. */
  parts: unknown[] = [];
  /** The new copy. There is none if the earlier one will do. */
  copy: Copy | undefined;

  constructor(source: object, type: ObjectType, place: Place) {
    this.source = source;
    this.type = type;
    this.place = place;
  }
}

const earlierOf = (part: unknown): unknown => (part instanceof Visit ? part.earlier : part);
const latestOf = (part: unknown): unknown => (part instanceof Visit ? (part.copy ?? part.earlier) : part);

/** Works in passes over a list, so that neither a cycle nor a long linked list needs recursion. */
class Snapshot {
  readonly #visits = new Map<object, Visit>();
  /** A body may see uncommitted writes, and has to list each field that it reads. */
  readonly #mayUseCache = !running.attempt || running.attempt.isReadOnly;

  take(value: unknown, earlier: unknown): unknown {
    const root = this.#partFor(value, { parent: undefined, index: 0 }, earlier);
    // The map grows while it is walked.
    for (const visit of this.#visits.values()) this.#read(visit);
    const changed = new Set([...this.#visits.values()].filter(differsFromEarlier));
    for (const visit of changed) {
      visit.copy = new Copy(visit.type, emptyObjectOf(visit.type, visit.values));
      for (const parent of visit.parents) changed.add(parent);
    }
    for (const visit of changed) fill(visit);
    for (const visit of this.#visits.values()) remember(visit);
    return latestOf(root);
  }

  #partFor(value: unknown, place: Place, earlierHere: unknown): unknown {
    if (isPlainPrimitive(value)) return value;
    if (!isObject(value)) throw new NotShareableError(pathTo(place), problemWith(value));
    const cell = existingCellOf(value);
    if (cell?.isShared && this.#mayUseCache && !place.parent?.cached) track(cell, EVERYTHING);
    const cache = cell && cacheOf(cell);
    const entry = cell && (this.#mayUseCache ? cache?.entryFor(cell) : cache?.find(cell));
    const cached = this.#mayUseCache && cache && entry ? { cache, entry } : undefined;
    const current = cached?.cache.currentCopyOf(cached.entry);
    if (current) return current;

    const source = cell ?? value;
    let visit = this.#visits.get(source);
    if (!visit) {
      const type = cell?.type ?? shareableTypeOf(value);
      if (!type) throw new NotShareableError(pathTo(place), problemWith(value));
      visit = new Visit(source, type, place);
      visit.cached = cached;
      visit.earlier = cached?.entry.copy ?? uncachedCopies.get(source) ?? entry?.copy;
      if (!cell?.owner && earlierHere instanceof Copy) visit.earlier ??= earlierHere;
      this.#visits.set(source, visit);
    }
    if (place.parent) visit.parents.push(place.parent);
    return visit;
  }

  #read(visit: Visit): void {
    const { type, cached, earlier } = visit;
    visit.values = editedValuesOf(visit) ?? allValuesOf(visit);
    visit.parts = visit.values.map((value, index) => {
      if (type.kind === 'binary' || isPlainPrimitive(value)) return value;
      // This spares a long array a look-up for each element that has stayed in its place.
      const child = cached?.entry.links[index]?.child;
      const current = child?.cell === value && child && cached?.cache.currentCopyOf(child);
      return current || this.#partFor(value, { parent: visit, index }, earlier?.parts?.[index]);
    });
  }
}

function editedValuesOf(visit: Visit): unknown[] | undefined {
  const { cached, earlier } = visit;
  const edits = cached?.cache.editsOf(cached.entry);
  const content = cached?.entry.cell.content;
  if (!edits || !content || !('keys' in content) || !(earlier?.value instanceof Map)) return undefined;
  visit.editedMap = earlier.value;
  return edits.flatMap(({ key, isDeletion }) => [key, isDeletion ? ABSENT : content.get(key)]);
}

function allValuesOf({ source, type, place, cached }: Visit): unknown[] {
  const content = source instanceof Cell ? source.content : viewOf(source, type);
  if (content.original) checkProperties(content.original, type, () => pathTo(place));
  if (!(source instanceof Cell)) return content.toArray();
  const values = visibleValuesOf(source);
  if (!cached && running.attempt) trackAll(source, values);
  return values;
}

/** Takes the objects inside it for unchanged. One that has changed passes that on to its parents. */
function differsFromEarlier({ type, earlier, editedMap, parts }: Visit): boolean {
  if (editedMap) {
    return parts.some((part, index) => {
      if (index % 2 === 0) return !editedMap.has(part);
      const before = editedMap.get(parts[index - 1]);
      return (part instanceof Visit && !part.earlier) || !Object.is(before, valueIn(earlierOf(part)));
    });
  }
  const before = earlier?.parts;
  if (!earlier || before?.length !== parts.length || !isSameType(earlier.type, type)) return true;
  if (type.code === MARKED && !Object.prototype.isPrototypeOf.call(prototypeOf(type), earlier.value))
    return true;
  const [bytes, bytesBefore] = [parts[0], before[0]];
  if (bytes instanceof Uint8Array && bytesBefore instanceof Uint8Array) {
    return bytes.length !== bytesBefore.length || bytes.some((byte, index) => byte !== bytesBefore[index]);
  }
  return parts.some(
    (part, index) => (part instanceof Visit && !part.earlier) || !Object.is(earlierOf(part), before[index]),
  );
}

function fill({ type, copy, editedMap, parts }: Visit): void {
  if (!copy) return;
  const latest = parts.map(latestOf);
  if (editedMap && copy.value instanceof Map) {
    layerOver(copy.value, editedMap, latest.map(valueIn));
  } else {
    copy.parts = latest;
    fillObject(copy.value, type, latest.map(valueIn));
  }
  freeze(copy.value, type.kind);
}

function remember(visit: Visit): void {
  const { source, cached, values, editedMap } = visit;
  const copy = visit.copy ?? visit.earlier;
  if (!copy) return;
  if (!cached) {
    uncachedCopies.set(source, copy);
    return;
  }
  const { cache, entry } = cached;
  const { type, content } = entry.cell;
  uncachedCopies.delete(source);
  cache.update(entry, copy);
  if (!editedMap) {
    const valueAt = (index: number, key: unknown): unknown =>
      key !== ABSENT && 'keys' in content ? content.get(key) : values[index];
    entry.unlinkAllBut((child, index, key) => valueAt(index, key) === child);
  }
  values.forEach((value, index) => {
    if (!(value instanceof Cell) || (!editedMap && entry.links[index]?.child.cell === value)) return;
    const child = cache.find(value);
    const key =
      type.kind === 'map' && index % 2 === 1 && !isObject(values[index - 1]) ? values[index - 1] : ABSENT;
    if (child) entry.link(child, index, key);
  });
}

function pathTo(place: Place): string {
  const steps: string[] = [];
  for (let { parent, index } = place; parent; { parent, index } = parent.place) {
    steps.push(stepToValue(parent.values, index, parent.type.kind));
  }
  return pathFrom('value', steps);
}
