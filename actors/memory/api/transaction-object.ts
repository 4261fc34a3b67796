import { Instance } from '../contents/instance.ts';
import { handleOf } from '../handles/handle.ts';
import { cellOfHandle, newViewCell, viewCells } from '../heap/adoption.ts';
import { classNameOf, MARKED, newType, type ObjectType, typeOfPrototype } from '../heap/types.ts';
import { running } from '../transactions/attempt.ts';
import { hiddenStateOf, mayReadNewTarget, registerClass } from './classes.ts';
import { InvalidArgumentError } from './errors.ts';

type AnyClass = abstract new (...args: never[]) => object;
type Marker = <Class extends AnyClass>(Class: Class, context?: { readonly name?: string }) => Class;

/**
 * Makes the instances of a class transactional from `new`, and lets them be shared.
 *
 * Use it as `@TransactionObject`, as `@TransactionObject('Name')`, or as
 * `const Account = TransactionObject(class Account {})`. The name identifies the class on every replica
 * and in stored data, so give one if a minifier or a rename could change the class's own.
 */
export function TransactionObject(name: string): Marker;
export function TransactionObject<Class extends AnyClass>(
  Class: Class,
  context?: { readonly name?: string },
): Class;
export function TransactionObject(subject: string | AnyClass, context?: { readonly name?: string }): unknown {
  if (typeof subject === 'string') return (Class: AnyClass) => mark(Class, subject);
  if (subject === undefined) return TransactionObject;
  return mark(subject, context?.name);
}

function mark(Class: AnyClass, name: string | undefined): AnyClass {
  if (typeof Class !== 'function' || !Class.prototype) {
    throw new InvalidArgumentError('TransactionObject takes a class, or a name for one.');
  }
  const { prototype } = Class;
  const type = newType(MARKED, 'record', name ?? Class.name, prototype);
  registerClass(type, prototype);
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
