import { LimitExceededError, NotShareableError } from '../../../memory/api/errors.ts';
import { ObjectWrapper } from '../../../memory/api/object-wrapper.ts';
import { TransactionObject } from '../../../memory/api/transaction-object.ts';
import { Tally } from './kit.ts';

/** A value that cannot be shared. It has to cost its own call the commit, and no other. */
export interface Oddity {
  name: string;
  create(): unknown;
  isRefusal(error: unknown): boolean;
}

const Shape = TransactionObject('soak.Shape')(
  class {
    sides = 3;
  },
);
class Square extends Shape {}
ObjectWrapper.register(Square, undefined, 'soak.Square');

const unshareable = (name: string, create: () => unknown): Oddity => ({
  name,
  create,
  isRefusal: (error) => error instanceof NotShareableError,
});

const dateWhoseTimeIs = (time: () => unknown): Date =>
  Object.defineProperty(new Date(0), 'getTime', { value: time });

const NO_TIME = new RangeError('This Date has no time.');

function noTime(): never {
  throw NO_TIME;
}

export const ODDITIES: readonly Oddity[] = [
  unshareable('a function', () => () => 0),
  unshareable('a symbol inside new objects', () => [{ fine: 1 }, new Map([[1, { bad: Symbol('bad') }]])]),
  unshareable('an instance of an unmarked class', () => ({ tally: new Tally() })),
  unshareable('an array with a named property', () => Object.assign([1], { name: 'a' })),
  {
    name: 'an array that is too long',
    create: () => new Array(2 ** 26),
    isRefusal: (error) => error instanceof LimitExceededError,
  },
  unshareable('an unmarked subclass that is registered for wrappers', () => new Square()),
  unshareable('a Date whose time does not decode', () => dateWhoseTimeIs(() => 'noon')),
  {
    name: 'a Date that throws while it is encoded',
    create: () => [{ fine: 1 }, dateWhoseTimeIs(noTime)],
    isRefusal: (error) => error === NO_TIME || error instanceof NotShareableError,
  },
  unshareable('bytes that pose as whole integers', () =>
    Object.setPrototypeOf(new Uint8Array(3), Int32Array.prototype),
  ),
];
