import {
  classNameOf,
  classOf,
  isNativeClass,
  type ObjectType,
  registerAlias,
  registerType,
  sourceOf,
  typeOfPrototype,
} from '../heap/types.ts';
import { warnOfReusedName } from './class-names.ts';
import { InvalidArgumentError } from './errors.ts';
import { privateMemberIn } from './private-members.ts';

/** The classes as written. A marked class is replaced by a proxy, which has no source. */
const sources = new WeakMap<object, unknown>();

/** What instances have that their fields do not show. No reflection reveals it, so the source has to. */
export function hiddenStateOf(prototype: object): string | undefined {
  for (let level = prototype; level && Object.getPrototypeOf(level); level = Object.getPrototypeOf(level)) {
    const Class = classOf(level);
    const member = privateMemberIn(sourceOf(sources.get(level) ?? Class));
    if (member) return `${classNameOf(level)} has ${member}`;
    if (!sources.has(level) && isNativeClass(Class)) return `${classNameOf(level)} has built-in state`;
  }
  return undefined;
}

/** Whether the class, or one that it extends, could tell on which constructor `new` was called. */
export function mayReadNewTarget(prototype: object): boolean {
  for (let level = prototype; level && Object.getPrototypeOf(level); level = Object.getPrototypeOf(level)) {
    const Class = sources.get(level) ?? classOf(level);
    if (!Class || isNativeClass(Class) || /\bnew\s*\.\s*target\b/.test(sourceOf(Class))) return true;
  }
  return false;
}

/** A later class with the same name takes the name over, as after a hot reload. */
export function registerClass(type: ObjectType, prototype: object): void {
  if (typeof type.name !== 'string' || type.name === '') {
    throw new InvalidArgumentError('A shared class needs a name. Name the class, or pass a name for it.');
  }
  if (!sources.has(prototype)) sources.set(prototype, classOf(prototype));
  noteTakeover(registerType(type, prototype), prototype);
}

/** Makes the objects that are stored under `name` instances of a class that is already registered. */
export function registerFormerName(name: string, prototype: object): void {
  noteTakeover(registerAlias(name, prototype), prototype);
}

function noteTakeover(earlier: ObjectType | undefined, prototype: object): void {
  if (!earlier?.prototype) return;
  if (sourceOf(sources.get(earlier.prototype)) === sourceOf(sources.get(prototype))) return;
  const { name } = earlier;
  if (!earlier.isAlias) {
    earlier.refusal = `another class has since taken the name ${name}. Pass each class a name of its own, such as 'shop.${name}', where it is marked or registered`;
    return;
  }
  const [before, now] = [earlier.prototype, prototype].map((owner) => typeOfPrototype(owner)?.name);
  if (before !== now) warnOfReusedName(name, before);
}
