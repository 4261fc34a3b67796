import { Instance } from '../contents/instance.ts';
import { handleOf } from '../handles/handle.ts';
import { cellOfHandle, newViewCell, viewCells } from '../heap/adoption.ts';
import { declareDefaults } from '../heap/class-defaults.ts';
import { classNameOf, MARKED, newType, type ObjectType, typeOfPrototype } from '../heap/types.ts';
import { running } from '../transactions/attempt.ts';
import { nameByDefault } from './class-names.ts';
import { hiddenStateOf, mayReadNewTarget, registerClass, registerFormerName } from './classes.ts';
import { InvalidArgumentError } from './errors.ts';

/** Any class, abstract or not. */
export type AnyClass = abstract new (...args: never[]) => object;

/** What `TransactionObject('Name')` returns: a decorator, which can also be called with a class. */
export type ClassMarker = <Class extends AnyClass>(
  Class: Class,
  context?: { readonly name?: string },
) => Class;

/** Lets a class change while its instances stay stored. */
export interface TransactionObjectOptions {
  /** Earlier names of the class. Instances that are stored under them are instances of this one. */
  formerly?: readonly string[];
  /**
   * Makes the values of fields that a stored instance may lack. Each instance reads its own, and the first
   * transaction that changes one stores it. It should return equal values each time, and on every replica.
   */
  defaults?: () => object;
}

/**
 * Makes the instances of a class transactional from `new`, and lets them be shared.
 *
 * Use it as `@TransactionObject`, as `@TransactionObject('Name')`, or as
 * `const Account = TransactionObject(class Account {})`. The name identifies the class on every replica
 * and in stored data, so give one if a minifier or a rename could change the class's own.
 */
export function TransactionObject(name: string, options?: TransactionObjectOptions): ClassMarker;
export function TransactionObject<Class extends AnyClass>(
  Class: Class,
  context?: { readonly name?: string },
): Class;
export function TransactionObject(
  subject: string | AnyClass,
  second?: TransactionObjectOptions & { readonly name?: string },
): unknown {
  if (typeof subject === 'string') {
    const options = checkedOptions(second ?? {});
    return (Class: AnyClass) => mark(Class, subject, options);
  }
  if (subject === undefined) return TransactionObject;
  if (second?.formerly || second?.defaults) {
    throw new InvalidArgumentError("Options follow a name, as in TransactionObject('Name', options)(Class).");
  }
  return mark(subject, nameByDefault(second?.name ?? subject?.name), {});
}

function checkedOptions(options: TransactionObjectOptions): TransactionObjectOptions {
  const refuse = (problem: string): never => {
    throw new InvalidArgumentError(`TransactionObject: ${problem}.`);
  };
  if (typeof options !== 'object' || Array.isArray(options)) refuse('the options must be an object');
  const { formerly = [], defaults, ...others } = options;
  for (const name of Object.keys(others)) {
    refuse(`${JSON.stringify(name)} is no option. The options are: defaults, formerly`);
  }
  if (!Array.isArray(formerly) || !formerly.every((name) => typeof name === 'string' && name !== '')) {
    refuse("formerly must be a list of names, such as ['Client']");
  }
  if (defaults !== undefined && typeof defaults !== 'function') {
    refuse('defaults must be a function, such as () => ({ points: 0 })');
  }
  return { formerly, defaults };
}

function mark(
  Class: AnyClass,
  name: string,
  { formerly = [], defaults }: TransactionObjectOptions,
): AnyClass {
  if (typeof Class !== 'function' || !Class.prototype) {
    throw new InvalidArgumentError('TransactionObject takes a class, or a name for one.');
  }
  const { prototype } = Class;
  const type = newType(MARKED, 'record', name, prototype);
  registerClass(type, prototype);
  for (const former of formerly) if (former !== name) registerFormerName(former, prototype);
  if (defaults) declareDefaults(prototype, defaults);
  const hidden = hiddenStateOf(prototype);
  if (hidden) {
    type.refusal = `${hidden}, which cannot be tracked. Use plain or TypeScript-private fields, or an ObjectWrapper with a codec`;
    return Class;
  }
  // V8 gives each instance a hidden class of its own, some 200 bytes, when `new.target` is a proxy.
  const skipsProxy = !mayReadNewTarget(prototype);
  const Marked: AnyClass = new Proxy(Class, {
    construct: (_, args, newTarget) =>
      construct(Class, args, skipsProxy && newTarget === Marked ? Class : newTarget),
  });
  Object.defineProperty(prototype, 'constructor', { value: Marked });
  return Marked;
}

function construct(Class: AnyClass, args: unknown[], newTarget: { prototype: object }): object {
  const made: object = Reflect.construct(Class, args, newTarget as AnyClass);
  const cell = cellOfHandle(made);
  if (!cell) return trackInstance(made, typeOfInstance(made));
  // A marked base class made the handle. What this constructor then set is its starting state, not a write.
  if (!cell.owner) running.attempt?.localSaves?.delete(cell);
  return made;
}

const unmarkedTypes = new WeakMap<object, ObjectType>();

function typeOfInstance(instance: object): ObjectType {
  const prototype = Object.getPrototypeOf(instance);
  const known = typeOfPrototype(prototype);
  // A type from `ObjectWrapper.register` has a meaning only inside a wrapper's bytes, and no cell may have it.
  if (known && known.code <= MARKED) return known;
  let type = unmarkedTypes.get(prototype);
  if (!type) {
    const name = classNameOf(prototype);
    type = {
      ...newType(MARKED, 'record', name, prototype),
      refusal: `it is an instance of ${name || 'an unnamed class'}, which extends a marked class. Mark it with @TransactionObject too; an ObjectWrapper cannot hold it`,
    };
    unmarkedTypes.set(prototype, type);
  }
  return type;
}

/** Returns the handle for a bare instance. */
export function trackInstance(bare: object, type: ObjectType): object {
  // The constructor may have stored `this` in another object, which gave it a cell already.
  const cell = viewCells.get(bare) ?? newViewCell(bare, type);
  if (cell.content instanceof Instance) cell.content.isKnownBare = false;
  return handleOf(cell);
}
