import { createReplica, persistStorage } from 'paxos-stm/browser';
import { book, bookBest, clear, emptyHall, endRound, giveBack, SEATS, startRush } from './hall.ts';
import { offerPanel } from './panel.ts';
import { Board, onClick, say, showStatus } from './view.ts';

const ROUND_MS = 100;
const HINT = 'Pick free seats and book them. Click one of yours to give it back.';

// Without `fresh`, a tab that lags could refuse a seat that has just been given back.
const stm = createReplica({ cluster: 'box-office', fresh: true, onError: (error) => say(String(error)) });
stm.onStatus(showStatus);
addEventListener('error', ({ error }) => say(String(error)));
addEventListener('unhandledrejection', ({ reason }) => say(String(reason)));
offerPanel(stm);
await stm.start();

const hall = await stm.shared('hall', emptyHall);
const buyer = Number(sessionStorage.getItem('buyer') ?? (await stm.atomic(() => hall.buyers++)));
sessionStorage.setItem('buyer', String(buyer));

const board = new Board(buyer, (seat) => stm.atomic(() => giveBack(hall, buyer, seat)));
stm.store(() => ({ sold: hall.sold, tickets: hall.tickets })).subscribe((sales) => board.show(sales));

onClick('book', async () => {
  const seats = board.takeChoice();
  const taken = await stm.atomic(() => book(hall, buyer, seats));
  say(
    taken.length > 0
      ? `Too late for ${taken.join(', ')}, so nothing was booked.`
      : `Yours: ${seats.join(', ')}.`,
  );
});

// In each round of a rush, every open tab goes for the same seat. The first timer to fire begins the next.
stm.watch(
  () => hall.rushRound,
  async (round) => {
    if (round === null) return say(hall.sold.size === SEATS.length ? 'Sold out.' : HINT);
    say('Every tab is after the best free seat.');
    await stm.atomic(() => bookBest(hall, buyer));
    setTimeout(() => stm.atomic(() => endRound(hall, round)), ROUND_MS);
  },
);

onClick('rush', () => stm.atomic(() => startRush(hall)));
onClick('clear', () => stm.atomic(() => clear(hall)));
onClick('open', () => open(location.href, '_blank', 'noopener'));
onClick('persist', async () =>
  say((await persistStorage()) ? 'The browser will keep this data.' : 'The browser made no promise.'),
);
