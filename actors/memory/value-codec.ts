import { NotShareableError } from './api/errors.ts';
import { trackInstance } from './api/transaction-object.ts';
import { ABSENT } from './contents/content.ts';
import { typedArrayOf } from './contents/fixed.ts';
import { ByteReader, ByteWriter, malformed } from './format/bytes.ts';
import { readBack } from './format/read-back.ts';
import {
  isReference,
  type Reference,
  readBytes,
  readContent,
  readType,
  readValue,
  readVersion,
  writeType,
  writeValue,
  writeValues,
  writeVersion,
} from './format/values.ts';
import { track } from './handles/access.ts';
import { visibleValuesOf } from './handles/defaults.ts';
import { handleOf } from './handles/handle.ts';
import { existingCellOf, isObject, isPlainPrimitive, shareableTypeOf } from './heap/adoption.ts';
import type { Cell } from './heap/cell.ts';
import { SHAPE } from './heap/fields.ts';
import { checkProperties, pathFrom, problemWith, stepToValue } from './heap/refusals.ts';
import { ENCODED, MARKED, type ObjectType, prototypeOf, standInFor } from './heap/types.ts';
import { viewOf } from './heap/views.ts';
import { running } from './transactions/attempt.ts';

/** How the value inside an `ObjectWrapper` differs from other values. */
interface Wrapping {
  /** The transactional objects that it refers to. They are linked, not copied. */
  readonly links: object[];
  /** The type for an instance of an unmarked class. */
  typeOf(value: object): ObjectType;
  /** A part that was read and then put in a new object is there as its proxy, and must not count twice. */
  objectBehind(value: object): object;
}

/** An exact copy of a shareable value, as bytes. */
export function encodeValue(value: unknown): Uint8Array {
  const bytes = encodeGraph(value, undefined);
  readBackBare(bytes);
  return bytes;
}

const readBackBare = (bytes: Uint8Array): unknown =>
  readBack('value', () => decodeGraph(bytes, undefined, (bare) => bare));

/** Throws `MalformedDataError`. Instances of marked classes come back as new, unshared ones. */
export function decodeValue(bytes: Uint8Array): unknown {
  return decodeGraph(bytes, undefined);
}

/**
 * A deep copy of a shared value, made of ordinary objects that later commits leave alone.
 * Use it for `structuredClone`, `postMessage`, or a library that needs a real Map or typed array.
 */
export function copyOf<T>(value: T): T {
  return readBackBare(encodeGraph(value, undefined)) as T;
}

interface Node extends Reference {
  readonly source: object;
  readonly cell: Cell | undefined;
  readonly parent: Node | undefined;
  readonly index: number;
}

/** Codecs within codecs nest their encodings. Going deeper than this means a cycle. */
const MAX_CODEC_DEPTH = 64;

export function encodeGraph(root: unknown, wrapping: Wrapping | undefined, depth = 0): Uint8Array {
  return new GraphEncoder(wrapping, depth).encode(root);
}

class GraphEncoder {
  readonly #writer = new ByteWriter();
  readonly #nodes = new Map<object, Node>();
  readonly #linkIndexes = new Map<object, number>();
  readonly #wrapping: Wrapping | undefined;
  readonly #depth: number;

  constructor(wrapping: Wrapping | undefined, depth: number) {
    this.#wrapping = wrapping;
    this.#depth = depth;
  }

