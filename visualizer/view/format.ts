import { type Ballot, epochOf, floorOf } from '../../machines/vocabulary.ts';

const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 });
const whole = new Intl.NumberFormat('en');

export const roughly = (value: number): string => compact.format(value);
export const exactly = (value: number): string => whole.format(value);
export const counted = (count: number, noun: string): string =>
  `${exactly(count)} ${noun}${count === 1 ? '' : 's'}`;

export const withinEpoch = (ballot: Ballot): number => ballot - floorOf(epochOf(ballot));

/** Turns ballot 20000000301, of epoch 2, into `2:301`. */
export const shortBallot = (ballot: Ballot): string =>
  epochOf(ballot) === 0 ? String(ballot) : `${epochOf(ballot)}:${withinEpoch(ballot)}`;

/** Turns `catchingUp` into `catching up`. */
export const inWords = (name: string): string =>
  name.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
