// The methods of Set that compare or combine two sets. The built-in ones would look at a handle's native storage.

/** What those methods accept as the other set. */
interface SetLike {
  readonly size: number;
  has(member: unknown): unknown;
  keys(): Iterable<unknown>;
}

type Operation = (set: ReadonlySet<unknown>, other: unknown) => unknown;

/** Checks the argument, and reads each of its properties once, as the built-in methods do. */
function setLike(other: unknown): SetLike {
  if (Object(other) !== other) throw new TypeError('The argument must be a Set, or an object like one.');
  const property = (name: string): unknown => Reflect.get(Object(other), name);
  const method = (name: string): ((...args: unknown[]) => Iterator<unknown>) => {
    const value = property(name);
    if (typeof value !== 'function') throw new TypeError(`The other set has no method ${name}.`);
    return (...args) => value.apply(other, args);
  };
  const size = Math.trunc(Number(property('size')));
  if (Number.isNaN(size)) throw new TypeError('The size of the other set must be a number.');
  if (size < 0) throw new RangeError('The size of the other set must not be negative.');
  const [has, keys] = [method('has'), method('keys')];
  return { size, has, keys: () => ({ [Symbol.iterator]: keys }) };
}

function containsAll(set: SetLike, part: SetLike): boolean {
  if (part.size > set.size) return false;
  for (const member of part.keys()) if (!set.has(member)) return false;
  return true;
}

function* commonMembers(first: SetLike, second: SetLike): Iterable<unknown> {
  const [smaller, larger] = first.size <= second.size ? [first, second] : [second, first];
  for (const member of smaller.keys()) if (larger.has(member)) yield member;
}

function areDisjoint(first: SetLike, second: SetLike): boolean {
  for (const _ of commonMembers(first, second)) return false;
  return true;
}

/** For the methods whose result starts as a copy of the receiver anyway. */
const onCopy =
  (name: string): Operation =>
  (set, other) =>
    Reflect.apply(Reflect.get(Set.prototype, name), new Set(set.keys()), [other]);

export const SET_ALGEBRA: Record<string, Operation> = {
  isSubsetOf: (set, other) => containsAll(setLike(other), set),
  isSupersetOf: (set, other) => containsAll(set, setLike(other)),
  isDisjointFrom: (set, other) => areDisjoint(set, setLike(other)),
  intersection: (set, other) => new Set(commonMembers(set, setLike(other))),
  union: onCopy('union'),
  difference: onCopy('difference'),
  symmetricDifference: onCopy('symmetricDifference'),
};
