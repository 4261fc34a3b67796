import { readBack } from '../format/read-back.ts';
import { ObservedGraph } from '../handles/observed-graph.ts';
import {
  classNameOf,
  ENCODED,
  MARKED,
  newType,
  type ObjectCodec,
  type ObjectType,
  typeOfPrototype,
  WRAPPED,
} from '../heap/types.ts';
import { type Attempt, type Draft, running } from '../transactions/attempt.ts';
import { decodeGraph, encodeGraph } from '../value-codec.ts';
import { nameByDefault } from './class-names.ts';
import { hiddenStateOf, registerClass } from './classes.ts';
import { InvalidArgumentError, NoTransactionError, TransactionEndedError } from './errors.ts';
import { TransactionObject } from './transaction-object.ts';

/** The fields of a wrapper: its value, encoded, and the transactional objects that the value refers to. */
interface Stored {
  bytes: Uint8Array;
  links: object[];
}

function wrappedType(prototype: object, name: string, codec?: ObjectCodec<object, unknown>): ObjectType {
  const type: ObjectType = { ...newType(codec ? ENCODED : WRAPPED, 'record', name, prototype), codec };
  const hidden = codec ? undefined : name ? hiddenStateOf(prototype) : 'its class has no name';
  if (hidden) type.refusal = `${hidden}. Give the class a codec with ObjectWrapper.register`;
  return type;
}

/** The writer has the class at hand, so it needs no `register`. */
function typeOf(value: object): ObjectType {
  const prototype = Object.getPrototypeOf(value);
  const known = typeOfPrototype(prototype);
  if (known) return known;
  const type = wrappedType(prototype, nameByDefault(classNameOf(prototype)));
  if (!type.refusal) registerClass(type, prototype);
  return type;
}

function encode(value: unknown): Stored {
  const links: object[] = [];
  return { bytes: encodeGraph(value, { links, typeOf, objectBehind: ObservedGraph.objectBehind }), links };
}

const decodeStored = ({ bytes, links }: Stored): unknown => decodeGraph(bytes.slice(), links);

/** A value that its codec cannot decode would commit, and then throw at every `get`. */
function checked(stored: Stored): Stored {
  readBack('value', () => decodeStored(stored));
  return stored;
}

const isSameList = (a: ArrayLike<unknown>, b: ArrayLike<unknown>): boolean =>
  a.length === b.length && Array.prototype.every.call(a, (item, index) => item === b[index]);
const isSame = (a: Stored, b: Stored): boolean =>
  isSameList(a.bytes, b.bytes) && isSameList(a.links, b.links);

/** A decoded value that its own methods can work on. Comparing encodings shows whether they changed it. */
class WorkingCopy implements Draft {
  readonly value: unknown;
  readonly graph = new ObservedGraph(this);
  readonly #wrapper: Stored;
  readonly #attempt: Attempt | undefined = running.attempt;
  #stored: Stored;
  /** The wrapper's `bytes` while this copy is up to date. Each write stores a new array. */
  #version: object | undefined;

