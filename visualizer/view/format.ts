const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 });
const whole = new Intl.NumberFormat('en');

export const roughly = (value: number): string => compact.format(value);
export const exactly = (value: number): string => whole.format(value);
export const counted = (count: number, noun: string): string =>
  `${exactly(count)} ${noun}${count === 1 ? '' : 's'}`;

/** Turns `catchingUp` into `catching up`. */
export const inWords = (name: string): string =>
  name.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
