import { ObjectWrapper } from '../../../memory/object-wrapper.ts';
import { TransactionObject } from '../../../memory/transaction-object.ts';
import { Tally } from './kit.ts';

/** A value that is hard or impossible to share. It may cost its own call the commit, and no other. */
export interface Oddity {
  name: string;
  create(): unknown;
  /** The code of the error that the docs promise. Without one, it may be stored or refused in any way. */
  refusal?: string;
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
  refusal: 'NOT_SHAREABLE',
});

const dateWhoseTimeIs = (time: unknown): Date =>
  Object.defineProperty(new Date(0), 'getTime', { value: () => time });

export const ODDITIES: readonly Oddity[] = [
  unshareable('a function', () => () => 0),
  unshareable('a symbol inside new objects', () => [{ fine: 1 }, new Map([[1, { bad: Symbol('bad') }]])]),
  unshareable('an instance of an unmarked class', () => ({ tally: new Tally() })),
  unshareable('an array with a named property', () => Object.assign([1], { name: 'a' })),
  { name: 'an array that is too long', create: () => new Array(2 ** 26), refusal: 'LIMIT_EXCEEDED' },
  { name: 'an unmarked subclass that is registered for wrappers', create: () => new Square() },
  { name: 'a Date whose time does not decode', create: () => dateWhoseTimeIs('noon') },
  { name: 'a Date whose time throws in the encoder', create: () => dateWhoseTimeIs({ id: 1n }) },
];
