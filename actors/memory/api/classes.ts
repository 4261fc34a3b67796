import {
  classNameOf,
  classOf,
  isNativeClass,
  type ObjectType,
  registerType,
  sourceOf,
} from '../heap/types.ts';
import { InvalidArgumentError } from './errors.ts';

const STRINGS_AND_COMMENTS =
  /\/\/.*|\/\*[\s\S]*?\*\/|'(?:\\.|[^'\\\n])*'|"(?:\\.|[^"\\\n])*"|`(?:\\.|\$(?!\{)|[^`\\$])*`/g;
/** How esbuild, TypeScript, Babel and SWC spell a #private field when they compile it away. */
const LOWERED_PRIVATE =
  /__privateAdd\w*\(this|__classPrivateField[GS]et\(this|_class_?[pP]rivate_?[fF]ield\w*\(this/;

/** The classes as written. A marked class is replaced by a proxy, which has no source. */
const sources = new WeakMap<object, unknown>();

function privateMemberOf(Class: unknown): string | undefined {
  const source = sourceOf(Class).replace(STRINGS_AND_COMMENTS, '""');
  const statics = Array.from(
    source.matchAll(/static\s+(?:async\s+|[gs]et\s+)?(#[\w$]+)/g),
    (match) => match[1],
  );
  for (const [, name] of source.matchAll(/(?:^|[.{};\s])(#[A-Za-z_$][\w$]*)\s*[=;(}.,)\n]/g)) {
    if (!statics.includes(name)) return name;
  }
  return LOWERED_PRIVATE.test(source) ? '#private members' : undefined;
}

/** What instances have that their fields do not show. No reflection reveals it, so the source has to. */
export function hiddenStateOf(prototype: object): string | undefined {
  for (let level = prototype; level && Object.getPrototypeOf(level); level = Object.getPrototypeOf(level)) {
    const Class = classOf(level);
    const member = privateMemberOf(sources.get(level) ?? Class);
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
  const earlier = registerType(type, prototype);
  if (!earlier?.prototype || sourceOf(sources.get(earlier.prototype)) === sourceOf(sources.get(prototype))) {
    return;
  }
  earlier.refusal = `another class has since taken the name ${type.name}. Pass each class a name of its own, such as 'shop.${type.name}', where it is marked or registered`;
}
