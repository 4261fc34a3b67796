export const ROWS = ['A', 'B', 'C', 'D', 'E', 'F', 'G'];
export const SEATS_PER_ROW = 14;
export const SEATS = ROWS.flatMap((row) => Array.from({ length: SEATS_PER_ROW }, (_, at) => row + (at + 1)));

/** Buyers are numbered from 0, in the order in which their tabs first opened. */
export type Buyer = number;

/** The shared state. The functions below are ordinary code, which `stm.atomic` makes safe. */
export interface Hall {
  sold: Map<string, Buyer>;
  /** Counted apart from the seats, so that a seat sold twice would show as a ticket too many. */
  tickets: Map<Buyer, number>;
  buyers: number;
  /** `null` while there is no rush. */
  rushRound: number | null;
}

export const emptyHall = (): Hall => ({ sold: new Map(), tickets: new Map(), buyers: 0, rushRound: null });

function countTickets(hall: Hall, buyer: Buyer, change: number): void {
  hall.tickets.set(buyer, (hall.tickets.get(buyer) ?? 0) + change);
}

/** Sells all of `seats` or none, and returns those that were already taken. */
export function book(hall: Hall, buyer: Buyer, seats: readonly string[]): string[] {
  const taken = seats.filter((seat) => hall.sold.has(seat));
  if (taken.length > 0) return taken;
  for (const seat of seats) hall.sold.set(seat, buyer);
  countTickets(hall, buyer, seats.length);
  return [];
}

export function giveBack(hall: Hall, buyer: Buyer, seat: string): void {
  if (hall.sold.get(seat) !== buyer) return;
  hall.sold.delete(seat);
  countTickets(hall, buyer, -1);
}

export function clear(hall: Hall): void {
  hall.sold.clear();
  hall.tickets.clear();
  hall.rushRound = null;
}

function distanceFromBest(seat: string): number {
  const [row, number] = [ROWS.indexOf(seat.charAt(0)), Number(seat.slice(1))];
  return Math.hypot(1.5 * (row - (ROWS.length - 1) / 2), number - (SEATS_PER_ROW + 1) / 2);
}

const BEST_FIRST = SEATS.toSorted((a, b) => distanceFromBest(a) - distanceFromBest(b));

export function startRush(hall: Hall): void {
  clear(hall);
  hall.rushRound = 0;
}

export function bookBest(hall: Hall, buyer: Buyer): void {
  const best = BEST_FIRST.find((seat) => !hall.sold.has(seat));
  if (best && hall.rushRound !== null) book(hall, buyer, [best]);
}

export function endRound(hall: Hall, round: number): void {
  if (hall.rushRound === round) hall.rushRound = hall.sold.size < SEATS.length ? round + 1 : null;
}
