import type { Preview, PreviewNode } from '../../actors/memory/describe.ts';

const OBJECT_NAME = /^[^#]*#[\da-f]{4}/;

/**
 * Returns a function that turns `Account#3f2a.balance` into `alice.balance`. Short names of objects can
 * collide, so it does that only where the preview shows every object, and the name is that of just one.
 */
export function aliasesOf(preview: Preview | undefined): (field: string) => string {
  const keys = new Map<string, string>();
  const visit = ({ key, text, size, children }: PreviewNode): void => {
    if (size !== undefined && !keys.has(text)) keys.set(text, /^\d*$/.test(key) ? text : key);
    children?.forEach(visit);
  };
  preview?.registry.forEach(visit);
  const aliases = [...keys.values()];
  const isUnique = (alias: string): boolean => aliases.indexOf(alias) === aliases.lastIndexOf(alias);
  if (keys.size !== preview?.objectCount) return (field) => field;
  return (field) =>
    field.replace(OBJECT_NAME, (name) => {
      const alias = keys.get(name);
      return alias !== undefined && isUnique(alias) ? alias : name;
    });
}
