import type { TabStatus } from 'paxos-stm/browser';
import { type Buyer, type Hall, ROWS, SEATS, SEATS_PER_ROW } from './hall.ts';

type Sales = Pick<Hall, 'sold' | 'tickets'>;

const VOTERS = [0, 1, 2];
const ROLE_NAMES = {
  leader: 'Leader',
  follower: 'Voter',
  candidate: 'Candidate',
  passive: 'Taking over',
  'non-voter': 'Non-voting replica',
};

function byId(id: string): HTMLElement {
  const found = document.getElementById(id);
  if (!found) throw new Error(`The page has no #${id}.`);
  return found;
}

function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className: string,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

const nameOf = (buyer: Buyer): string => `Buyer ${buyer + 1}`;
const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

/** Steps of the golden angle keep any number of colours apart. */
function tinted(target: HTMLElement, buyer: Buyer): HTMLElement {
  target.style.setProperty('--hue', String((175 + buyer * 137.5) % 360));
  return target;
}

export function onClick(id: string, action: () => unknown): void {
  byId(id).addEventListener('click', action);
}

export function say(text: string): void {
  byId('news').textContent = text;
}

export function showStatus({ phase, role, reason, seats, leader, commits, aborts }: TabStatus): void {
  byId('role').textContent = phase === 'running' ? ROLE_NAMES[role] : (reason ?? 'Starting');
  const voters = VOTERS.map((voter) => {
    const isHere = seats.some(({ id }) => id === voter);
    const name = element('b', '', `Voter ${voter}${voter === leader ? ', leads' : ''}`);
    return element('li', isHere ? 'here' : '', name, isHere ? 'in this tab' : 'in another tab');
  });
  byId('voters').replaceChildren(...voters);
  byId('figures').textContent = `${counted(commits, 'commit')} · ${counted(aborts, 'conflict')}`;
}

/** The plan of the hall, and the seats that this buyer has picked but not yet booked. */
export class Board {
  readonly #buyer: Buyer;
  readonly #buttons = new Map<string, HTMLButtonElement>();
  readonly #chosen = new Set<string>();
  #sales: Sales = { sold: new Map(), tickets: new Map() };

  constructor(buyer: Buyer, giveBack: (seat: string) => unknown) {
    this.#buyer = buyer;
    for (const seat of SEATS) {
      const button = element('button', 'seat');
      button.onclick = () => (this.#sales.sold.get(seat) === buyer ? giveBack(seat) : this.#toggle(seat));
      this.#buttons.set(seat, button);
    }
    const buttons = [...this.#buttons.values()];
    const rows = ROWS.map((row, at) =>
      element(
        'div',
        'row',
        element('span', '', row),
        ...buttons.slice(at * SEATS_PER_ROW, (at + 1) * SEATS_PER_ROW),
      ),
    );
    byId('seats').replaceChildren(...rows);
    byId('buyer').textContent = nameOf(buyer);
    tinted(document.body, buyer);
    document.title = `${nameOf(buyer)} · Box office`;
  }

  takeChoice(): string[] {
    const seats = SEATS.filter((seat) => this.#chosen.delete(seat));
    this.show(this.#sales);
    return seats;
  }

  show(sales: Sales): void {
    this.#sales = sales;
    for (const [seat, button] of this.#buttons) this.#showSeat(seat, button);
    const { size } = this.#chosen;
    byId('book').textContent = size > 0 ? `Book ${counted(size, 'seat')}` : 'Pick your seats';
    byId('book').toggleAttribute('disabled', size === 0);

    const holders = [...sales.tickets].filter(([, count]) => count > 0).sort(([a], [b]) => a - b);
    const issued = holders.reduce((sum, [, count]) => sum + count, 0);
    byId('audit').textContent = `${counted(issued, 'ticket')} for ${counted(sales.sold.size, 'seat')}`;
    byId('holders').replaceChildren(
      ...holders.map(([buyer, count]) =>
        tinted(element('li', '', nameOf(buyer), element('b', '', `${count}`)), buyer),
      ),
    );
  }

  #showSeat(seat: string, button: HTMLButtonElement): void {
    const owner = this.#sales.sold.get(seat);
    const isChosen = this.#chosen.has(seat);
    const state = owner === undefined ? 'free' : `sold to ${nameOf(owner)}`;
    button.title = button.ariaLabel = `${seat}, ${state}`;
    button.ariaPressed = String(isChosen);
    button.textContent = owner === undefined ? '' : String(owner + 1);
    button.classList.toggle('sold', owner !== undefined);
    // A choice outlives another buyer's sale, so that booking it shows a refusal.
    button.disabled = owner !== undefined && owner !== this.#buyer && !isChosen;
    tinted(button, owner ?? this.#buyer);
  }

  #toggle(seat: string): void {
    if (!this.#chosen.delete(seat)) this.#chosen.add(seat);
    this.show(this.#sales);
  }
}
