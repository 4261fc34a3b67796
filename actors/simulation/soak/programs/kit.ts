import { ArrayWrapper } from '../../../memory/api/array-wrapper.ts';
import { ObjectWrapper } from '../../../memory/api/object-wrapper.ts';
import { TransactionObject } from '../../../memory/api/transaction-object.ts';

export interface Account {
  balance: number;
  cents: number;
  readonly entries: { amount: number; at: Date }[];
  deposit(amount: number): number;
}

export interface Wrapped<T> {
  get(): T;
}

export interface WrappedArray {
  readonly length: number;
  get(index: number): unknown;
  set(index: number, value: number): void;
  release(): number[];
}

/** Makes the objects for which a program needs the library, or their plain twins. */
export interface Kit {
  Account: new () => Account;
  Wrapper: new <T>(value: T) => Wrapped<T>;
  ArrayWrapper: new (items: number[]) => WrappedArray;
}

/** Marking changes a class, so the twin needs a copy of its own. */
const defineAccount = (): Kit['Account'] =>
  class Account {
    balance = 0;
    readonly entries: { amount: number; at: Date }[] = [];

    get cents(): number {
      return 100 * this.balance;
    }

    set cents(cents: number) {
      this.balance = cents / 100;
    }

    deposit(amount: number): number {
      this.balance += amount;
      return this.entries.push({ amount, at: new Date(amount) });
    }
  };

/** An unmarked class, which can be shared only inside an `ObjectWrapper`. */
export class Tally {
  total = 0;
  readonly counts = new Map<number, number>();

  count(key: number, amount: number): void {
    this.total += amount;
    this.counts.set(key, (this.counts.get(key) ?? 0) + 1);
  }
}

ObjectWrapper.register(Tally, undefined, 'soak.Tally');

class PlainWrapper<T> implements Wrapped<T> {
  private readonly value: T;

  constructor(value: T) {
    this.value = value;
  }

  get(): T {
    return this.value;
  }
}

class PlainArrayWrapper implements WrappedArray {
  private readonly items: number[];

  constructor(items: number[]) {
    this.items = items;
  }

  get length(): number {
    return this.items.length;
  }

  get(index: number): unknown {
    return this.items[index];
  }

  set(index: number, value: number): void {
    this.items[index] = value;
  }

  release(): number[] {
    return this.items;
  }
}

export const SHARED_KIT: Kit = {
  Account: TransactionObject('soak.Account')(defineAccount()),
  Wrapper: ObjectWrapper,
  ArrayWrapper,
};

export const PLAIN_KIT: Kit = {
  Account: defineAccount(),
  Wrapper: PlainWrapper,
  ArrayWrapper: PlainArrayWrapper,
};