  constructor(wrapper: Stored) {
    this.#wrapper = wrapper;
    this.#version = wrapper.bytes;
    this.#stored = { bytes: wrapper.bytes.slice(), links: [...wrapper.links] };
    this.value = decodeStored(this.#stored);
  }

  get isCurrent(): boolean {
    return this.#version === this.#wrapper.bytes;
  }

  beforeUse(): void {
    const { attempt } = running;
    if (attempt && attempt.drafts?.get(this.#wrapper) !== this) {
      throw new TransactionEndedError("This part of an ObjectWrapper's value");
    }
  }

  /** In a body, one comparison at the end is enough. */
  afterChange(): void {
    if (!running.attempt) this.flush();
  }

  flush(): void {
    const mayWrite = this.#attempt === running.attempt && this.isCurrent;
    const version = this.#version;
    const before = this.#stored;
    try {
      this.#stored = encode(this.value);
    } finally {
      // Not sooner: a proxy of the root inside the value has to lead to this copy.
      this.#version = undefined;
    }
    // A codec need not give back the very bytes that it was decoded from.
    if (isSame(this.#stored, before) || isSame(this.#stored, encode(decodeStored(before)))) {
      this.#version = version;
      return;
    }
    if (!mayWrite) throw new NoTransactionError("An ObjectWrapper's value");
    this.#wrapper.bytes = checked(this.#stored).bytes.slice();
    this.#wrapper.links = this.#stored.links.slice();
    this.#version = this.#wrapper.bytes;
  }
}

const copiesOutsideBodies = new WeakMap<Stored, WorkingCopy>();
/** What `get` returns, so that it is the same object every time. */
const exposedValues = new WeakMap<Stored, unknown>();

function workingCopyOf(wrapper: Stored): WorkingCopy {
  const { attempt } = running;
  if (attempt) attempt.drafts ??= new Map();
  const copies = attempt?.drafts ?? copiesOutsideBodies;
  const known = copies.get(wrapper);
  if (known instanceof WorkingCopy && (attempt || known.isCurrent)) return known;
  const copy = new WorkingCopy(wrapper);
  copies.set(wrapper, copy);
  return copy;
}

const Wrapper = TransactionObject('ObjectWrapper')(
  class ObjectWrapper<T> implements Stored {
    bytes: Uint8Array;
    links: object[];

    constructor(value: T) {
      ({ bytes: this.bytes, links: this.links } = checked(encode(value)));
    }

    static register<Instance extends object, Data>(
      Class: abstract new (...args: never[]) => Instance,
      codec?: ObjectCodec<Instance, Data>,
      name?: string,
    ): void {
      if (typeof Class !== 'function' || !Class.prototype) {
        throw new InvalidArgumentError('ObjectWrapper.register takes a class.');
      }
      if (codec && (typeof codec.encode !== 'function' || typeof codec.decode !== 'function')) {
        throw new InvalidArgumentError('A codec needs the functions encode and decode.');
      }
      const known = typeOfPrototype(Class.prototype);
      const isShareableAsItIs = known && known.code <= MARKED && !known.refusal;
      if (isShareableAsItIs) return;
      registerClass(wrappedType(Class.prototype, name ?? nameByDefault(Class.name), codec), Class.prototype);
    }

    get(): T {
      const value = exposedValues.get(this) ?? ObservedGraph.following(() => workingCopyOf(this));
      exposedValues.set(this, value);
      // A watcher that only returns the value has read it too.
      void this.bytes;
      return value as T;
    }

    toJSON(): unknown {
      const value = decodeStored(this);
      return value instanceof Object && 'toJSON' in value && typeof value.toJSON === 'function'
        ? value.toJSON()
        : value;
    }

    [Symbol.for('nodejs.util.inspect.custom')](_depth: number, options: object, inspect: Inspect): string {
      return `ObjectWrapper(${inspect(decodeStored(this), options)})`;
    }
  },
);

type Inspect = (value: unknown, options: object) => string;

/** Shares an object of a class that cannot be marked. It is replicated, and conflicts, as a whole. */
export interface ObjectWrapper<T> {
  /** The wrapped value. Change it inside a transaction, as any shared object. */
  get(): T;
}

export const ObjectWrapper: {
  /** Takes `value` as it stands now. From then on, reach it through `get`. */
  new <T>(value: T): ObjectWrapper<T>;
  /**
   * Gives a class's instances their methods back on this replica. A class whose state is #private or
   * built in needs a `codec`. `name`, by default the class's own, identifies it on every replica.
   */
  register<Instance extends object, Data>(
    Class: abstract new (...args: never[]) => Instance,
    codec?: ObjectCodec<Instance, Data>,
    name?: string,
  ): void;
} = Wrapper;
