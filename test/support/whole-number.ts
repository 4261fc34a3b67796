import { InvalidArgumentError } from 'commander';

/** A parser for a command-line option that takes a whole number from `min` up. */
export const wholeNumberFrom =
  (min: number) =>
  (text: string): number => {
    if (/^\d{1,15}$/.test(text) && Number(text) >= min) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${min} up.`);
  };
