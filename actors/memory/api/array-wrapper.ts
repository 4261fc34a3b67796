import { isObject } from '../heap/adoption.ts';
import { type TypedArray, typeOfPrototype } from '../heap/types.ts';
import { InvalidArgumentError } from './errors.ts';
import { TransactionObject } from './transaction-object.ts';

/** Shares an array or a typed array through `get` and `set`, which check their index. */
class ArrayWrapper<Items extends unknown[] | TypedArray> {
  private readonly items: Items;

  constructor(items: Items) {
    const kind = isObject(items) && typeOfPrototype(Object.getPrototypeOf(items))?.kind;
    if (kind !== 'array' && kind !== 'binary') {
      throw new InvalidArgumentError('An ArrayWrapper takes an array or a typed array.');
    }
    this.items = items;
  }

  get length(): number {
    return this.items.length;
  }

  get(index: number): Items[number] {
    return this.items[this.checked(index)];
  }

  set(index: number, value: Items[number]): void {
    Reflect.set(this.items, this.checked(index), value);
  }

  /** The array itself, for direct use. Its changes are tracked like any others. */
  release(): Items {
    return this.items;
  }

  /** Pairs with `release`. A released array never stops being tracked, so leaving this out loses nothing. */
  hold(): void {}

  private checked(index: number): number {
    // Reading the length conflicts with every push, so it is left for holes and bad indexes.
    if (Number.isInteger(index) && (index in this.items || (index >= 0 && index < this.length))) return index;
    throw new InvalidArgumentError(
      `Index ${index} is outside this ArrayWrapper, whose length is ${this.length}.`,
    );
  }
}

type MarkedArrayWrapper<Items extends unknown[] | TypedArray = unknown[]> = ArrayWrapper<Items>;
const MarkedArrayWrapper = TransactionObject('ArrayWrapper')(ArrayWrapper);

export { MarkedArrayWrapper as ArrayWrapper };