  encode(root: unknown): Uint8Array {
    const writer = this.#writer;
    writeVersion(writer);
    writeValue(writer, this.#refer(root, undefined, 0));
    // The map grows while it is walked, so a long linked list needs no recursion.
    for (const node of this.#nodes.values()) {
      const type = this.#typeOf(node);
      const values = this.#valuesOf(node, type);
      const isBytes = type.kind === 'binary' || type.code === ENCODED;
      writeType(writer, type);
      writeValues(writer, isBytes ? values : values.map((value, index) => this.#refer(value, node, index)));
    }
    return writer.take().slice();
  }

  /** Even ids count the objects that follow, and odd ones the links. */
  #refer(value: unknown, parent: Node | undefined, index: number): unknown {
    if (isPlainPrimitive(value)) return value;
    if (!isObject(value)) throw this.#refusal({ parent, index }, problemWith(value));
    const object = this.#wrapping?.objectBehind(value) ?? value;
    const cell = existingCellOf(object);
    if (this.#wrapping && cell && (object === cell.handle || cell.type.code === MARKED)) {
      return { id: 2 * this.#linkIndexOf(handleOf(cell), this.#wrapping.links) + 1 };
    }
    const source = cell ?? object;
    let node = this.#nodes.get(source);
    if (!node) {
      node = { id: 2 * this.#nodes.size, source, cell, parent, index };
      this.#nodes.set(source, node);
    }
    return node;
  }

  #linkIndexOf(handle: object, links: object[]): number {
    const index = this.#linkIndexes.get(handle) ?? links.push(handle) - 1;
    this.#linkIndexes.set(handle, index);
    return index;
  }

  #typeOf(node: Node): ObjectType {
    const { cell, source } = node;
    const type = cell?.type ?? shareableTypeOf(source) ?? this.#wrapping?.typeOf(source);
    if (!type) throw this.#refusal(node, problemWith(source));
    if (type.refusal && !cell?.serial) throw this.#refusal(node, type.refusal);
    return type;
  }

  #valuesOf(node: Node, type: ObjectType): unknown[] {
    if (type.code === ENCODED) return this.#encodedValuesOf(node, type);
    const content = node.cell?.content ?? viewOf(node.source, type);
    if (content.original) checkProperties(content.original, type, () => this.#pathTo(node));
    const values = node.cell ? visibleValuesOf(node.cell) : content.toArray();
    if (node.cell && running.attempt) trackAll(node.cell, values);
    return values;
  }

  #encodedValuesOf(node: Node, { codec }: ObjectType): unknown[] {
    if (this.#depth >= MAX_CODEC_DEPTH) {
      throw this.#refusal(node, 'its codec leads back to it. Leave the cycle out');
    }
    const data = codec ? codec.encode(node.source) : Reflect.get(node.source, 'data');
    return [encodeGraph(data, this.#wrapping, this.#depth + 1)];
  }

  #refusal(place: Pick<Node, 'parent' | 'index'>, problem: string): NotShareableError {
    return new NotShareableError(this.#pathTo(place), problem);
  }

  #pathTo(place: Pick<Node, 'parent' | 'index'>): string {
    const steps: string[] = [];
    for (let { parent, index } = place; parent; { parent, index } = parent) {
      const type = this.#typeOf(parent);
      const values = (parent.cell?.content ?? viewOf(parent.source, type)).toArray();
      steps.push(stepToValue(values, index, type.kind));
    }
    return pathFrom('value', steps);
  }
}

export function trackAll(cell: Cell, values: readonly unknown[]): void {
  track(cell, SHAPE);
  if ('splice' in cell.content) for (let index = 0; index < values.length; index++) track(cell, index);
  else for (let index = 0; index < values.length; index += 2) track(cell, values[index]);
}

export function decodeGraph(
  bytes: Uint8Array,
  links: readonly object[] | undefined,
  present = trackInstance,
): unknown {
  const reader = new ByteReader(bytes);
  const refer = (id: number): Reference => ({ id });
  readVersion(reader);
  const root = readValue(reader, refer);
  if (root === ABSENT || root instanceof Uint8Array) malformed('a value was expected');
  const objects: { type: ObjectType; values: unknown[]; bare: object; seen: object }[] = [];
  while (!reader.isAtEnd) {
    const type = readType(reader, links ? ENCODED : MARKED);
    const values = type.code === ENCODED ? [] : readContent(reader, type, refer);
    const bare = type.code === ENCODED ? decodeWithCodec(reader, type, links) : emptyObjectOf(type, values);
    objects.push({ type, values, bare, seen: type.code === MARKED ? present(bare, type) : bare });
  }
  const resolve = (value: unknown): unknown => {
    if (!isReference(value)) return value;
    return (
      (value.id % 2 ? links?.[(value.id - 1) / 2] : objects[value.id / 2]?.seen) ??
      malformed('an object is missing')
    );
  };
  for (const { type, values, bare } of objects) fillObject(bare, type, values.map(resolve));
  return resolve(root);
}

function decodeWithCodec(reader: ByteReader, type: ObjectType, links: readonly object[] | undefined): object {
  const data = decodeGraph(readBytes(reader), links);
  return type.codec ? type.codec.decode(data) : Object.assign(Object.create(standInFor(type)), { data });
}

/** Dates and typed arrays refer to nothing, so they are complete at once. */
export function emptyObjectOf(type: ObjectType, [first]: readonly unknown[]): object {
  if (type.kind === 'array') return [];
  if (type.kind === 'map') return new Map();
  if (type.kind === 'set') return new Set();
  if (type.kind === 'date') return new Date(Number(first));
  if (first instanceof Uint8Array) return typedArrayOf(type, first);
  return Object.create(prototypeOf(type) === type.prototype ? type.prototype : standInFor(type));
}

export function fillObject(object: object, type: ObjectType, values: readonly unknown[]): void {
  if (type.kind === 'date' || type.kind === 'binary') return;
  const view = viewOf(object, type);
  if ('splice' in view) view.splice(0, 0, values);
  else for (let at = 0; at < values.length; at += 2) view.set(values[at], values[at + 1]);
}
