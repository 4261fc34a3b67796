export const ACCOUNTS = 10_000;
export const OPENING_BALANCE = 1000;
/** Each teller has one transfer in flight at a time. */
export const TELLERS_PER_PROCESS = 32;

export interface Transfer {
  from: number;
  to: number;
  amount: number;
}

/** What one replica holds at the end. */
export interface Books {
  balances: number[];
  /** By teller, the serial numbers of the transfers that took effect, in the order in which they did. */
  receipts: [teller: number, serials: number[]][];
  stateHash: string;
}

/** Looks random, but follows from its name, so that the audit can work out every balance by itself. */
export function transferOf(teller: number, serial: number): Transfer {
  const seed = scramble(scramble(teller + 1) + serial);
  const from = seed % ACCOUNTS;
  const to = (from + 1 + (scramble(seed + 1) % (ACCOUNTS - 1))) % ACCOUNTS;
  return { from, to, amount: 1 + (scramble(seed + 2) % 20) };
}

function scramble(value: number): number {
  const once = Math.imul(value ^ (value >>> 16), 0x9e3779b1);
  const twice = Math.imul(once ^ (once >>> 15), 0x9e3779b1);
  return (twice ^ (twice >>> 16)) >>> 0;
}
